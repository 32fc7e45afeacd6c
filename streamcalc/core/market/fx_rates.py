"""Exchange rates: the direct pair or its inverse, whichever is newer, else the cross through USD."""

from collections.abc import Mapping
from datetime import date
from decimal import Decimal
from functools import reduce
from operator import mul

from msgspec import Struct
from msgspec.structs import replace

from streamcalc.core.errors import CannotCalculate
from streamcalc.core.exact import ONE, rounded
from streamcalc.core.instants import NEVER, day_start
from streamcalc.core.model.currencies import in_major

Stamp = tuple[Decimal, int]  # a rate and its time
RateTable = dict[str, Stamp]  # by pair: USDINR at 83 means that one USD buys 83 INR
Route = tuple[str, str]  # from a member's currency to an index's

_FIXINGS_KEPT = 30


def inverse_of(pair: str) -> str:
    return pair[3:] + pair[:3]


def _direct(table: RateTable, source: str, target: str) -> Stamp | None:
    direct, inverse = table.get(source + target), table.get(target + source)
    if inverse and not (direct and direct[1] >= inverse[1]):
        return 1 / inverse[0], inverse[1]
    return direct


def _legs(table: RateTable, source: str, target: str) -> RateTable:
    if direct := _direct(table, source, target):
        return {source + target: direct}
    first, second = _direct(table, source, "USD"), _direct(table, "USD", target)
    return {source + "USD": first, "USD" + target: second} if first and second else {}


class Rate(Struct, frozen=True):
    value: Decimal
    ts: int  # of its older leg
    table: int  # which of the tables gave it
    legs: tuple[str, ...] = ()  # the pairs that were multiplied, each the right way up
    leg_rates: tuple[Decimal, ...] = ()

    def power_of(self, pair: str, route: Route) -> int:
        """1 if this rate of `route` is multiplied by the pair's, -1 if it is divided, else 0."""
        own = {*self.legs, "".join(route)}
        return (pair in own) - (inverse_of(pair) in own)


class Rates(Struct, frozen=True, rename={"tables": "books"}):
    """Tables in order of preference, and the places to which a rate is rounded."""

    tables: tuple[RateTable, ...]
    places: int | None = None

    def find(self, source: str, target: str) -> Rate | None:
        if source == target:
            return Rate(ONE, NEVER, 0)
        for n, table in enumerate(self.tables):
            if legs := _legs(table, source, target):
                rates, times = zip(*legs.values(), strict=True)
                value = reduce(mul, rates)
                return Rate(rounded(value, self.places) or value, min(times), n, (*legs,), rates)  # never 0
        (major, unit), (target_major, target_unit) = in_major(source), in_major(target)
        if (major, target_major) != (source, target) and (rate := self.find(major, target_major)):
            return replace(rate, value=rate.value * unit / target_unit)
        return None

    def rate(self, source: str, target: str) -> Rate:
        if not (found := self.find(source, target)):
            raise CannotCalculate(f"there is no rate from {source} to {target}")
        return found


def spot_tables(
    live: RateTable, start: Mapping[str, Decimal], started_at: int
) -> tuple[RateTable, RateTable]:
    """A family's start rates stand in until the stream has given a whole route."""
    newer = {pair: stamp for pair, stamp in live.items() if stamp[1] > started_at}
    return newer, live | {pair: (rate, started_at) for pair, rate in start.items()} | newer


class Fixings(Struct):
    """Recent fixings by name, pair and date."""

    known: dict[str, dict[str, dict[date, Stamp]]] = {}

    def add(self, name: str, pair: str, day: date, rate: Decimal, ts: int) -> None:
        dates = self.known.setdefault(name, {}).setdefault(pair, {})
        if day not in dates or ts >= dates[day][1]:
            dates[day] = rate, ts
        if len(dates) > _FIXINGS_KEPT:
            del dates[min(dates)]

    def take_from(self, other: "Fixings", after: int) -> None:
        for name, pairs in other.known.items():
            for pair, dates in pairs.items():
                for day, (rate, ts) in dates.items():
                    if ts > after:
                        self.add(name, pair, day, rate, ts)

    def tables(self, name: str, day: date) -> tuple[RateTable, RateTable]:
        """The fixings of `day`; and for each pair, the latest up to `day`."""
        today, latest = {}, {}
        for pair, dates in self.known.get(name, {}).items():
            if last := max((dated for dated in dates if dated <= day), default=None):
                latest[pair] = dates[last][0], day_start(last, "UTC")
            if day in dates:
                today[pair] = dates[day]
        return today, latest
