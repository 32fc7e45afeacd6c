"""The records from which a vendor can replicate an index: its members, and what is coming to it."""

import re
from datetime import date
from decimal import Decimal
from functools import lru_cache
from typing import Any

import msgspec
from msgspec import Struct

from streamcalc.core.groups.compositions import Composition
from streamcalc.core.groups.readings import Holdings
from streamcalc.core.groups.views import GroupView
from streamcalc.core.model.definitions import Family
from streamcalc.core.model.events import Action
from streamcalc.core.model.members import Member, Security, pack, unpack
from streamcalc.formats.files.json_text import as_json
from streamcalc.publish import messages
from streamcalc.publish.descriptions import as_time, coming_roll

_HOLDING = '%s,"price":%s,"shares":%s,"free_float":%s,"cap_factor":%s}'
_ARE_JSON = re.compile(r"(?:(?:0|[1-9][0-9]*+)(?:\.[0-9]++)?+ )*+").fullmatch


def terms_of(action: Action) -> dict[str, Any]:
    terms: dict[str, Any] = msgspec.to_builtins(action.terms, builtin_types=[Decimal])
    del terms["action"]
    return terms


class TimedHoldings(Struct, frozen=True, gc=False):
    """A family's holdings with the time at which they were taken, so that its records can be made later."""

    holdings: Holdings
    rules: Family
    ts: int
    day: date

    def fingerprint(self) -> int:
        """Equal for those whose records would differ only in their time."""
        return hash((self.day, self.holdings.fingerprint()))


@lru_cache(maxsize=1 << 17)
def _opening(security: Security) -> str:
    fields = {"symbol": security.symbol, "exchange": security.exchange, "currency": security.currency}
    return as_json(fields).decode()[:-1]


def _holdings(index: Composition) -> Any:
    """A list of `messages.Holding`, written from the packed numbers with no object made for any."""
    columns = (
        (packed if _ARE_JSON(packed + " ") else pack(unpack(packed))).split()  # a file may say .5 or 007
        for packed in (index.shares, index.free_floats, index.cap_factors)
    )
    rows = zip(map(_opening, index.securities), index.prices, *columns, strict=True)
    return msgspec.Raw(f"[{','.join(map(_HOLDING.__mod__, rows))}]")


def members_records(name: str, taken: TimedHoldings) -> list[messages.Members]:
    rules, holdings = taken.rules, taken.holdings
    return [
        messages.Members(
            index=each.index.id,
            ts=as_time(taken.ts),
            date=taken.day,
            family=name,
            currency=each.index.currency,
            decimals=rules.decimals,
            price_decimals=rules.rounding.price,
            fx_decimals=rules.rounding.fx,
            divisor=each.divisor,
            cash=each.cash,
            priced_on=holdings.priced_on,
            fx=each.rates,
            members=_holdings(each),
            reserves=[member.symbol for member in holdings.reserves],
        )
        for each in holdings.compositions()
    ]


def coming_to(
    group: GroupView, name: str
) -> tuple[list[messages.ComingAction], list[messages.ComingRebalance], messages.Roll | None]:
    """A family's coming actions, rebalances and roll."""
    coming = group.coming(name)
    actions = [messages.ComingAction(a.id, a.symbol, a.ex_date, a.kind, terms_of(a)) for a in coming.actions]
    rebalances = [
        messages.ComingRebalance(r.id, r.date, r.as_of, list(map(_coming_member, r.members)))
        for r in coming.rebalances
    ]
    return actions, rebalances, coming_roll(group, group.timetable.day)


def _coming_member(member: Member) -> messages.ComingMember:
    return messages.ComingMember(
        member.symbol, member.shares, member.free_float, member.cap_factor, member.weight
    )
