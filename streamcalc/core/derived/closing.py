"""What a close does to a derived group's chains, and the errors that it finds to be built into them."""

from collections import defaultdict
from datetime import date

import numpy as np
from msgspec.structs import replace

from streamcalc.core.derived.chains import Chain, Wiring
from streamcalc.core.derived.formula import Base
from streamcalc.core.derived.layout import Layout, Valued
from streamcalc.core.derived.quotes import Quotes
from streamcalc.core.derived.table import FORMULAS
from streamcalc.core.exact import ZERO, Mask, rounded
from streamcalc.core.groups.built_in_errors import BuiltInError
from streamcalc.core.groups.publication import Publication

_ERROR_PLACES = 12
_Cause = tuple[str, tuple[str, ...], str, date]  # a family, the names that a confirm may give, what, and when


class Closing:
    def __init__(self, wiring: Wiring, publication: Publication) -> None:
        self._wiring, self._rows, self._built_in = wiring, publication.rows, publication.built_in

    def started(self, chains: list[Chain], quotes: Quotes, lacking: set[str], now: int) -> list[Chain]:
        """With the parents' closes of the start date. One that is in doubt has no clean day before it."""
        wiring, started = self._wiring, []
        found: dict[_Cause, dict[int, float]] = defaultdict(dict)
        for row, (index, chain) in enumerate(zip(wiring.indices, chains, strict=True)):
            inputs = () if lacking.intersection(index.parents) else wiring.inputs(row, quotes).values()
            started.append(Chain(Base(chain.base.day, chain.base.level, tuple(inputs))))
            for name in index.parents if inputs and FORMULAS[index.kind].reads_levels else ():
                if quotes.doubted[wiring.column(row, name)]:
                    what = f"it started from a close of {name} that was in doubt"
                    found[wiring.family_of[row], (name,), what, chain.base.day][row] = 1
        self._record(found, now, is_weight=True)
        return started

    def record_gaps(self, valued: Valued, live: Mask, now: int) -> None:
        """Where the parents are firm again, and the index is not where its clean chain would be."""
        found: dict[_Cause, dict[int, float]] = defaultdict(dict)
        for row in np.flatnonzero((valued.gaps > 0) & live).tolist():
            parents, day = self._wiring.indices[row].parents, valued.chains[row].doubted_on
            assert day
            what = f"the close of {' or '.join(parents)} was in doubt"
            found[self._wiring.family_of[row], parents, what, day][row] = float(valued.gaps[row])
        self._record(found, now)

    def carried(self, valued: Valued, layout: Layout, live: Mask, now: int) -> list[Chain]:
        """The chains of the next day. Those of held families stay where they were."""
        wiring, chains = self._wiring, valued.chains.copy()
        found: dict[_Cause, dict[int, float]] = defaultdict(dict)
        agrees = ~valued.inherits & (valued.gaps == 0)
        strays: dict[_Cause, dict[int, float]] = defaultdict(dict)
        for row in np.flatnonzero(live).tolist():
            chain, inputs = chains[row], layout.inputs(row, valued.quotes)
            if chain.is_zero:
                continue
            level, error = layout.level(row, chain, inputs), chain.rate_error
            index, formula = wiring.indices[row], FORMULAS[wiring.indices[row].kind]
            base = formula.carried(layout.terms(row, chain.base), level, inputs)
            if chain.clean and chain.doubted_on and formula.will_stray and agrees[row]:
                clean = formula.carried(layout.terms(row, chain.clean), level, inputs)
                if formula.will_stray(base, clean):
                    what = f"a close of {index.parent} that was in doubt entered its volatility"
                    strays[wiring.family_of[row], index.parents, what, chain.doubted_on][row] = 1
            if not (doubted := [rate for rate in layout.rates_of(row, chain) if rate.doubt]):
                error = ZERO
            elif meant := layout.with_likely_rates(row, chain).level(inputs):
                error = rounded(error + level / meant - 1, _ERROR_PLACES)
                name = doubted[0].name
                if self._built_in.is_material(size := float(abs(error))) and not self._stands(row, name):
                    cause = wiring.family_of[row], (name,), f"the {name} rate was in doubt", layout.day
                    found[cause][row] = size
            if valued.inherits[row] and formula.reads_levels:
                chains[row] = Chain(base, chain.clean or chain.base, chain.doubted_on or layout.day, error)
            else:
                chains[row] = Chain(base, rate_error=error)
        self._record(found, now)
        self._record(strays, now, is_weight=True)
        return chains

    def record_missed(self, valued: Valued, layout: Layout, live: Mask, now: int) -> None:
        """Where a held index was to be reset at this close."""
        found: dict[_Cause, dict[int, float]] = defaultdict(dict)
        for row in np.flatnonzero(~live).tolist():
            family, chain = self._wiring.family_of[row], valued.chains[row]
            needs_close = FORMULAS[self._wiring.indices[row].kind].needs_close
            if needs_close and not chain.is_zero and needs_close(layout.terms(row, chain.base)):
                found[family, (family,), "it had no close to be reset at", layout.day][row] = 1
        self._record(found, now, is_weight=True)

    def _stands(self, row: int, name: str) -> bool:
        family = self._wiring.family_of[row]
        n = row - self._rows[family].start
        return any(error.name == name and error.sizes[n] for error in self._built_in.of(family))

    def _record(self, found: dict[_Cause, dict[int, float]], now: int, *, is_weight: bool = False) -> None:
        for (family, names, what, day), sizes in found.items():
            rows = range(self._rows[family].start, self._rows[family].stop)
            error = BuiltInError(
                name=names[0],
                aliases=names[1:],
                what=what,
                change="its chain of closes",
                day=day,
                since=now + 1,  # an earlier confirm has had its effect on the chains
                sizes=tuple(sizes.get(row, 0.0) for row in rows),
                is_weight=is_weight,
            )
            self._built_in.add(family, error)

    def confirmed(self, name: str, chains: list[Chain]) -> list[Chain]:
        """Lets the doubted closes stand, of an index, a family, or all that derive from a parent."""
        wiring, chains = self._wiring, chains.copy()
        for row, index in enumerate(wiring.indices):
            if name in (index.id, wiring.family_of[row], *index.rate_names):
                chains[row] = replace(chains[row], rate_error=ZERO)
            if name in (index.id, wiring.family_of[row], *index.parents):
                chains[row] = chains[row].trusted()
        if (own := wiring.row_of.get(name)) is not None:
            family = wiring.family_of[own]
            n, errors = own - self._rows[family].start, self._built_in.of(family)
            errors = [replace(each, sizes=(*each.sizes[:n], 0.0, *each.sizes[n + 1 :])) for each in errors]
            self._built_in.put(family, (each for each in errors if any(each.sizes)))
        return chains
