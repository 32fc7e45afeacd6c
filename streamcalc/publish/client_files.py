"""The files that an index's clients get after each close: days/DATE/FAMILY.KIND.csv."""

from collections.abc import Callable, Iterator
from datetime import date
from functools import lru_cache
from operator import itemgetter

import msgspec

from streamcalc.core.exact import trusted
from streamcalc.core.groups.compositions import Composition, ContractWeight
from streamcalc.core.groups.readings import BasketClose, ContractsClose, DerivedClose, IndexClose
from streamcalc.core.groups.views import GroupView
from streamcalc.core.model.events import Action, Rebalance
from streamcalc.core.model.members import Member
from streamcalc.core.model.records import is_backtested
from streamcalc.formats.files.csv_text import csv_bytes
from streamcalc.formats.files.json_text import as_json
from streamcalc.publish.member_rows import member_rows
from streamcalc.publish.replication import terms_of

_MEMBERS = (
    "date,index,symbol,exchange,currency,country,price,fx,shares,free_float,cap_factor,weight,"
    "divisor,dividend_points"
)
_HEADER = csv_bytes([_MEMBERS.split(",")])
_LEVELS = ("date", "index", "level", "currency", "status", "revision")
_CONTRACTS = ("date", "index", "symbol", "price", "weight")
_CHAINS = ("date", "index", "since", "level", "parent", "parent_level", "exposure")
_ACTIONS = csv_bytes([("ex_date", "id", "symbol", "action", "terms")])


Files = dict[str, bytes | None]  # by path; None is a file that must not be there
Reader = Callable[[str], bytes | None]  # gives the file that is at a path


def path_of(day: date, family: str, kind: str) -> str:
    return f"days/{day}/{family}.{kind}.csv"


def kinds_of(group: GroupView) -> tuple[str, ...]:
    """Those that each of its families has after every close."""
    of_others = {"futures": ("levels", "closing", "opening"), "derived": ("levels", "opening")}
    return of_others.get(group.rules.method, ("levels", "closing", "opening", "actions"))


def files_at_close(group: GroupView, day: date, is_wanted: Callable[[str], bool] = bool) -> Iterator[Files]:
    """Of each family that closed on `day`. Raises ViewExpired if the engine has gone too far past that."""
    for close in group.end_of_day(day):
        if not is_wanted(close.family):
            continue
        files: Files = {"levels": _levels(group.last_closes(close.family))}
        if isinstance(close, ContractsClose):
            files["closing"] = _contracts(group, day, close.closing)
            files["opening"] = _contracts(group, close.next_day, close.opening)
        elif isinstance(close, DerivedClose):
            files["opening"] = _chains(close)
        else:
            files["closing"] = _members(day, close.closing())
            files |= {"opening": _members(group.timetable.day, close.opening()), **_ahead(group, close)}
        yield {path_of(day, close.family, kind): content for kind, content in files.items()}


def evening_files(group: GroupView, read: Reader) -> Iterator[Files]:
    """Those that announcements since the close have changed, while the group stands between two days."""
    day = group.timetable.last_day
    for close in group.end_of_day(day) if is_evening(group) and group.rules.holds_shares else ():
        if isinstance(close, BasketClose) and (written := read(path_of(day, close.family, "actions"))):
            files = _ahead(group, close)
            if (files["actions"], files["proforma"]) != (
                written,
                read(path_of(day, close.family, "proforma")),
            ):
                opening = _members(group.timetable.day, close.opening())
                if opening != read(path_of(day, close.family, "opening")):
                    files = {"opening": opening, **files}
                yield {path_of(day, close.family, kind): content for kind, content in files.items()}


def is_evening(group: GroupView) -> bool:
    return not group.timetable.is_open and group.timetable.last_day > group.timetable.start


def _ahead(group: GroupView, close: BasketClose) -> Files:
    """The actions come last, so that a crash part of the way leaves them out of date, and so is seen."""
    coming = close.coming()
    rows = [_rebalance(group, each) for each in coming.rebalances]
    rows += [_action(id(each), each) for each in coming.actions]
    lists = [_pro_forma(group, close, each) for each in coming.rebalances]
    return {
        "proforma": _HEADER + b"".join(lists) if lists else None,
        "actions": _ACTIONS + b"".join([line for _, line in sorted(rows, key=itemgetter(0))]),
    }


def _pro_forma(group: GroupView, close: BasketClose, event: Rebalance) -> bytes:
    """A list that cannot be valued yet, for lack of a price or a rate, is given as it was sent."""
    if indices := close.pro_forma(event):
        return b"".join(member_rows(event.date, each) for each in indices)
    return csv_bytes(
        (event.date, index.id, *msgspec.structs.astuple(m.security), m.price, None, *_listed(m), None, None)
        for index in group.families[close.family].index
        for m in event.members
    )


def _listed(member: Member) -> tuple[object, ...]:
    return member.shares, member.free_float, member.cap_factor, member.weight


def _levels(closes: list[IndexClose]) -> bytes | None:
    rows = [
        (c.day, c.index.id, c.level, c.index.currency, "firm" if c.is_firm else "indicative", c.revision)
        for c in closes
    ]
    if any(c.index.live_date for c in closes):
        marks = (is_backtested(c.day, c.index.live_date) for c in closes)
        return csv_bytes([(*_LEVELS, "backtested"), *((*row, m) for row, m in zip(rows, marks, strict=True))])
    return csv_bytes([_LEVELS, *rows]) if rows else None


def _members(day: date, indices: list[Composition]) -> bytes:
    return b"".join([_HEADER, *(member_rows(day, each) for each in indices)])


def _contracts(group: GroupView, day: date, contracts: list[ContractWeight]) -> bytes:
    rows = [
        (day, series.id, each.symbol, each.reference and trusted(each.reference), trusted(each.weight))
        for series in group.series
        for each in contracts
    ]
    return csv_bytes([_CONTRACTS, *rows])


def _chains(close: DerivedClose) -> bytes:
    rows = [
        (close.next_day, each.index, each.since, each.level, parent, level, each.exposure)
        for each in close.opening
        for parent, level in each.parents.items() or [(None, None)]
    ]
    return csv_bytes([_CHAINS, *rows])


def _coming(ex_date: date, *names: str, terms: object) -> tuple[date, bytes]:
    return ex_date, csv_bytes([(ex_date, *names, as_json(terms).decode())])


@lru_cache(maxsize=1 << 13)
def _action(_identity: int, action: Action) -> tuple[date, bytes]:
    """It is in every day's file until it goes ex. One that is only equal may have 1.50 for 1.5."""
    return _coming(action.ex_date, action.id, action.symbol, action.kind, terms=terms_of(action))


def _rebalance(group: GroupView, event: Rebalance) -> tuple[date, bytes]:
    """Like an action's, its ex-date is the first day on which it is in the levels."""
    terms = {"date": event.date, "as_of": event.as_of or event.date, "members": len(event.members)}
    return _coming(group.timetable.days.shift(event.date, 1), event.id, "", "rebalance", terms=terms)
