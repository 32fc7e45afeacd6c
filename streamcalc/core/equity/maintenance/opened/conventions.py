"""Works out what a dividend or an issue does to a member, once for all the families that hold it alike."""

from collections.abc import Callable, Hashable
from datetime import date
from decimal import Decimal
from typing import Any

from msgspec import Struct

from streamcalc.core.actions.policy import taxable_part
from streamcalc.core.actions.price_effects import ExAdjustment
from streamcalc.core.equity.baskets.carried_price import CarriedPrice
from streamcalc.core.equity.baskets.family_state import Declared, Done
from streamcalc.core.equity.maintenance.opened.holding import Holding, Move
from streamcalc.core.exact import ONE, ZERO
from streamcalc.core.market.barred_ticks import BarredTicks
from streamcalc.core.market.fx_rates import Rates
from streamcalc.core.market.jump_filter import JumpFilter
from streamcalc.core.model.definitions import Family, ReturnType, on_ex_date
from streamcalc.core.model.events import Action
from streamcalc.core.model.members import Security

Returns = ReturnType | None


class Effect(Struct, frozen=True):
    moves: list[Move]  # one for each index
    done: Done
    declared: Declared | None = None


class Conventions(Struct, frozen=True, eq=False):
    """The rules and the last close of some families, with nothing that could tell one from another.

    A rule that is given only these and a member's holdings has the same effect on all of those families.
    """

    rules: Family  # with no name, start, indices or review
    returns: list[Returns]  # of each index
    day: date
    rates: Rates
    barred: BarredTicks
    jumps: JumpFilter
    known: dict[Hashable, Any]  # holdings and effects; any may be forgotten

    def holding(self, carried: CarriedPrice, close: Decimal, q: str, ff: str, cf: str) -> Holding:
        """Its prices go by identity, since equal ones may be written differently. It keeps them alive."""
        if not (found := self.known.get(key := (id(carried), id(close), q, ff, cf))):
            found = self.known[key] = Holding(carried, close, Decimal(q), Decimal(ff), Decimal(cf))
        return found

    def effect(self, rule: Callable[..., Effect], *given: Hashable) -> Effect:
        if not (found := self.known.get(key := (self, rule, given))):
            found = self.known[key] = rule(self, *given)
        return found

    def ex_start(self, action: Action, security: Security) -> int:
        return self.barred.exchanges[security.exchange].date_begins(action.ex_date)

    def taken(self, by: Returns, of: Holding, ex_date: date, *, special: bool, franked: Decimal) -> Decimal:
        """The part of a member's dividend that an index takes."""
        if by == "gross":
            return ONE
        if by == "price" and not special:
            return ZERO
        rate = on_ex_date(self.rules.withholding.get(of.carried.security.country), ex_date) or ZERO
        return 1 - rate * (1 - franked)

    def tax(self, returns: Returns, holding: Holding, action: Action) -> Decimal:
        """The part that an index loses of the shares which a member hands out."""
        untaxed = 1 - taxable_part(self.rules, action.terms)
        return 1 - self.taken(returns, holding, action.ex_date, special=True, franked=untaxed)

    def as_points(self, *, special: bool) -> bool:
        return self.rules.dividends == "points" and not special

    def distributed(self, cum: Holding, adjustment: ExAdjustment) -> Holding:
        """After a payment of `-adjustment.plus` a share. With no divisor, that buys more of the member."""
        ex = cum.repriced(adjustment, self.jumps)
        return ex.times(cum.close / ex.close) if adjustment.plus and self.rules.method == "shares" else ex
