"""Another producer's open Kafka transaction keeps us from reading a partition to its end.

Nobody can know which symbols are behind it, so every level is in doubt. A live run finds such partitions,
and the journal keeps them with each step.
"""

from collections.abc import Iterator

from streamcalc.core.equity.checks.findings import Cut, Finding
from streamcalc.core.groups.doubts import hidden_reason
from streamcalc.core.model.records import Doubt


def check(cut: Cut) -> Iterator[Finding]:
    """Doubts a close whose FX snap was taken while input was hidden, even if that input has come since."""
    if cut.sent.hidden_at_snap:
        reason = f"at the FX snap, {hidden_reason(cut.sent.hidden_at_snap)}"
        texts = {n: reason for n, rate in enumerate(cut.rates.rates) if rate.legs}
        yield Doubt("hidden_input", cut.first_reasons(texts, cut.matrix.route_of_cell))
