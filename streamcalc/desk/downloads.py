"""An index's tables as CSV. Text that a spreadsheet would run stays text."""

from collections.abc import Callable, Iterator, Sequence
from decimal import Decimal

from streamcalc.desk.overview import Desk
from streamcalc.formats.files.json_text import as_json

_Rows = Iterator[Sequence[object]]


def _figure(number: float) -> Decimal:
    return Decimal(f"{number:.10g}") + 0


def _members(desk: Desk, index: str) -> _Rows:
    yield (
        *("index", "symbol", "exchange", "currency", "weight", "price", "priced_at", "change", "points"),
        *("shares", "free_float", "cap_factor", "divisor"),
    )
    if valuation := desk.valuation(index):
        for m in valuation.members:
            at = m.priced_at and m.priced_at.isoformat()
            figures = _figure(m.weight), _figure(m.price), at, _figure(m.change), _figure(m.points)
            yield (
                index,
                m.symbol,
                m.exchange,
                m.currency,
                *figures,
                m.shares,
                m.free_float,
                m.cap_factor,
                valuation.divisor,
            )


def _actions(desk: Desk, index: str) -> _Rows:
    yield "index", "date", "id", "symbol", "action", "terms"
    if coming := desk.holdings.coming(index):
        for action in coming.actions:
            yield (
                index,
                action.ex_date,
                action.id,
                action.symbol,
                action.action,
                as_json(action.terms).decode(),
            )
        for rebalance in coming.rebalances:
            for member in rebalance.members:
                yield (
                    index,
                    rebalance.date,
                    rebalance.id,
                    member.symbol,
                    "rebalance",
                    as_json(member).decode(),
                )
        if roll := coming.roll:
            yield index, roll.first_day, None, roll.out_of, "roll", as_json(roll).decode()


def _closes(desk: Desk, index: str) -> _Rows:
    yield "index", "date", "level", "status", "reason", "revision", "first_published", "restated"
    for c in desk.closes.of(index):
        yield index, c.date, c.level, c.status, c.reason, c.revision, c.first_published, c.restated


TABLES: dict[str, Callable[[Desk, str], _Rows]] = {
    "members": _members,
    "actions": _actions,
    "closes": _closes,
}
