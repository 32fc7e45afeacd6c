"""An operator has confirmed that a lack of prices is real: for an exchange, or for members."""

from collections.abc import Iterator, Sequence

import numpy as np

from streamcalc.core.equity.checks.findings import Cut, Finding, LookAgain
from streamcalc.core.exact import Mask
from streamcalc.core.market.last_prices import Confirmed
from streamcalc.core.market.sessions import Session


def _confirms(cut: Cut) -> dict[str, Confirmed]:
    return cut.prices.confirms if cut.rules.checks.switches.confirms_halts else {}


def check_ends(cut: Cut) -> Iterator[Finding]:
    """A verdict that rests on a confirm ends with it."""
    for confirm in _confirms(cut).values():
        if confirm.until and confirm.until >= cut.now:
            yield LookAgain(confirm.until + 1)


def confirmed(cut: Cut, sessions: Sequence[Session | None]) -> Mask:
    """The prices whose lack is confirmed, in each exchange's given session."""
    lookup = cut.matrix.prices.lookup
    found = np.zeros(len(lookup.slots), bool)
    for name, confirm in _confirms(cut).items():
        for n in lookup.places(name):
            found[n] |= _covers(cut, confirm, sessions[lookup.exchange_of[n]])
        if name in lookup.mics and _covers(cut, confirm, sessions[n := lookup.mics.index(name)]):
            found |= lookup.exchange_of == n
    return found


def _covers(cut: Cut, confirm: Confirmed, session: Session | None) -> bool:
    """One that lasted to a session's end still covers that session afterwards."""
    last_close_at = cut.timetable.last_close_at
    if not session:
        return confirm.covers(cut.now, last_close_at)
    before = session.begins if session.ends <= last_close_at else last_close_at
    return confirm.covers(min(cut.now, session.ends), before)


def whole_markets(cut: Cut, counted: Mask) -> Mask | None:
    """The holdings that count as priced because all of their index's members on that exchange are halted."""
    last_close_at = cut.timetable.last_close_at
    if all(max(c.ts, c.until or 0) <= last_close_at for c in _confirms(cut).values()) or counted.all():
        return None
    matrix = cut.matrix
    latest = (each.last_opened(cut.now) for each in matrix.prices.lookup.exchanges)
    halted = confirmed(cut, [s if s and s.ends > last_close_at else None for s in latest])
    if not (halted & ~counted).any():
        return None
    trading = ~halted & (matrix.prices.asof > 0)
    return matrix.of_markets(matrix.none_after("trading", trading.astype(np.int64), np.zeros(1, np.int64)))
