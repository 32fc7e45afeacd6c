"""Another producer's open Kafka transaction keeps us from reading a partition to its end.

Nobody can know which symbols are behind it, so every level is in doubt. A live run finds such partitions,
and the journal keeps them with each step.
"""

from collections.abc import Iterator, Sequence

import numpy as np

from streamcalc.core.checks.findings import Cut, Finding, listed
from streamcalc.core.model.records import Doubt, Verdict


def doubted(verdict: Verdict, partitions: Sequence[str]) -> Verdict:
    """For any cut, equity or futures, whatever else its checks found."""
    rows, reason = range(len(verdict.firm)), _reason(partitions)
    reasons = dict.fromkeys(rows, reason) | {n: f"{reason}; {own}" for n, own in verdict.reasons.items()}
    doubts = [Doubt("hidden_input", dict.fromkeys(rows, reason)), *verdict.doubts]
    causes = dict(verdict.doubted)
    causes["hidden_input"] = set(rows)
    return Verdict(verdict.coverage, np.zeros_like(verdict.firm), reasons, causes, doubts)


def check(cut: Cut) -> Iterator[Finding]:
    """At a close: the rates of its snap stand, even if the input has come since."""
    if cut.told.hidden_at_snap:
        reason = f"at the FX snap, {_reason(cut.told.hidden_at_snap)}"
        texts = {n: reason for n, rate in enumerate(cut.rates.rates) if rate.legs}
        yield Doubt("hidden_input", cut.first_reasons(texts, cut.matrix.route_of_cell))


def _reason(partitions: Sequence[str]) -> str:
    return f"an open transaction hides input on {listed(partitions)}"
