"""One review, from the universe to all that it publishes."""

from collections.abc import Iterator, Sequence
from datetime import date
from decimal import Decimal

from msgspec import Struct

from streamcalc.core.errors import InputError
from streamcalc.core.exact import ZERO, exactly
from streamcalc.core.model.definitions import Family
from streamcalc.core.model.members import Member
from streamcalc.review.candidates import C, Candidate
from streamcalc.review.decisions import Decisions, listed
from streamcalc.review.proforma import as_calculated, as_member, proforma, written
from streamcalc.review.repricing import Price, repriced, warn_of_mixed_rates
from streamcalc.review.rules import Rules, Selection
from streamcalc.review.share_counts import Issues, brought_forward


class Outcome(Struct, frozen=True):
    universe: Sequence[Candidate]  # by symbol
    members: list[Member]  # heaviest first
    reserves: list[Member]  # best first
    decisions: Decisions

    @property
    def additions(self) -> list[Member]:
        current = {stock.symbol for stock in self.universe if stock.member}
        return [member for member in self.members if member.symbol not in current]

    @property
    def deletions(self) -> list[Candidate]:
        selected = {member.symbol for member in self.members}
        return [stock for stock in self.universe if stock.member and stock.symbol not in selected]

    @property
    def turnover(self) -> Decimal | None:
        """One way: the weight to be bought. None unless every current member has a `current_weight`."""
        before = {stock.symbol: stock.current_weight for stock in self.universe if stock.member}
        total = sum(filter(None, before.values()))
        if not total or None in before.values():
            return None
        changes = ((m.weight or ZERO) - (before.get(m.symbol) or ZERO) / total for m in self.members)
        return sum((change for change in changes if change > 0), ZERO)

    def decision_rows(self) -> Iterator[list[object]]:
        """A header, then a row for each security of the universe."""
        selected = {member.symbol for member in self.members}
        reasons, figures = self.decisions.reasons, self.decisions.figures
        yield ["symbol", "selected", "reason", *figures]
        for symbol in (stock.symbol for stock in self.universe):
            cells = (column.get(symbol) for column in figures.values())
            numbers = (written(cell) if isinstance(cell, Decimal) else cell for cell in cells)
            yield [symbol, symbol in selected, reasons[symbol], *numbers]


@exactly
def decide(
    family: Family,
    rules: Rules[C],
    universe: Sequence[C],
    day: date,
    prices: Sequence[Price] | None = None,
    issues: Issues | None = None,
) -> Outcome:
    """Selects on `universe` as of `day`, and weights at `prices`, or without them at the universe's own.

    `issues` are those that went ex between the two days.
    """
    universe = sorted(universe, key=lambda stock: stock.symbol)
    decisions = Decisions()
    warn_of_mixed_rates(universe, "the universe", decisions)
    selection = rules.select(universe, day, decisions)
    try:
        if not selection.members:
            reasons = listed([f"{symbol} is {why}" for symbol, why in decisions.reasons.items()], 3)
            raise InputError(f"nothing can be selected: {reasons}")
        if prices is not None:
            chosen, spare = (
                [brought_forward(s, issues or {}) for s in each]
                for each in (selection.members, selection.reserves)
            )
            selection = Selection(chosen, spare, selection.weigh)
            may_miss, jump = rules.missing_price == "selection_day", family.checks.price_jump
            selection = repriced(selection, prices, may_miss=may_miss, jump=jump, decisions=decisions)
            warn_of_mixed_rates(selection.members, "the prices file", decisions)
        members = proforma(selection, family, decisions)
    except InputError as error:
        # Nothing will be written, and the warnings often hold the cause.
        raise InputError(*error.args, *(f"warning: {warning}" for warning in decisions.warnings)) from None
    reserves = [as_member(as_calculated(s, family.rounding)) for s in selection.reserves[: rules.reserves]]
    return Outcome(universe, members, reserves, decisions)
