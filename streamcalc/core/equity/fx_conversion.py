"""The FX of one group: spot for its cuts, a fixing or a snap for its close, and the doubts about them."""

from collections.abc import Sequence
from datetime import date
from decimal import Decimal

from msgspec import Struct

from streamcalc.core.errors import CannotCalculate
from streamcalc.core.instants import DAY, SECOND, day_end
from streamcalc.core.market.fx_rates import Fixings, Rate, Rates, RateTable, Route, spot_tables
from streamcalc.core.model.definitions import Family


class Watch(Struct, frozen=True):
    """The last rate of a route that was believed, and for how many cuts it has been far from that."""

    believed: Decimal
    strikes: int = 0


class Quoted(Struct, frozen=True):
    values: list[Decimal]
    doubts: dict[Route, str]


class FxState(Struct):
    closed: tuple[RateTable, ...]  # the tables of the last close
    watches: dict[str, Watch] = {}
    snapped: RateTable | None = None
    snap_watches: dict[str, Watch] = {}


class FxConversion:
    def __init__(self, rules: Family) -> None:
        self._rules = rules
        self._started_at = rules.schedule.closes_at(rules.start.date)
        self.state = FxState(spot_tables({}, rules.start.fx, self._started_at))
        self._resolved: tuple[RateTable, Sequence[Route], list[Rate]] | None = None

    @property
    def closing_rates(self) -> Rates:
        return Rates(self.state.closed, self._rules.rounding.fx)

    def _spot_tables(self, live: RateTable) -> tuple[RateTable, ...]:
        return spot_tables(live, self._rules.start.fx, self._started_at)

    def _spot_rates(self, live: RateTable, routes: Sequence[Route]) -> list[Rate]:
        if not self._resolved or self._resolved[0] is not live or self._resolved[1] is not routes:
            # The last close's tables serve for a currency that only fixings have ever given.
            rates = Rates(self._spot_tables(live) + self.state.closed, self._rules.rounding.fx)
            self._resolved = live, routes, [rates.rate(*route) for route in routes]
        return self._resolved[2]

    def spot(self, live: RateTable, routes: Sequence[Route], now: int, day: date, last_day: date) -> Quoted:
        """Called once a cut. A rate in doubt is still used."""
        rates, doubts = self._spot_rates(live, routes), {}
        for route, rate in zip(routes, rates, strict=True):
            if route[0] != route[1] and (
                doubt := self._jump(route, rate) or self._stale(rate, now, day, last_day)
            ):
                doubts[route] = f"the rate from {route[0]} to {route[1]} {doubt}"
        return Quoted([rate.value for rate in rates], doubts)

    def _jump(self, route: Route, rate: Rate) -> str | None:
        checks, key = self._rules.checks, "".join(route)
        watch = self.state.watches.get(key) or Watch(self._at_close(route) or rate.value)
        if abs(rate.value / watch.believed - 1) > checks.fx_jump and watch.strikes < checks.jump_cuts:
            self.state.watches[key] = Watch(watch.believed, watch.strikes + 1)
            return f"has jumped by more than {(checks.fx_jump * 100).normalize():f}%"
        self.state.watches[key] = Watch(rate.value)
        return None

    def _at_close(self, route: Route) -> Decimal | None:
        try:
            return self.closing_rates.rate(*route).value
        except CannotCalculate:
            return None

    def _stale(self, rate: Rate, now: int, day: date, last_day: date) -> str | None:
        age = now - rate.ts
        if rate.ts <= day_end(last_day, self._rules.schedule.timezone):
            age -= ((day - last_day).days - 1) * DAY  # a rate does not age while the family is shut
        return "is stale" if age > self._rules.checks.fx_stale_seconds * SECOND else None

    def snap(self, live: RateTable) -> None:
        self.state.snapped = live
        self.state.snap_watches = dict(self.state.watches)

    def close(
        self, live: RateTable, fixings: Fixings, routes: Sequence[Route], now: int, day: date, last_day: date
    ) -> Quoted:
        """The rates of the close, which then value the next day's changes."""
        fx, state = self._rules.fx, self.state
        snapped, state.snapped = state.snapped, None
        if snapped is not None:
            state.watches = state.snap_watches
        at = fx.snaps_at(now) or now
        spot = self.spot(live if snapped is None else snapped, routes, at, day, last_day)
        tables = self._spot_tables(live if snapped is None else snapped)
        if fx.fixing:
            tables = fixings.tables(fx.fixing, day) + tables
        elif fx.snap:
            tables += self._spot_tables(live)
        state.closed, state.watches, self._resolved = tables, {}, None
        rates = [self.closing_rates.rate(*route) for route in routes]
        doubts = spot.doubts
        if fx.fixing or (fx.snap and snapped is None):
            missing = f"the {fx.fixing} fixing" if fx.fixing else "the snap"
            doubts = {
                route: f"{missing} from {route[0]} to {route[1]} has not come"
                for route, rate in zip(routes, rates, strict=True)
                if route[0] != route[1] and (rate.table or not fx.fixing)
            }
        return Quoted([rate.value for rate in rates], doubts)
