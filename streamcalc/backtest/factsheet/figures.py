"""Return and risk, from a series of closes. The page's definitions say the same in words."""

from datetime import date
from itertools import accumulate, pairwise, takewhile
from math import sqrt
from operator import itemgetter
from statistics import stdev

from msgspec import Struct

from streamcalc.formats.level_series import Series

TRADING_DAYS = 252
YEAR = 365.25
_YEAR_END = 29  # of December: a year that has a close from then on is taken as whole

Line = dict[date, float]


class YearReturn(Struct, frozen=True):
    change: float
    is_whole: bool


class Performance(Struct, frozen=True):
    """The first level is above 0. An index that reaches 0 has ended, and has no return from then on."""

    levels: Line  # in order of date

    @classmethod
    def of(cls, series: Series, scale: float = 1) -> "Performance":
        return cls({day: float(level) * scale for day, level in series.items()})

    @property
    def first(self) -> date:
        return next(iter(self.levels))

    @property
    def last(self) -> date:
        return next(reversed(self.levels))

    @property
    def cumulative_return(self) -> float:
        return self.levels[self.last] / self.levels[self.first] - 1

    @property
    def annual_return(self) -> float | None:
        """None for less than a year, which would mislead."""
        days = (self.last - self.first).days
        return float((1 + self.cumulative_return) ** (YEAR / days)) - 1 if days >= 365 else None

    @property
    def volatility(self) -> float | None:
        return _annualised(_changes(list(self.levels.values())))

    @property
    def drawdowns(self) -> Line:
        peaks = accumulate(self.levels.values(), max)
        return {day: level / peak - 1 for (day, level), peak in zip(self.levels.items(), peaks, strict=True)}

    @property
    def worst_drawdown(self) -> tuple[float, date]:
        return min((fall, day) for day, fall in self.drawdowns.items())

    def by_year(self) -> dict[int, YearReturn]:
        ends = {day.year: day for day in self.levels if day > self.first}
        return {
            end.year: YearReturn(
                self.levels[end] / self.levels[base] - 1,
                base.year < end.year and (end < self.last or end >= date(end.year, 12, _YEAR_END)),
            )
            for base, end in pairwise([self.first, *ends.values()])
            if self.levels[base]
        }

    def tracking_error(self, other: "Performance") -> float | None:
        shared = [day for day in self.levels if day in other.levels]
        own, others = (_changes([each.levels[day] for day in shared]) for each in (self, other))
        return _annualised([a - b for a, b in zip(own, others, strict=False)])


def _changes(levels: list[float]) -> list[float]:
    return [after / before - 1 for before, after in takewhile(itemgetter(0), pairwise(levels))]


def _annualised(changes: list[float]) -> float | None:
    return stdev(changes) * sqrt(TRADING_DAYS) if len(changes) > 1 else None
