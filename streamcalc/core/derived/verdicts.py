"""The words for a derived group's doubts. They are put together only when the doubts have changed."""

from collections import defaultdict

import numpy as np
from msgspec.structs import replace

from streamcalc.core.derived.chains import Wiring
from streamcalc.core.derived.layout import Layout, Valued
from streamcalc.core.groups.built_in_errors import BuiltInErrors
from streamcalc.core.groups.doubts import with_doubts
from streamcalc.core.model.records import Doubt, DoubtCause, Subject, Verdict


class Verdicts:
    def __init__(self, wiring: Wiring, built_in: BuiltInErrors) -> None:
        self._wiring, self._built_in = wiring, built_in
        self._last: tuple[Verdict, list[np.ndarray], list[object]] | None = None

    def of(self, valued: Valued, layout: Layout, of_legs: list[Doubt], *, with_gaps: bool) -> Verdict:
        """A close has no gaps to tell, since it has recorded them as built-in errors."""
        quotes, gaps = valued.quotes, (valued.gaps > 0) & with_gaps
        arrays: list[np.ndarray] = [quotes.doubted, quotes.why, gaps]
        others: list[object] = [layout, self._built_in.doubts, of_legs]
        if self._last and self._last[2] == others and all(map(np.array_equal, self._last[1], arrays)):
            verdict = self._last[0]
            if not np.array_equal(verdict.coverage, valued.coverage):
                verdict = replace(verdict, coverage=valued.coverage)
        else:
            doubts = self._doubts(valued, layout, of_legs, set(np.flatnonzero(gaps).tolist()))
            verdict = with_doubts(Verdict(valued.coverage, np.ones(len(gaps), bool)), doubts)
        self._last = verdict, arrays, others
        return verdict

    def _doubts(self, valued: Valued, layout: Layout, of_legs: list[Doubt], gaps: set[int]) -> list[Doubt]:
        wiring, quotes = self._wiring, valued.quotes
        found: dict[DoubtCause, Doubt] = {}
        told: dict[int, list[str]] = defaultdict(list)  # by row, for the indices that derive from it

        def add(cause: DoubtCause, row: int, text: str, subject: Subject) -> None:
            doubt = found.setdefault(cause, Doubt(cause, {}))
            if row not in doubt.reasons:
                doubt.reasons[row], doubt.subjects[text] = text, subject
                told[row].append(text)

        for row, (name, text) in layout.rate_doubts.items():
            add("interest_rate", row, text, Subject(name))
        for doubt in of_legs:
            for row, text in doubt.reasons.items():
                add(doubt.cause, row, text, doubt.subjects[text])
        for row in sorted(gaps):
            index, day = wiring.indices[row], valued.chains[row].doubted_on
            text = f"an error may be built in: on {day}, {doubted_close(index.parents)}"
            add("built_in", row, text, Subject(index.id, built_in_on=day))
        for doubt in self._built_in.doubts:
            for row, text in doubt.reasons.items():
                told[row].append(text)
        for row in (row for rows in wiring.layers for row in rows[valued.inherits[rows]].tolist()):
            for name in wiring.indices[row].parents:
                if quotes.doubted[column := wiring.column(row, name)]:
                    is_inner = column >= wiring.first_inner
                    why = "; ".join(told[wiring.row_of[name]]) if is_inner else quotes.why[column]
                    if quotes.cause[column] == "parent":
                        why = f"its parent {name} is indicative{': ' if why else ''}{why}"
                    add(quotes.cause[column], row, why, Subject(name))
        return list(found.values())


def doubted_close(parents: tuple[str, ...]) -> str:
    return f"it was chained from a close of {' or '.join(parents)} that was in doubt"
