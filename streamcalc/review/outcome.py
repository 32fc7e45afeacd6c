"""One review, from the universe to all that it publishes."""

from collections.abc import Mapping, Sequence
from datetime import date
from decimal import Decimal
from operator import attrgetter

from msgspec import Struct
from msgspec.structs import replace

from streamcalc.core.errors import InputError
from streamcalc.core.exact import ONE, ZERO, exactly
from streamcalc.core.model.definitions import Family
from streamcalc.core.model.members import Member, WaitingShares
from streamcalc.review.candidates import C, Candidate
from streamcalc.review.decisions import Decisions, listed
from streamcalc.review.needed_columns import notional_counts, warning_of
from streamcalc.review.proforma import as_calculated, as_member, proforma, written
from streamcalc.review.repricing import Repricing, warn_of_mixed_rates
from streamcalc.review.rules import Rules


class Outcome(Struct, frozen=True):
    universe: Sequence[Candidate]  # by symbol
    selected: frozenset[str]  # on the selection day, by the symbols of that day
    members: list[Member]  # heaviest first
    reserves: list[Member]  # best first
    decisions: Decisions
    former: Mapping[str, str] = {}  # by a member's symbol: that of the selection day
    waiting: Mapping[
        str, WaitingShares
    ] = {}  # share changes that members have had since, and that are not due

    def selected_as(self, member: Member) -> str:
        return self.former.get(member.symbol, member.symbol)

    @property
    def additions(self) -> list[Member]:
        current = {stock.symbol for stock in self.universe if stock.member}
        return [member for member in self.members if self.selected_as(member) not in current]

    @property
    def deletions(self) -> list[Candidate]:
        return [stock for stock in self.universe if stock.member and stock.symbol not in self.selected]

    @property
    def turnover(self) -> Decimal | None:
        """One way: the weight to be bought. None unless every current member has a `current_weight`."""
        before = {stock.symbol: stock.current_weight for stock in self.universe if stock.member}
        total = sum(filter(None, before.values()))
        if not total or None in before.values():
            return None
        return self.turnover_from(
            {m.symbol: (before.get(self.selected_as(m)) or ZERO) / total for m in self.members}
        )

    def turnover_from(self, weights: Mapping[str, Decimal]) -> Decimal:
        changes = ((m.weight or ZERO) - weights.get(m.symbol, ZERO) for m in self.members)
        return sum((change for change in changes if change > 0), ZERO)

    def decision_columns(self) -> dict[str, Sequence[object]]:
        """With a cell for each security of the universe."""
        symbols = [stock.symbol for stock in self.universe]
        columns: dict[str, Sequence[object]] = {
            "symbol": symbols,
            "selected": list(map(self.selected.__contains__, symbols)),
            "reason": list(map(self.decisions.reasons.__getitem__, symbols)),
        }
        for name, figures in self.decisions.figures.items():
            columns[name] = [
                written(cell) if isinstance(cell, Decimal) else cell for cell in map(figures.get, symbols)
            ]
        return columns


@exactly
def decide(
    family: Family,
    rules: Rules[C],
    universe: Sequence[C],
    day: date,
    to_weighting_day: Repricing | None = None,
    gone: Mapping[str, str] = {},
) -> Outcome:
    """Selects on `universe` as of `day`, and weights at its prices, or as `to_weighting_day` moves them.

    `gone` says why some of its symbols no longer trade.
    """
    universe = sorted(universe, key=attrgetter("symbol"))
    decisions = Decisions()
    decisions.reasons |= {symbol: f"not eligible: {why}" for symbol, why in gone.items()}
    trading = [stock for stock in universe if stock.symbol not in gone]
    warn_of_mixed_rates(trading, "the universe", decisions)
    selection = rules.select(trading, day, decisions)
    selected = frozenset(stock.symbol for stock in selection.members)
    try:
        if not selected:
            reasons = listed([f"{symbol} is {why}" for symbol, why in decisions.reasons.items()], 3)
            raise InputError(f"nothing can be selected: {reasons}")
        selection = replace(selection, reserves=selection.reserves[: rules.reserves])
        if to_weighting_day:
            selection = to_weighting_day(selection, decisions)
            if unpriced := [stock.symbol for stock in selection.members if not stock.in_usd(ONE)]:
                raise InputError(
                    f"there is no price and usd_rate for {listed(unpriced)} on the weighting day"
                )
        members = proforma(selection, family, decisions)
    except InputError as error:
        # Nothing will be written, and the warnings often hold the cause.
        raise InputError(*error.args, *(f"warning: {warning}" for warning in decisions.warnings)) from None
    if notional := notional_counts(family, selection.members[0]):
        decisions.warn(warning_of(notional))
    reserves = list(map(as_member, as_calculated(selection.reserves, family.rounding)))
    return Outcome(universe, selected, members, reserves, decisions, selection.former, selection.waiting)
