"""The records from which a vendor can replicate an index: its members, and what is coming to it."""

import re
from collections.abc import Callable, Iterable, Iterator
from datetime import date
from decimal import Decimal
from functools import cache, lru_cache
from operator import itemgetter
from typing import Any

import msgspec
from msgspec import Struct

from streamcalc.core.actions.announcements import key_of
from streamcalc.core.equity.baskets.basket import Basket
from streamcalc.core.equity.group import EquityGroup
from streamcalc.core.exact import ONE, exactly, from_units
from streamcalc.core.futures.group import FuturesGroup
from streamcalc.core.groups.cut_group import CutGroup
from streamcalc.core.market.fx_rates import Rate
from streamcalc.core.model.definitions import Family, Index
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


class Baskets(Struct, frozen=True, gc=False):
    """A family's at an instant. Baskets are values, so the record can be made later."""

    rules: Family
    baskets: list[Basket]
    priced_on: date
    rate: Callable[[str, str], Rate | None]  # at that close
    reserves: tuple[Member, ...]
    ts: int
    day: date

    def fingerprint(self) -> int:
        """Equal for those whose records would differ only in their time."""
        held = tuple(
            (b.closes, b.shares, b.free_floats, b.cap_factors, b.divisor, *b.cash.items())
            for b in self.baskets
        )
        symbols = tuple([each.security for each in self.baskets[0].carried])
        return hash((self.day, self.priced_on, self.reserves, symbols, held))


def baskets_of(group: EquityGroup, ts: int, day: date) -> dict[str, Baskets]:
    families = group.baskets.families
    closings = {family.closing.date: family.closing for family in families.values()}
    rates = {closed: cache(closing.rates.find) for closed, closing in closings.items()}
    return {
        name: Baskets(f.rules, f.baskets, f.closing.date, rates[f.closing.date], f.state.reserves, ts, day)
        for name, f in families.items()
    }


@lru_cache(maxsize=1 << 17)
def _opening(security: Security) -> str:
    fields = {"symbol": security.symbol, "exchange": security.exchange, "currency": security.currency}
    return as_json(fields).decode()[:-1]


def _holdings(securities: list[Security], basket: Basket) -> Any:
    """A list of `messages.Holding`, written from the packed numbers with no object made for any."""
    columns = (
        (packed if _ARE_JSON(packed + " ") else pack(unpack(packed))).split()  # a file may say .5 or 007
        for packed in (basket.shares, basket.free_floats, basket.cap_factors)
    )
    rows = zip(map(_opening, securities), basket.closes, *columns, strict=True)
    return msgspec.Raw(f"[{','.join(map(_HOLDING.__mod__, rows))}]")


def _head(name: str, rules: Family, index: Index, ts: int, day: date) -> dict[str, Any]:
    places = {
        "decimals": rules.decimals,
        "price_decimals": rules.rounding.price,
        "fx_decimals": rules.rounding.fx,
    }
    return {
        "index": index.id,
        "ts": as_time(ts),
        "date": day,
        "family": name,
        "currency": index.currency,
    } | places


@exactly
def equity_members(name: str, held: Baskets) -> list[messages.Members]:
    records = []
    for index, basket in zip(held.rules.index, held.baskets, strict=True):
        securities = [each.security for each in basket.carried]
        currencies = sorted({s.currency for s in securities}.union(basket.cash))
        rates = {currency: held.rate(currency, index.currency) for currency in currencies}
        records.append(
            messages.Members(
                **_head(name, held.rules, index, held.ts, held.day),
                divisor=basket.divisor,
                cash=basket.cash,
                priced_on=held.priced_on,
                fx={currency: rate.value for currency, rate in rates.items() if rate},
                members=_holdings(securities, basket),
                reserves=[member.symbol for member in held.reserves],
            )
        )
    return records


@exactly
def futures_members(group: FuturesGroup, ts: int, day: date) -> list[messages.Members]:
    """A contract's shares are the points that one unit of its price is worth."""
    rules, references, exchange = group.rules, group.chain.references, group.schedule.calendar_names[0]
    records = []
    for index, units in zip(rules.index, group.publication.previous_closes.tolist(), strict=True):
        close = from_units(units, rules.decimals)
        members = [
            messages.Holding(contract, exchange, index.currency, price, close * weight / price, ONE, ONE)
            for contract, weight in group.weights.items()
            if (price := references.get(contract))
        ]
        records.append(
            messages.Members(
                **_head(group.name, rules, index, ts, day),
                divisor=ONE,
                cash={},
                priced_on=group.chain.base,
                fx={index.currency: ONE},
                members=members,
            )
        )
    return records


class Diary:
    """What is coming to a group's families. It holds while the announcements and the day do."""

    def __init__(self, group: CutGroup) -> None:
        self._group, announcements = group, group.market.announcements
        self._rebalances = announcements.rebalances(date.max)
        self._on_symbol: dict[str, list[tuple[int, Action]]] = {}
        self._adding: dict[str, list[tuple[int, Action]]] = {}  # by family
        for numbered in enumerate(announcements.actions(group.timetable.last_day, date.max)):
            action = numbered[1]
            for key in action.families or () if action.adds else (action.symbol,):
                (self._adding if action.adds else self._on_symbol).setdefault(key, []).append(numbered)

    def of(self, name: str) -> tuple[list[messages.ComingAction], list[messages.ComingRebalance], Any]:
        """Its actions, on members and on announced entrants; its rebalances; and its roll."""
        group = self._group
        if isinstance(group, FuturesGroup):
            return [], [], coming_roll(group, group.timetable.day)
        assert isinstance(group, EquityGroup)
        family = group.baskets.families[name]
        done, start = family.state.done, family.rules.start.date
        due = [r for r in self._rebalances.get(name, ()) if key_of(r) not in done and r.date >= start]
        symbols = family.symbols().union(m.symbol for r in due for m in r.members) if self._on_symbol else ()
        actions = [
            messages.ComingAction(a.id, a.symbol, a.ex_date, a.kind, terms_of(a))
            for _, a in sorted(self._on(name, symbols), key=itemgetter(0))
            if a.is_for(name) and key_of(a) not in done
        ]
        rebalances = [
            messages.ComingRebalance(r.id, r.date, r.as_of, list(map(_coming_member, r.members))) for r in due
        ]
        return actions, rebalances, None

    def _on(self, name: str, symbols: Iterable[str]) -> Iterator[tuple[int, Action]]:
        yield from self._adding.get(name, ())
        for symbol in self._on_symbol.keys() & symbols:
            yield from self._on_symbol[symbol]


def _coming_member(member: Member) -> messages.ComingMember:
    return messages.ComingMember(
        member.symbol, member.shares, member.free_float, member.cap_factor, member.weight
    )
