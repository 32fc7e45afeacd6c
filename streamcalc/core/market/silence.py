"""When something should have been heard: in the latest stretch of an exchange's trading, or of a rate."""

from collections.abc import Mapping

from msgspec import Struct

from streamcalc.core.instants import DAY, NEVER, SECOND, day_end
from streamcalc.core.market.fx_rates import Rate, inverse_of
from streamcalc.core.market.last_prices import LastPrices
from streamcalc.core.market.rate_pace import Pace
from streamcalc.core.market.sessions import Session, Sessions
from streamcalc.core.model.definitions import Checks
from streamcalc.core.ordering.timetable import Timetable

DEFAULT_SECONDS = 300
USUAL_GAPS = 20


class Stretch(Struct, frozen=True):
    """A tick is due after `since`, and a change of price after `changes_since`. -1 where nothing is due."""

    session: Session | None = None
    since: int = -1
    changes_since: int = -1

    @property
    def day(self) -> int:
        return self.session.date.toordinal() if self.session else 0


def silence_limit(checks: Checks) -> int:
    return (DEFAULT_SECONDS if checks.silence_seconds is None else checks.silence_seconds) * SECOND


def last_stretch(sessions: Sessions, checks: Checks, now: int) -> Stretch:
    """Early in a session it is the end of the session before, whose silence stands.

    Time stands still in a closing auction. Once that is over, its price should have come, or else the
    trades of stocks that take no part in it.
    """
    limit = silence_limit(checks)
    for session in sessions.last_two(now):
        starts, ends = session.auction if session.auction and checks.switches.knows_auctions else (NEVER,) * 2
        if (since := session.last_stretch(limit, min(now, starts))) is not None:
            after_auction = min(starts, session.last_stretch(limit, now) or since)
            return Stretch(session, since if now < ends else after_auction, since)
    return Stretch()


def next_change(sessions: Sessions, now: int) -> int:
    """When the last stretch next moves."""
    if latest := sessions.last_opened(now):
        if now < latest.ends:
            return now + 1
        if latest.auction and now < latest.auction[1]:
            return latest.auction[1]
    return coming.opens if (coming := sessions.next_to_open(now)) else NEVER


def goes_stale_at(rate: Rate, checks: Checks, timetable: Timetable) -> int:
    if not checks.fx_stale_seconds and checks.switches.stale_rate_can_be_off:
        return NEVER
    stale_at = rate.ts + checks.fx_stale_seconds * SECOND + 1
    if rate.ts <= day_end(timetable.last_day, timetable.schedule.timezone):
        # It does not age while the family is shut.
        stale_at += ((timetable.day - timetable.last_day).days - 1) * DAY
    return stale_at


class RateSilence(Struct, frozen=True):
    """The rule for a pair that has been ticking, and has stopped."""

    prices: LastPrices
    checks: Checks
    timetable: Timetable

    @property
    def is_on(self) -> bool:
        return self.checks.switches.sees_silent_rates and bool(silence_limit(self.checks))

    def due(self, leg: str) -> int:
        """It cannot be silent before this time."""
        rates = self.prices.rates
        last = max((rates[pair][1] for pair in (leg, inverse_of(leg)) if pair in rates), default=0)
        return last + silence_limit(self.checks)

    def ticking(self, paces: Mapping[str, Pace], leg: str, at: int) -> tuple[str, Pace] | None:
        """The pair or its inverse, whichever is newer. None if it has not been ticking, or is confirmed."""
        both = {pair: paces.get(pair, Pace(0, 0)) for pair in (leg, inverse_of(leg))}
        pair, pace = max(both.items(), key=lambda each: each[1].last)
        confirms = filter(None, map(self.prices.confirms.get, both))
        is_confirmed = any(confirm.covers(at, self.timetable.last_close_at) for confirm in confirms)
        return (pair, pace) if 0 < pace.gap * USUAL_GAPS < 2 * DAY and not is_confirmed else None

    def is_silent(self, pace: Pace, sessions: Sessions, at: int) -> bool:
        """Only the exchange's trading counts, so a feed may rest when it does."""
        since = last_stretch(sessions, self.checks, at).since
        missed = sum(session.traded(pace.last, at) for session in sessions.last_two(at))
        return since >= max(pace.last, self.timetable.started_at) and missed >= USUAL_GAPS * pace.gap
