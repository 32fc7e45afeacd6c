"""Interest rates by name and date, and the doubt that one of them is out by a factor of a hundred."""

from bisect import bisect_left, bisect_right
from collections.abc import Iterable
from datetime import date, timedelta
from decimal import Decimal
from operator import attrgetter

from msgspec import Struct
from msgspec.structs import replace

from streamcalc.core.instants import local_date

_KEPT = timedelta(60)  # and the latest before that, however old
_HIGHEST_FIRST = 200  # percent a year
_FRACTIONS_BELOW = Decimal("0.25")
_date_of = attrgetter("date")


class DatedRate(Struct, frozen=True, omit_defaults=True):
    """Its fields are a stored format."""

    name: str
    date: date
    value: Decimal  # in percent a year, as it was sent
    ts: int
    likely: Decimal | None = None  # what was probably meant, if it is in doubt
    confirmed: bool = False

    @property
    def doubt(self) -> str | None:
        """Why a level that rests on it cannot be firm."""
        if self.likely is None:
            return None
        fault = "like a fraction" if abs(self.likely) > abs(self.value) else "a hundred times too large"
        return (
            f"the {self.name} rate of {self.date}, {self.value:f}, looks {fault}: "
            f"in percent a year it would be {self.likely.normalize():f}"
        )


def likely_meant(value: Decimal, before: Decimal | None) -> Decimal | None:
    """The value in percent, if beside the rate `before` it looks like a fraction, or like basis points.

    Near zero a true rate can multiply many times overnight. So a small one must fit more closely, and
    one below half a percent is never in doubt.
    """
    if before is None:
        return value / 100 if abs(value) > _HIGHEST_FIRST else None
    if abs(value) >= 20 and abs(value) >= 25 * abs(before):
        return value / 100
    small, large = sorted((abs(value), abs(before)))
    if value * before <= 0 or 2 * large < 1:
        return None
    least, most = (50, 200) if large >= 1 else (80, 125)
    if not least * small <= large <= most * small:
        return None
    return value * 100 if abs(value) == small else value / 100


def largest_if_fractions(values: Iterable[Decimal]) -> Decimal | None:
    """A series that is all in fractions looks just like a rate near zero, so only a person can tell."""
    largest = max(values, key=abs)
    return largest if 0 < abs(largest) < _FRACTIONS_BELOW else None


class InterestRates(Struct):
    """The recent values of each name, in order of date."""

    known: dict[str, list[DatedRate]] = {}

    def latest(self, name: str, day: date) -> DatedRate | None:
        """The last that is dated on or before `day`."""
        series = self.known.get(name, [])
        count = bisect_right(series, day, key=_date_of)
        return series[count - 1] if count else None

    def lacks(self, name: str, day: date, ts: int) -> bool:
        known = self.latest(name, day)
        return not (known and known.date == day and known.ts >= ts)

    def add(self, new: DatedRate) -> None:
        """Of two for one date, the later stamp counts."""
        series = self.known.setdefault(new.name, [])
        n = bisect_left(series, new.date, key=_date_of)
        old = series[n] if n < len(series) and series[n].date == new.date else None
        if old and new.ts < old.ts:
            return
        if old and new.value == old.value:
            series[n] = replace(old, ts=new.ts)
            return
        if series and new.date < series[0].date <= _horizon(series):
            return
        series[n : n + bool(old)] = [new]
        _judge(series, n)
        del series[: max(bisect_right(series, _horizon(series), key=_date_of) - 1, 0)]

    def confirm(self, name: str) -> None:
        """The values that are in doubt are true, so those that follow are judged by them."""
        series = self.known.get(name, [])
        if doubted := [n for n, rate in enumerate(series) if rate.doubt]:
            # Those between and after them have passed once, and must not fail by the change.
            series[doubted[0] :] = [replace(r, likely=None, confirmed=True) for r in series[doubted[0] :]]

    def take_from(self, other: "InterestRates") -> None:
        for series in other.known.values():
            for rate in series:
                if self.lacks(rate.name, rate.date, rate.ts):
                    self.add(rate)


def _horizon(series: list[DatedRate]) -> date:
    """A rate that is dated ahead of its time pushes none out."""
    last = series[-1]
    return min(last.date, local_date(max(rate.ts for rate in series[-2:]), "UTC")) - _KEPT


def _judge(series: list[DatedRate], first: int) -> None:
    """Each is compared with what the one before it probably meant, so a run of fractions stays in doubt."""
    for n in range(first, len(series)):
        before = (series[n - 1].likely or series[n - 1].value) if n else None
        if not series[n].confirmed:
            series[n] = replace(series[n], likely=likely_meant(series[n].value, before))
