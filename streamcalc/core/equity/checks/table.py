"""Every check, by when it is made, and how their findings come to a verdict."""

from collections.abc import Iterable

import numpy as np
from msgspec import Struct

from streamcalc.core.equity.checks import (
    calendars,
    coverage,
    hidden_input,
    lost_input,
    official_closes,
    price_jump,
    rates,
    unpriced,
    wrong_clock,
)
from streamcalc.core.equity.checks.findings import Check, Cut, Finding, LookAgain, Note
from streamcalc.core.equity.checks.forgotten import closes
from streamcalc.core.equity.checks.silence import halts, silent_exchanges, silent_rates
from streamcalc.core.exact import Mask
from streamcalc.core.instants import NEVER
from streamcalc.core.model.records import Doubt, DoubtCause, Verdict

AT_THE_OPEN: tuple[Check, ...] = (calendars.check_shut_days, calendars.check_end)
AT_EACH_CUT: tuple[Check, ...] = (
    wrong_clock.check,
    lost_input.check,
    silent_exchanges.check,
    halts.check_ends,
    price_jump.check,
    rates.check_jumps,
    rates.check_stale,
    silent_rates.check,
    lambda cut: cut.reviews.doubts(),
    lambda cut: cut.actions_file.doubts(),
)
AT_THE_CLOSE: tuple[Check, ...] = (
    *AT_EACH_CUT,
    hidden_input.check,
    official_closes.check_misdated,
    unpriced.check,
    closes.check,
)


class Judged(Struct, frozen=True):
    """Without new input, the verdict stands until `until`. `counted` prices count towards coverage."""

    verdict: Verdict
    notes: list[Note]
    until: int
    counted: Mask


def run(checks: Iterable[Check], cut: Cut) -> list[Finding]:
    return [finding for check in checks for finding in check(cut)]


def judge(cut: Cut) -> Judged:
    found = run(AT_THE_CLOSE if cut.is_close else AT_EACH_CUT, cut)
    doubts = [each for each in found if isinstance(each, Doubt) and each.reasons]
    uncounted = [doubt.uncounted for doubt in doubts if doubt.uncounted is not None]
    counted = coverage.counted(cut)
    priced = counted
    if (halted := halts.whole_markets(cut, counted)) is not None:
        priced = np.ones_like(counted)
        uncounted.append(~(cut.matrix.by_holding(counted) | halted))
    covered = cut.matrix.coverage(priced, np.logical_or.reduce(uncounted) if uncounted else None)
    firm = covered >= cut.rules.checks.firm_from

    unexplained = ~firm
    for doubt in doubts:
        (firm if doubt.uncounted is None else unexplained)[list(doubt.reasons)] = False
    if unexplained.any() and cut.rules.checks.switches.explains_low_coverage:
        doubts.append(coverage.doubt(cut, counted, unexplained))
    reasons: dict[int, str] = {}
    doubted: dict[DoubtCause, set[int]] = {}
    for doubt in doubts:
        doubted.setdefault(doubt.cause, set()).update(doubt.reasons)
        both = {n: f"{reasons[n]}; {doubt.reasons[n]}" for n in reasons.keys() & doubt.reasons.keys()}
        reasons |= doubt.reasons | both
    return Judged(
        Verdict(covered, firm, reasons, doubted, doubts),
        [each for each in found if isinstance(each, Note)],
        min((each.at for each in found if isinstance(each, LookAgain)), default=NEVER),
        counted,
    )
