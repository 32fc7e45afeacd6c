"""A pair that has been ticking has stopped, while members that are converted with it were trading."""

from collections.abc import Iterator, Mapping

import numpy as np

from streamcalc.core.equity.checks.findings import Cut, Finding, LookAgain
from streamcalc.core.equity.checks.silence.stretches import last_stretch, next_change, silence_limit
from streamcalc.core.instants import DAY
from streamcalc.core.market.fx_rates import RateTable, inverse_of
from streamcalc.core.market.rate_pace import Pace
from streamcalc.core.market.sessions import Sessions
from streamcalc.core.model.records import Doubt, Subject

_USUAL_GAPS = 20


def check(cut: Cut) -> Iterator[Finding]:
    checks, matrix = cut.rules.checks, cut.matrix
    if not (checks.switches.sees_silent_rates and silence_limit(checks)) or cut.rates.lacking:
        return  # a close on fixings uses no spot rate, unless it is in doubt for that already
    snap = cut.rules.fx.snaps_at(cut.now) if cut.is_close else None
    at, lookup, texts = snap or cut.now, matrix.prices.lookup, dict[int, str]()
    routes_of: dict[str, set[int]] = {}
    for route, rate in enumerate(cut.rates.rates):
        for leg in rate.legs:
            if not snap and (due := _last_tick(cut.prices.rates, leg) + silence_limit(checks)) > at:
                yield LookAgain(due)
                continue
            pair, pace = _in_use(cut.sent.paces_at_snap if snap else cut.prices.paces.by_pair, leg)
            if not 0 < pace.gap * _USUAL_GAPS < 2 * DAY or _is_confirmed(cut, pair, at):
                continue
            for n, sessions in enumerate(lookup.exchanges):
                yield LookAgain(next_change(sessions, cut.now))
                if _is_silent(cut, pace, sessions, at):
                    texts.setdefault(route * len(lookup.mics) + n, pair)
                    routes_of.setdefault(pair, set()).add(route)
    if texts:
        said = {
            pair: f"the rate {pair} {'was silent at the snap' if snap else 'is silent'}" for pair in routes_of
        }
        keys = matrix.route_of_cell * np.int64(len(lookup.mics)) + lookup.exchange_of[matrix.price_of_cell]
        reasons = cut.first_reasons({key: said[pair] for key, pair in texts.items()}, keys)
        subjects = {said[pair]: Subject(pair, routes=sorted(routes)) for pair, routes in routes_of.items()}
        yield Doubt("silent_rate", reasons, subjects=subjects)


def _last_tick(rates: RateTable, leg: str) -> int:
    return max((rates[pair][1] for pair in (leg, inverse_of(leg)) if pair in rates), default=0)


def _in_use(paces: Mapping[str, Pace], leg: str) -> tuple[str, Pace]:
    """The pair or its inverse, whichever is newer."""
    both = ((pair, paces.get(pair, Pace(0, 0))) for pair in (leg, inverse_of(leg)))
    return max(both, key=lambda each: each[1].last)


def _is_confirmed(cut: Cut, pair: str, at: int) -> bool:
    confirms = filter(None, map(cut.prices.confirms.get, (pair, inverse_of(pair))))
    return any(confirm.covers(at, cut.timetable.last_close_at) for confirm in confirms)


def _is_silent(cut: Cut, pace: Pace, sessions: Sessions, at: int) -> bool:
    """Only the exchange's trading counts, so a feed may rest when it does."""
    since = last_stretch(sessions, cut.rules.checks, at).since
    missed = sum(session.traded(pace.last, at) for session in sessions.last_two(at))
    return since >= max(pace.last, cut.timetable.started_at) and missed >= _USUAL_GAPS * pace.gap
