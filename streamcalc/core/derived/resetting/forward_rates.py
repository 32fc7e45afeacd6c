"""Spot, fixings and forwards as a hedge reads them, each with the doubts that any other rate would have."""

from collections.abc import Iterator, Sequence
from copy import deepcopy
from datetime import date
from decimal import Decimal
from functools import cache

from msgspec import Struct
from msgspec.structs import replace

from streamcalc.core.derived.formula import Leg
from streamcalc.core.groups.built_in_errors import BuiltInErrors, Trial
from streamcalc.core.market.fx_conversion import FxConversion, FxState, Quoted
from streamcalc.core.market.fx_filter import WatchedPair
from streamcalc.core.market.fx_rates import Rate, Rates, Route, inverse_of, spot_tables
from streamcalc.core.market.jump_filter import Jump, When, figure
from streamcalc.core.market.market import Market
from streamcalc.core.market.sessions import Sessions
from streamcalc.core.market.silence import RateSilence, goes_stale_at
from streamcalc.core.model.calendars import WEEKDAYS
from streamcalc.core.model.definitions import CloseFx, Family
from streamcalc.core.model.records import DoubtCause
from streamcalc.core.ordering.timetable import Timetable


class RateDoubt(Struct, frozen=True):
    cause: DoubtCause
    text: str
    names: tuple[str, ...]  # the pairs that a confirm may give
    since: int  # a confirm from this time on covers it
    move: float | None = None  # the part by which the rate may be out, if that is known
    trial: Trial | None = None


class Checked(Struct, frozen=True):
    value: Decimal
    doubts: list[RateDoubt]


class SavedRates(Struct, frozen=True):
    """Its fields are a stored format."""

    fx: FxState
    watched: list[WatchedPair]  # at the last cut or close, which may still wait for a parent's
    last_close_at: int  # before that


def _names(route: Route, *rates: Rate) -> tuple[str, ...]:
    pairs = ["".join(route), *(leg for rate in rates for leg in rate.legs)]
    return tuple(dict.fromkeys([*pairs, *map(inverse_of, pairs)]))


def _said(route: Route) -> str:
    return f"from {route[0]} to {route[1]}"


class ForwardRates:
    """Those of the indices of a group that close on one `fixing`."""

    def __init__(
        self, fixing: str, rules: Family, market: Market, timetable: Timetable, built_in: BuiltInErrors
    ) -> None:
        self.fixing, self._rules, self._market = fixing, rules, market
        self._timetable, self._built_in = timetable, built_in
        self.fx = FxConversion(replace(rules, fx=CloseFx(fixing)), market.prices, market.fixings, timetable)
        self._silence, self._sessions = RateSilence(market.prices, rules.checks, timetable), _hours(timetable)
        self._quoted, self._spot = Quoted([], []), dict[Route, Rate]()
        self._when = When(0, 0)
        self._fixings = cache(lambda name, day: Rates(market.fixings.tables(name, day)))

    def forget_fixings(self) -> None:
        """One has come, or a day has ended."""
        self._fixings.cache_clear()

    def reach(self, routes: Sequence[Route]) -> None:
        """Makes sure of a rate for each of some routes that have fixings."""
        if not all(self.fx.closing_rates.find(*route) for route in routes):
            self.fx.take_late_fixings()

    def refresh(self, routes: Sequence[Route], when: When, *, is_close: bool) -> Iterator[tuple[Route, str]]:
        """Takes in the new rates. Gives the words for each jump that has just been used."""
        self.reach(routes)
        self._quoted, self._when = (self.fx.close if is_close else self.fx.spot)(routes, when), when
        self._spot = dict(zip(routes, self._quoted.rates, strict=True))
        return (
            (route, each.news)
            for each in self._quoted.watched
            if each.news
            for route, rate in self._spot.items()
            if rate.power_of(each.pair, route)
        )

    def between(self, leg: Leg, day: date, *, is_close: bool) -> Checked:
        """G. During a day, the forward's premium is that of the previous close."""
        route = leg.route
        spot = self.at_the_close(route) if is_close else self._live(route)
        assert spot
        if not leg.left:
            return spot
        day = day if is_close else self._timetable.last_day
        fixed = spot if is_close else self.fixed(route, day, self._spot[route])
        forward = self.forward(leg.forward, route, day, fixed) if fixed else None
        if not (fixed and forward):  # they were there for the reset, but are no longer kept
            return Checked(spot.value, [*spot.doubts, self._missing(leg.forward, route, day)])
        doubts = forward.doubts if is_close else fixed.doubts + forward.doubts
        between = spot.value + (forward.value - fixed.value) * leg.left
        return Checked(between if between > 0 else spot.value, spot.doubts + doubts)

    def _live(self, route: Route) -> Checked:
        rate, now = self._spot[route], self._when.now
        doubts, names = list(self._jumps(route, rate)), _names(route, rate)
        if route in self._quoted.jumped:
            doubts.append(RateDoubt("fx_jump", f"the rate {_said(route)} has jumped", names, now))
        if now >= goes_stale_at(rate, self._rules.checks, self._timetable):
            doubts.append(RateDoubt("stale_rate", f"the rate {_said(route)} is stale", names, now))
        for leg in rate.legs if self._silence.is_on else ():
            if self._silence.due(leg) <= now and (
                ticking := self._silence.ticking(self._market.prices.paces.by_pair, leg, now)
            ):
                pair, pace = ticking
                if any(self._silence.is_silent(pace, sessions, now) for sessions in self._sessions):
                    doubts.append(RateDoubt("silent_rate", f"the rate {pair} is silent", (pair,), now))
        return Checked(rate.value, doubts)

    def at_the_close(self, route: Route) -> Checked | None:
        """S, at the close that has just been refreshed."""
        if not (rate := self.fx.closing_rates.find(*route)):
            return None
        doubts = list(self._jumps(route, rate))
        if rate.table:
            text, since = (
                f"the {self.fixing} fixing {_said(route)} has not come",
                self._when.last_close_at + 1,
            )
            doubts.append(RateDoubt("missing_fixing", text, _names(route, rate), since))
        return Checked(rate.value, doubts)

    def _jumps(self, route: Route, rate: Rate) -> Iterator[RateDoubt]:
        for each in self._quoted.watched:
            if power := rate.power_of(each.pair, route):
                jump, names = each.watch.jump, (each.pair, *_names(route, rate))
                for text, factor in each.doubts(self._rules.checks, self._when.last_close_at):
                    is_ordinary = jump and not (jump.lasting or each.watch.suspect)
                    after = jump.at + 1 if jump else each.watch.suspect_asof
                    trial = Trial(each.pair, each.last, each.last * factor, after) if is_ordinary else None
                    yield RateDoubt("fx_jump", text, names, after - 1, abs(factor**power - 1), trial)

    def fixed(self, route: Route, day: date, spot: Rate | None = None) -> Checked | None:
        """S of a past day, which is held against today's `spot`, or by default against the market's."""
        if not spot:
            live = spot_tables(self._market.prices.rates, self._rules.start.fx, self._timetable.started_at)
            spot = Rates(live).find(*route)
        return self._fixing(self.fixing, route, day, spot.value if spot else None, "spot")

    def forward(self, name: str, route: Route, day: date, fixed: Checked) -> Checked | None:
        """F is held against its own day's S, so a mistake that is repeated stays in doubt."""
        return self._fixing(name, route, day, fixed.value, f"the {self.fixing} fixing")

    def _fixing(self, name: str, route: Route, day: date, other: Decimal | None, of: str) -> Checked | None:
        if not (rate := self._fixings(name, day).find(*route)):
            return None
        doubts = [self._missing(name, route, day, rate)] if rate.table else []
        value, expected = float(rate.value), float(other or rate.value)
        if self.fx.filter.rule.is_far(value, expected, expected):
            hint = ", and one looks upside down" if Jump(expected, value, 0, lasting=True).is_inverse else ""
            text = f"the {name} fixing {_said(route)} of {day} is {figure(value)}, far from {of}{hint}"
            doubts.append(RateDoubt("fx_jump", text, _names(route, rate), rate.ts, abs(value / expected - 1)))
        return Checked(rate.value, [d for d in doubts if not self._built_in.is_confirmed(d.names, d.since)])

    def _missing(self, name: str, route: Route, day: date, *rates: Rate) -> RateDoubt:
        text, since = f"the {name} fixing {_said(route)} of {day} has not come", self._timetable.hours(day)
        return RateDoubt("missing_fixing", text, _names(route, *rates), since.closes_at + 1)

    def saved(self) -> SavedRates:
        return SavedRates(self.fx.state, self._quoted.watched, self._when.last_close_at)

    def restore(self, saved: SavedRates) -> None:
        self.fx.restore(deepcopy(saved.fx))
        self._quoted, self._when = Quoted([], saved.watched), When(0, saved.last_close_at)


def _hours(timetable: Timetable) -> list[Sessions]:
    """When a rate should tick: in the sessions of the family's exchanges, or else between its own cuts."""
    schedule = timetable.schedule
    own = replace(
        WEEKDAYS, timezone=schedule.timezone, regular_hours={date.min: (schedule.open, schedule.until)}
    )
    known = [calendar for calendar in timetable.days.calendars if calendar.regular_hours]
    return [Sessions(calendar, calendar.timezone, schedule.open_days) for calendar in known or [own]]
