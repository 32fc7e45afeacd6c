"""The kinds of derived index. `core.model.derivations` has the keys of each."""

from streamcalc.core.derived import chained
from streamcalc.core.derived.formula import Formula
from streamcalc.core.derived.resetting import formulas as resetting

FORMULAS: dict[str | None, Formula] = {
    "leveraged": Formula(chained.leveraged),
    "excess_return": Formula(chained.excess_return),
    "total_return": Formula(chained.total_return),
    "decrement": Formula(chained.decrement, rest=("(fee)", "price")),
    "volatility_target": Formula(
        chained.volatility_target, chained.with_variances, will_stray=chained.exposures_differ
    ),
    "blend": Formula(resetting.blend, resetting.from_the_reset, needs_close=resetting.is_period_end),
    "hedged": Formula(
        resetting.hedged,
        resetting.from_the_reset,
        needs_close=resetting.is_period_end,
        rest=("(hedge)", "fx"),
    ),
    "dividend_points": Formula(
        resetting.dividend_points, stays_at_zero=False, reads_levels=False, rest=("", "dividend")
    ),
}
