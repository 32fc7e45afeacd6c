"""An exchange rate is old, or stands in for a fixing or a snap that has not come."""

from collections.abc import Iterator

from streamcalc.core.equity.checks.findings import Cut, Finding, LookAgain
from streamcalc.core.instants import DAY, NEVER, SECOND, day_end
from streamcalc.core.market.fx_rates import Rate
from streamcalc.core.model.records import Doubt, Subject


def check(cut: Cut) -> Iterator[Finding]:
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
        elif at >= (stale_at := _stale_at(cut, rate)):
            texts[n] = f"the rate {name} is stale"
        else:
            yield LookAgain(stale_at)
    if texts:
        reasons = cut.first_reasons(texts, cut.matrix.route_of_cell)
        subjects = {text: Subject("".join(cut.matrix.routes[n]), routes=[n]) for n, text in texts.items()}
        yield Doubt("missing_fixing" if quoted.lacking else "stale_rate", reasons, subjects=subjects)


def _stale_at(cut: Cut, rate: Rate) -> int:
    timetable, checks = cut.timetable, cut.rules.checks
    if not checks.fx_stale_seconds and checks.edition > 1:
        return NEVER
    stale_at = rate.ts + checks.fx_stale_seconds * SECOND + 1
    if rate.ts <= day_end(timetable.last_day, timetable.schedule.timezone):
        stale_at += (
            (timetable.day - timetable.last_day).days - 1
        ) * DAY  # it does not age while the family is shut
    return stale_at
