"""A pair that has been ticking has stopped, while members that are converted with it were trading."""

from collections.abc import Iterator

import numpy as np

from streamcalc.core.equity.checks.findings import Cut, Finding, LookAgain
from streamcalc.core.market.silence import RateSilence, next_change
from streamcalc.core.model.records import Doubt, Subject


def check(cut: Cut) -> Iterator[Finding]:
    rule, matrix = RateSilence(cut.prices, cut.rules.checks, cut.timetable), cut.matrix
    if not rule.is_on or cut.rates.lacking:
        return  # a close on fixings uses no spot rate, unless it is in doubt for that already
    snap = cut.rules.fx.snaps_at(cut.now) if cut.is_close else None
    at, lookup, texts = snap or cut.now, matrix.prices.lookup, dict[int, str]()
    routes_of: dict[str, set[int]] = {}
    for route, rate in enumerate(cut.rates.rates):
        for leg in rate.legs:
            if not snap and (due := rule.due(leg)) > at:
                yield LookAgain(due)
                continue
            paces = cut.sent.paces_at_snap if snap else cut.prices.paces.by_pair
            if not (ticking := rule.ticking(paces, leg, at)):
                continue
            pair, pace = ticking
            for n, sessions in enumerate(lookup.exchanges):
                yield LookAgain(next_change(sessions, cut.now))
                if rule.is_silent(pace, sessions, at):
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
