"""What an action does to a share's price, and to the number of shares."""

from decimal import Decimal

from msgspec import Struct

from streamcalc.core.exact import ONE, ZERO
from streamcalc.core.model.action_terms import Bonus, Rights, Split


class SpinOffPair(Struct, frozen=True, array_like=True):
    """Ties a parent and its child for the jump check. Amounts are for one share of the parent."""

    other: str  # the symbol of the one or the other; empty if the index does not take in a new child
    own_units: float  # what a price of 1 amounts to
    other_units: float
    cum: float  # the parent's last price
    indicative: float  # the child's part of that; 0 if none was given


class ExAdjustment(Struct, frozen=True, array_like=True, gc=False):
    """What an action does to prices before `ex_start`: when its ex-date's session began."""

    ex_start: int
    times: Decimal
    plus: Decimal = ZERO
    untaken: float = 0  # the part of the price that the market will take off as well, and the index does not
    pair: SpinOffPair | None = None

    def __call__(self, price: Decimal) -> Decimal:
        return price * self.times + self.plus


def issue_effect(
    issue: Split | Bonus | Rights, close: Decimal, method: str, ex_start: int
) -> tuple[Decimal, ExAdjustment]:
    """The factor on shares, and what happens to the price. Rights that are worth nothing at `close` do
    nothing.
    """
    missed = issue.dividend_disadvantage if method == "shares" and not isinstance(issue, Split) else ZERO
    if not isinstance(issue, Rights) and not missed:
        return issue.ratio, ExAdjustment(ex_start, 1 / issue.ratio)
    price = issue.price if isinstance(issue, Rights) else ZERO
    if price is None or price + missed >= close:
        return ONE, ExAdjustment(ex_start, ONE)
    part = issue.new / (issue.held + issue.new)  # Solactive's 1 / (BV + 1)
    adjustment = ExAdjustment(ex_start, 1 - part, (price + missed) * part)
    factor = close / adjustment(close) if method == "shares" else (issue.held + issue.new) / issue.held
    return factor, adjustment


def depends_on_price(terms: object) -> bool:
    return isinstance(terms, Rights) or (isinstance(terms, Bonus) and terms.dividend_disadvantage > 0)
