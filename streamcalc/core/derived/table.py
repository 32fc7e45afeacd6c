"""The kinds of derived index. `core.model.derivations` has the keys of each."""

from streamcalc.core.derived import chained
from streamcalc.core.derived.formula import Formula

FORMULAS: dict[str | None, Formula] = {
    "leveraged": Formula(chained.leveraged),
    "excess_return": Formula(chained.excess_return),
    "total_return": Formula(chained.total_return),
    "decrement": Formula(chained.decrement),
    "volatility_target": Formula(chained.volatility_target, chained.with_variances),
}
