"""The FX of one group: spot for its cuts, and a fixing or a snap for its close."""

from collections.abc import Sequence
from decimal import Decimal

from msgspec import Struct, field
from msgspec.structs import replace

from streamcalc.core.market.fx_filter import FxFilter, FxWatches, WatchedPair
from streamcalc.core.market.fx_rates import Fixings, Rate, Rates, RateTable, Route, spot_tables
from streamcalc.core.market.jump_filter import When
from streamcalc.core.market.last_prices import LastPrices
from streamcalc.core.model.definitions import Family
from streamcalc.core.ordering.timetable import Timetable


class Believed(Struct, frozen=True):
    """Without `filters_rates`: a route's last rate, and for how many cuts it has been far from that."""

    believed: Decimal
    strikes: int = 0


class Quoted(Struct, frozen=True):
    """A rate for each of some routes, with what the checks need to know of them."""

    rates: list[Rate]
    watched: list[WatchedPair]
    jumped: list[Route] = []  # only without `filters_rates`
    lacking: str | None = None  # what a close should have had, for the routes that did not get it
    is_fixed: bool = False  # by fixings: a rate of the first table is today's

    @property
    def values(self) -> list[Decimal]:
        return [rate.value for rate in self.rates]


class FxState(Struct, rename={"believed": "watches", "snap_believed": "snap_watches", "watches": "jumps"}):
    closed: tuple[RateTable, ...]  # the tables of the last close
    used: RateTable = {}  # the spot rates that the jump filter has let through
    watches: FxWatches = field(default_factory=FxWatches)
    snapped: RateTable | None = None
    snap_watched: list[WatchedPair] = []
    believed: dict[str, Believed] = {}
    snap_believed: dict[str, Believed] = {}


class FxConversion:
    def __init__(self, rules: Family, prices: LastPrices, fixings: Fixings, timetable: Timetable) -> None:
        self._rules, self._prices, self._fixings, self._timetable = rules, prices, fixings, timetable
        self.filter = FxFilter(rules.checks, prices)
        self._filters = self.filter.rule.is_on and rules.checks.switches.filters_rates
        self.state = FxState(self._spot_tables({}))
        self._filtered: RateTable | None = None
        self._resolved: tuple[RateTable, Sequence[Route], list[Rate]] | None = None

    def restore(self, state: FxState) -> None:
        self.state = state

    @property
    def closing_rates(self) -> Rates:
        return Rates(self.state.closed, self._rules.rounding.fx)

    @property
    def is_still(self) -> bool:
        """Whether another cut would change nothing, if no rate came."""
        return self._rules.checks.switches.filters_rates and not self.state.watches.pairs

    def _spot_tables(self, used: RateTable) -> tuple[RateTable, ...]:
        return spot_tables(used, self._rules.start.fx, self._timetable.started_at)

    def _known(self, used: RateTable) -> Rates:
        """The last close's tables serve for a currency that only fixings have ever given."""
        return Rates(self._spot_tables(used) + self.state.closed, self._rules.rounding.fx)

    def _take_in(self, when: When) -> list[WatchedPair]:
        state, live = self.state, self._prices.rates
        if not self._filters:
            state.used, state.watches = live, FxWatches()
        if not self._filters or (live is self._filtered and not state.watches.pairs):
            return []
        # What was stamped by the start is older than the start's own rates, and is no jump from them.
        old = {pair: stamp for pair, stamp in live.items() if stamp[1] <= self._timetable.started_at}
        used, self._filtered = state.used | old if old else state.used, live
        known = replace(self._known(used), places=None)
        state.used, watched = self.filter.spot(used, state.watches, known, when)
        return watched

    def _quoted(self, used: RateTable, watched: list[WatchedPair], routes: Sequence[Route]) -> Quoted:
        if not self._resolved or self._resolved[0] is not used or self._resolved[1] is not routes:
            known = self._known(used)
            self._resolved = used, routes, [known.rate(*route) for route in routes]
        rates = self._resolved[2]
        if self._rules.checks.switches.filters_rates:
            return Quoted(rates, watched)
        jumped = [route for route, rate in zip(routes, rates, strict=True) if self._jumped(route, rate)]
        return Quoted(rates, watched, jumped)

    def _jumped(self, route: Route, rate: Rate) -> bool:
        """Without `filters_rates` every rate is used, and one that jumps is doubted for a few cuts."""
        checks, key, closed = self._rules.checks, "".join(route), self.closing_rates.find(*route) or rate
        last = self.state.believed.get(key) or Believed(closed.value)
        jumped = abs(rate.value / last.believed - 1) > checks.fx_jump and last.strikes < checks.jump_cuts
        self.state.believed[key] = (
            Believed(last.believed, last.strikes + 1) if jumped else Believed(rate.value)
        )
        return jumped

    def _with_routes(self, quoted: Quoted, routes: Sequence[Route], closed: Rates, when: When) -> Quoted:
        if not self._filters:
            return quoted
        found = self.filter.routes(
            routes, quoted.rates, self.state.watches, closed, quoted.watched, when, is_fixed=quoted.is_fixed
        )
        return replace(quoted, watched=quoted.watched + found)

    def spot(self, routes: Sequence[Route], when: When) -> Quoted:
        """Called once a cut."""
        watched = self._take_in(when)
        quoted = self._quoted(self.state.used, watched, routes)
        return self._with_routes(quoted, routes, self.closing_rates, when)

    def snap(self, routes: Sequence[Route], when: When) -> None:
        """At a cut's instant, it is called after that cut."""
        state = self.state
        state.snap_watched = self.spot(routes, when).watched if self._filters else self._take_in(when)
        state.snapped = state.used

    def before_snap(self) -> None:
        self.state.snap_believed = dict(self.state.believed)

    def close(self, routes: Sequence[Route], when: When) -> Quoted:
        """The rates of the close, which then value the next day's changes."""
        fx, state, used, closed = self._rules.fx, self.state, self.state.snapped, self.closing_rates
        if missed_snap := used is None:
            watched = self._take_in(when)
            used = state.used
        else:
            watched, state.believed = self._since_snap(), state.snap_believed
        assert used is not None
        quoted, tables = self._quoted(used, watched, routes), self._spot_tables(used)
        if fx.fixing:
            fixed = self._fixings.tables(fx.fixing, self._timetable.day)
            today = fixed[0] if self._filters else {}
            watched = self.filter.fixings(fx.fixing, today, state.watches, Rates(tables), closed, when)
            tables = fixed + tables
            quoted = Quoted([], watched, lacking=f"the {fx.fixing} fixing", is_fixed=True)
        elif fx.snap:
            tables += self._spot_tables(state.used if self._filters else self._prices.rates)
            quoted = Quoted([], watched, lacking="the snap") if missed_snap else quoted
        state.closed, state.believed, state.snapped, state.snap_watched = tables, {}, None, []
        self._resolved = None
        quoted = replace(quoted, rates=[self.closing_rates.rate(*route) for route in routes])
        # A snap is older than the last cut's rates, and was judged when it was taken.
        return quoted if fx.snap and not missed_snap else self._with_routes(quoted, routes, closed, when)

    def take_late_fixings(self) -> None:
        """Adds to the last close's rates the fixings that came after it, or by the start."""
        assert self._rules.fx.fixing
        fixed = self._fixings.tables(self._rules.fx.fixing, self._timetable.last_day)
        self.state.closed, self._resolved = fixed + self.state.closed[-2:], None

    def _since_snap(self) -> list[WatchedPair]:
        """The snap's rates stay as they were taken, but an operator may have confirmed a jump in them."""
        confirms = self._prices.confirms
        return [
            each
            for each in self.state.snap_watched
            if each.watch.suspect
            or not (
                each.watch.jump and each.pair in confirms and confirms[each.pair].ts >= each.watch.jump.at
            )
        ]
