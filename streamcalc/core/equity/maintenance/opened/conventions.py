"""Works out what a dividend or an issue does to one share, once for all the families that take it alike."""

from collections.abc import Callable, Hashable
from datetime import date
from decimal import Decimal

from msgspec import Struct

from streamcalc.core.actions.policy import taxable_part
from streamcalc.core.actions.price_effects import ExAdjustment
from streamcalc.core.equity.baskets.family_state import ClosingMarket, Declared, Done
from streamcalc.core.equity.maintenance.opened.holding import Holding
from streamcalc.core.exact import ONE, ZERO
from streamcalc.core.market.barred_ticks import BarredTicks
from streamcalc.core.market.jump_filter import JumpFilter
from streamcalc.core.model.definitions import ActionRules, ByExDate, ReturnType, on_ex_date
from streamcalc.core.model.editions import Switches
from streamcalc.core.model.events import Action

Returns = ReturnType | None


class Effect(Struct, frozen=True):
    """Of an action on one share. Each list has an entry for each index."""

    became: list[Holding]
    taken: list[Decimal]  # of a dividend, in the member's currency
    done: Done  # whose `paid` is for one index share
    declared: Declared | None = None


class Conventions(Struct, frozen=True):
    """The rules and the last close of some families, with nothing that could tell one from another.

    A rule that is given only these and one share of a member has the same effect on all of those families.
    """

    method: str
    actions: ActionRules
    withholding: dict[str, ByExDate]
    returns: list[Returns]  # of each index
    closing: ClosingMarket
    switches: Switches
    barred: BarredTicks
    jumps: JumpFilter
    known: dict[Hashable, tuple[Effect, list[Holding]]] = {}  # with the holdings, to keep their prices alive

    def effect(self, rule: "Rule", action: Action, held: list[Holding]) -> Effect:
        """Prices are known by their identity, since equal ones may be written differently."""
        key = rule, action, *[(id(each.carried), id(each.close), each.paid) for each in held]
        if not (found := self.known.get(key)):
            one_share = [each.with_counts((ONE, ONE, ONE)) for each in held]
            found = self.known[key] = rule(self, action, one_share), held
        return found[0]

    def taken(self, by: Returns, of: Holding, ex_date: date, *, special: bool, franked: Decimal) -> Decimal:
        """The part of a member's dividend that an index takes."""
        if by == "gross":
            return ONE
        if by == "price" and not special:
            return ZERO
        rate = on_ex_date(self.withholding.get(of.carried.security.country), ex_date) or ZERO
        return 1 - rate * (1 - franked)

    def tax(self, returns: Returns, holding: Holding, action: Action) -> Decimal:
        """The part that an index loses of the shares which a member hands out."""
        untaxed = 1 - taxable_part(self.actions, action.terms)
        return 1 - self.taken(returns, holding, action.ex_date, special=True, franked=untaxed)

    def distributed(self, cum: Holding, adjustment: ExAdjustment) -> Holding:
        """After a payment of `-adjustment.plus` a share. With no divisor, that buys more of the member."""
        ex = cum.repriced(adjustment, self.jumps)
        return ex.times(cum.close / ex.close) if adjustment.plus and self.method == "shares" else ex


Rule = Callable[[Conventions, Action, list[Holding]], Effect]
