"""The latest stretch of an exchange's trading in which something should have been heard."""

from msgspec import Struct

from streamcalc.core.instants import NEVER, SECOND
from streamcalc.core.market.sessions import Session, Sessions
from streamcalc.core.model.definitions import Checks

DEFAULT_SECONDS = 300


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
