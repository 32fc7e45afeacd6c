"""Every check, in the order in which their reasons are given."""

from streamcalc.core.checks import doubtful_rate, price_jump
from streamcalc.core.checks.shape import Check, Cut

CHECKS: tuple[Check, ...] = (price_jump.check, doubtful_rate.check)


def reasons_of(cut: Cut) -> dict[int, str]:
    reasons: dict[int, str] = {}
    for doubt in (doubt for check in CHECKS for doubt in check(cut)):
        for n, text in doubt.reasons.items():
            reasons[n] = f"{reasons[n]}; {text}" if n in reasons else text
    return reasons
