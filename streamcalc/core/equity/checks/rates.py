"""Doubts about exchange rates: one has jumped, is old, or stands in for a fixing that has not come."""

from collections.abc import Iterator

import numpy as np

from streamcalc.core.equity.checks.findings import Cut, Finding, LookAgain, notes_of
from streamcalc.core.exact import Floats
from streamcalc.core.market.silence import goes_stale_at
from streamcalc.core.model.records import Doubt, Subject


def check_jumps(cut: Cut) -> Iterator[Finding]:
    """A rate or a fixing is being kept out, or its jump was used and nobody has confirmed it."""
    for each in cut.rates.watched:
        quoted = zip(cut.matrix.routes, cut.rates.rates, strict=True)
        powers = np.array([rate.power_of(each.pair, route) for route, rate in quoted], float)
        for text, factor in each.doubts(cut.rules.checks, cut.timetable.last_close_at):
            yield _doubt(cut, powers, factor, text, each.pair)
        if each.news:
            texts = dict.fromkeys(np.flatnonzero(powers).tolist(), each.news)
            yield from notes_of(cut, "fx_jump", texts, cut.matrix.route_of_cell)


def _doubt(cut: Cut, powers: Floats, factor: float, text: str, pair: str) -> Doubt:
    material = cut.material((factor**powers - 1)[cut.matrix.route_of_cell])
    subjects = {text: Subject(pair, routes=np.flatnonzero(powers).tolist())}
    return Doubt("fx_jump", dict.fromkeys(np.flatnonzero(material).tolist(), text), subjects=subjects)


def check_stale(cut: Cut) -> Iterator[Finding]:
    quoted, texts = cut.rates, {}
    at = (cut.rules.fx.snaps_at(cut.now) or cut.now) if cut.is_close else cut.now
    for n, (route, rate) in enumerate(zip(cut.matrix.routes, quoted.rates, strict=True)):
        if not rate.legs:
            continue
        name = f"from {route[0]} to {route[1]}"
        if quoted.lacking:
            if rate.table or not quoted.is_fixed:
                texts[n] = f"{quoted.lacking} {name} has not come"
        elif route in quoted.jumped:
            texts[n] = (
                f"the rate {name} has jumped by more than {(cut.rules.checks.fx_jump * 100).normalize():f}%"
            )
        elif at >= (stale_at := goes_stale_at(rate, cut.rules.checks, cut.timetable)):
            texts[n] = f"the rate {name} is stale"
        else:
            yield LookAgain(stale_at)
    if texts:
        reasons = cut.first_reasons(texts, cut.matrix.route_of_cell)
        subjects = {text: Subject("".join(cut.matrix.routes[n]), routes=[n]) for n, text in texts.items()}
        yield Doubt("missing_fixing" if quoted.lacking else "stale_rate", reasons, subjects=subjects)
