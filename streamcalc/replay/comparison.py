"""Our closes beside another calculator's."""

from collections.abc import Iterator, Mapping
from datetime import date
from decimal import Decimal
from itertools import pairwise
from statistics import median

from msgspec import Struct

from streamcalc.formats.level_series import Series

_BASIS_POINTS = 10_000


class GapChange(Struct, frozen=True):
    """The gap moved between two neighbouring days that both have."""

    after: date
    day: date
    size: Decimal


class Comparison(Struct, frozen=True):
    """Gaps are ours over theirs, less 1, in basis points. Where theirs alone is 0, the gap is 100%."""

    ours: Series
    theirs: Series
    gaps: dict[date, Decimal]

    @classmethod
    def of(cls, ours: Series, theirs: Series, *, rebase: bool = False) -> "Comparison":
        shared = [day for day in ours if day in theirs]
        scale = next((theirs[day] / ours[day] for day in shared if rebase and ours[day] and theirs[day]), 1)
        return cls(ours, theirs, {day: _gap(ours[day] * scale, theirs[day]) for day in shared})

    @property
    def median(self) -> Decimal:
        return median(map(abs, self.gaps.values()))

    @property
    def worst(self) -> date:
        return max(self.gaps, key=lambda day: abs(self.gaps[day]))

    @property
    def missing_from_theirs(self) -> list[date]:
        """Our days that they lack, within their period."""
        first, last = min(self.theirs), max(self.theirs)
        return sorted(day for day in self.ours.keys() - self.theirs.keys() if first <= day <= last)

    def steps(self, least: Decimal) -> Iterator[GapChange]:
        """Those above `least`, and above what the rounding of the two series can account for."""
        units = [(series, _last_place(series)) for series in (self.ours, self.theirs)]
        for after, day in pairwise(self.gaps):
            # A level of 0 is exact: an index has ended, or has been reset.
            lowest = ((unit, min(filter(None, (each[after], each[day])), default=0)) for each, unit in units)
            rounding = sum(unit / level for unit, level in lowest if level) * _BASIS_POINTS
            if abs(size := self.gaps[day] - self.gaps[after]) > max(least, rounding):
                yield GapChange(after, day, size)


def _gap(ours: Decimal, theirs: Decimal) -> Decimal:
    return (ours / theirs - 1 if theirs else Decimal(ours > 0)) * _BASIS_POINTS


def lacking(ours: Series, theirs: Series) -> list[date]:
    """Their days that we lack, from our first on. An official history may well begin before our start."""
    first = min(ours)
    return sorted(day for day in theirs.keys() - ours.keys() if day >= first)


def _last_place(series: Series) -> Decimal:
    return Decimal(1).scaleb(min(int(level.as_tuple().exponent) for level in series.values()))


def nearest(candidates: Mapping[str, Series], other: Series, *, rebase: bool) -> str:
    """The one whose levels are closest to the other's."""
    compared = {name: Comparison.of(series, other, rebase=rebase) for name, series in candidates.items()}
    return min(compared, key=lambda name: compared[name].median if compared[name].gaps else Decimal("inf"))
