"""An index's tables as CSV. Text that a spreadsheet would run stays text."""

from collections.abc import Callable, Iterator, Sequence
from decimal import Decimal
from operator import itemgetter

from streamcalc.desk.overview import Desk
from streamcalc.formats.files.json_text import as_json

_Rows = Iterator[Sequence[object]]


def _figure(number: float) -> Decimal:
    return Decimal(f"{number:.10g}") + 0


def _members(desk: Desk, index: str) -> _Rows:
    yield (
        *("index", "symbol", "exchange", "currency", "weight", "price", "priced_at", "change", "points"),
        *("shares", "free_float", "cap_factor", "divisor", "fx_points", "as_of"),
    )
    if valuation := desk.valuation(index):
        as_of = valuation.ts.isoformat() if valuation.ts else valuation.priced_on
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
                _figure(m.fx_points),
                as_of,
            )


def _actions(desk: Desk, index: str) -> _Rows:
    yield "index", "date", "id", "symbol", "action", "terms", "words", "as_of"
    if not (coming := desk.coming(index)):
        return
    rows = list(map(itemgetter("ex_date", "id", "symbol", "action", "terms", "words"), coming["actions"]))
    for rebalance in coming["rebalances"]:
        rows += [(rebalance.date, rebalance.id, m.symbol, "rebalance", m, None) for m in rebalance.members]
    if roll := coming["roll"]:
        rows.append((roll.first_day, None, roll.out_of, "roll", roll, f"into {roll.into}"))
    for *head, terms, words in rows:
        yield index, *head, as_json(terms).decode(), words, coming["ts"].isoformat()


def _closes(desk: Desk, index: str) -> _Rows:
    yield (
        "index",
        "date",
        "level",
        "status",
        "reason",
        "revision",
        "first_published",
        "restated",
        "currency",
        "ts",
    )
    for c in desk.closes.of(index):
        remarks = c.status, c.reason, c.revision, c.first_published, c.restated
        yield index, c.date, c.level, *remarks, c.currency, c.ts.isoformat()


TABLES: dict[str, Callable[[Desk, str], _Rows]] = {
    "members": _members,
    "actions": _actions,
    "closes": _closes,
}
