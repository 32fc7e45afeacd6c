"""Why an index moved between two closes, in index points.

Each day is worked out from that day's own basket, and days are linked by adding their points. A day's points
must lead from one published close to the next, but for what rounding can account for.
"""

from collections import defaultdict
from collections.abc import Iterable, Sequence
from datetime import date
from decimal import Decimal
from itertools import pairwise
from typing import NamedTuple

from msgspec import Struct

from streamcalc.core.exact import ONE, ZERO, exactly, rounded
from streamcalc.core.model.records import Source
from streamcalc.history.ledger import standing
from streamcalc.history.members import entries_of, held_in, rates_of
from streamcalc.publish.messages import Adjustments, ClosedBasket, ClosedDerived, Closing, LedgerRecord

ROUNDING, UNEXPLAINED, CASH = "(rounding)", "(unexplained)", "(cash)"
_EXTRA_PLACES = 4  # beyond those of the levels
_NOISE = Decimal("1e-9")  # records have their points to 12 places
_GAPS_SHOWN = 5

_Points = dict[tuple[str, Source], Decimal]


class AttributionRow(NamedTuple):
    symbol: str
    source: Source
    points: Decimal


class Attribution(NamedTuple):
    """`rows` add up to the change in level. `gaps` says in words what the row "(unexplained)" stands for."""

    rows: list[AttributionRow]
    gaps: list[str]


class _Close(Struct):
    """What the records say of one close."""

    half_unit: Decimal  # of the last published decimal
    points: _Points
    level: Decimal = ZERO  # before rounding
    slack: Decimal = _NOISE  # by how much a rounded divisor, or rounded shares, may have moved it
    runs_on: bool = False  # the next close's points take in these
    is_derived: bool = False  # so its points are those since its last reset


@exactly
def attribution(
    index: str, closes: Sequence[tuple[date, Decimal]], records: Iterable[LedgerRecord]
) -> Attribution:
    """From the first of `closes` to the last: the latest revision of each date, oldest first.

    The first may be a start date with its base level, which is the next close's `previous_close`. `records`
    are all those of the index's family from the date of the first close to that of the last, both included.
    """
    if len(closes) < 2:
        return Attribution([], [])
    by_date: dict[date, list[LedgerRecord]] = defaultdict(list)
    for record in standing(records):
        by_date[record.date].append(record)
    dates = sorted((day for day in by_date if day > closes[0][0]), reverse=True)
    tally = _Tally(index, _close_of(index, by_date[closes[0][0]]))
    for (_, before), (day, level) in pairwise(closes):
        start, explained, slack = tally.last, ZERO, ZERO
        own = None
        while dates and dates[-1] <= day:  # a held day may have adjustments, and no close
            dated = dates.pop()
            points, close = tally.add(by_date[dated])
            explained, slack = explained + points, slack + (close.slack if close else ZERO)
            own = close if dated == day else None
        if why := _why_not(own, level, explained, slack, start, before):
            if own and own.is_derived and not start:  # nothing tells the day's part from earlier days'
                explained += tally.take_back(own)
            tally.unexplained += level - before - explained
            tally.gaps[why].append(day)
            tally.last = own
    places = _EXTRA_PLACES + max(0, *(-int(level.as_tuple().exponent) for _, level in closes))
    return tally.concluded(closes[-1][1] - closes[0][1], places)


def _why_not(
    close: _Close | None,
    published: Decimal,
    explained: Decimal,
    slack: Decimal,
    previous: _Close | None,
    previously_published: Decimal,
) -> str | None:
    """Why a day is not explained. An index is chained from its exact close, or from the published one."""
    if not close:
        return "there is no record of its members"
    if abs(close.level - published) > close.half_unit + _NOISE:
        return "the members on record give another level than the published close"
    began_at = close.level - explained
    if previous and abs(previous.level - previously_published) <= close.half_unit + _NOISE:
        is_linked = any(abs(began_at - each) <= slack for each in (previous.level, previously_published))
    else:
        is_linked = abs(began_at - previously_published) <= slack + close.half_unit
    return None if is_linked else "the members on record do not lead back to the close before"


class _Tally:
    def __init__(self, index: str, last: _Close | None) -> None:
        self._index, self.last = index, last
        self._points: _Points = defaultdict(Decimal)
        self.unexplained = ZERO
        self.gaps: dict[str, list[date]] = defaultdict(list)  # by why

    def add(self, records: Sequence[LedgerRecord]) -> tuple[Decimal, _Close | None]:
        """Takes one date's records. Returns the sum of their points, and their close."""
        added = ZERO
        for record in (each for each in records if isinstance(each, Adjustments)):
            for old, new in record.renamed:
                for key in [key for key in self._points if key[0] == old]:
                    self._points[new, key[1]] += self._points.pop(key)
            added += self._add(
                ((s, source), p) for index, s, source, p in record.points if index == self._index
            )
        if close := _close_of(self._index, records):
            if self.last and self.last.runs_on:
                added += self.take_back(self.last)
            added += self._add(close.points.items())
            self.last = close
        return added, close

    def take_back(self, close: _Close) -> Decimal:
        return self._add((key, -points) for key, points in close.points.items())

    def _add(self, points: Iterable[tuple[tuple[str, Source], Decimal]]) -> Decimal:
        total = ZERO
        for key, each in points:
            self._points[key] += each
            total += each
        return total

    def concluded(self, change: Decimal, places: int) -> Attribution:
        """The largest moves come first."""
        rows = [AttributionRow(*key, rounded(points, places)) for key, points in self._points.items()]
        rows = sorted((row for row in rows if row.points), key=lambda row: (-abs(row.points), row[:2]))
        if self.gaps:
            rows.append(AttributionRow(UNEXPLAINED, "price", rounded(self.unexplained, places)))
        if remainder := rounded(change - sum(row.points for row in rows), places):
            rows.append(AttributionRow(ROUNDING, "price", remainder))
        return Attribution(rows, [f"{_named(days)}: {why}" for why, days in self.gaps.items()])


def _named(days: Sequence[date]) -> str:
    if len(days) > _GAPS_SHOWN:
        return f"{len(days)} closes from {days[0]} to {days[-1]}"
    return ", ".join(map(str, days))


def _close_of(index: str, records: Iterable[LedgerRecord]) -> _Close | None:
    if not (entries := entries_of(index, (each for each in records if isinstance(each, Closing)))):
        return None
    close = _Close(ONE.scaleb(-entries[0][0].decimals) / 2, defaultdict(Decimal))
    for part, entry in entries:
        if isinstance(entry, ClosedDerived):
            close.level, close.runs_on, close.is_derived = entry.level, entry.runs_on, True
            close.points |= {(symbol, source): points for symbol, source, points in entry.points}
        else:
            _add_basket(close, part, entry)
    return close


def _add_basket(close: _Close, part: Closing, basket: ClosedBasket) -> None:
    """A price's move is valued at the previous close's rate, and the rate's move at this close's price."""
    points, divisor = close.points, basket.divisor
    level = opening = one_of_each = ZERO
    for held in held_in(part, basket):
        shares = held.index_shares / divisor
        points[held.symbol, "price"] += shares * (held.price - held.previous) * held.previous_fx
        if held.fx != held.previous_fx:
            points[held.symbol, "fx"] += shares * held.price * (held.fx - held.previous_fx)
        level += shares * held.price * held.fx
        opening += shares * held.previous * held.previous_fx
        one_of_each += held.previous * held.previous_fx
    fx, previous_fx = rates_of(part, basket.fx), rates_of(part, basket.previous_fx)
    for currency, cash in basket.cash.items():
        points[CASH, "fx"] += cash * (fx[currency] - previous_fx[currency]) / divisor
        level += cash * fx[currency] / divisor
    close.level += level
    # A whole unit, since a day's changes may be rounded more than once.
    if part.divisor_decimals is not None:
        close.slack += opening / divisor.scaleb(part.divisor_decimals)
    if part.shares_decimals is not None:
        close.slack += one_of_each.scaleb(-part.shares_decimals)
