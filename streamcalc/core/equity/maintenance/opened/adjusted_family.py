"""A family while it is being maintained: what every action and rebalance works on."""

from collections.abc import Mapping
from datetime import date
from decimal import Decimal
from operator import mul

from msgspec import Struct, field
from msgspec.structs import replace

from streamcalc.core.actions.announcements import Announcements, key_of
from streamcalc.core.actions.family_actions import FamilyActions
from streamcalc.core.actions.share_counts import add_to_waiting
from streamcalc.core.equity.baskets.carried_price import CarriedPrice
from streamcalc.core.equity.baskets.family_state import ClosingMarket, Done, FamilyState, Paid
from streamcalc.core.equity.maintenance.built_in.valued_at import ValuedAt
from streamcalc.core.equity.maintenance.opened.adjusted_basket import AdjustedBasket
from streamcalc.core.equity.maintenance.opened.conventions import Conventions, Rule
from streamcalc.core.equity.maintenance.opened.holding import Holding
from streamcalc.core.exact import ZERO, rounded
from streamcalc.core.instants import local_date
from streamcalc.core.market.barred_ticks import BarredTicks, Price
from streamcalc.core.model.action_terms import Dividend, TreasuryDividend
from streamcalc.core.model.calendars import TradingDays
from streamcalc.core.model.definitions import Family
from streamcalc.core.model.events import Action
from streamcalc.core.model.members import Member
from streamcalc.core.model.records import NoticeCause


class CumPrices(Struct, frozen=True):
    """Prices from before actions went ex, by the action's id."""

    at_close: dict[str, Decimal] = {}  # of any symbol with a rights issue, since a rebalance may list it
    since_close: dict[str, Price] = {}  # of members that have had a newer one than the close


class MaintenanceDay(Struct, frozen=True):
    """What a group's families have in common on the day."""

    day: date
    days: TradingDays
    announcements: Announcements
    barred: BarredTicks
    cum_prices: CumPrices
    supposed: Mapping[str, Decimal]  # factors on entrants' prices, while an error is being sized


class AdjustedFamily(MaintenanceDay, frozen=True):
    """There is a basket for each index, and all have the same members. `notices` go to vendors."""

    name: str
    rules: Family
    conventions: Conventions
    baskets: list[AdjustedBasket]
    state: FamilyState
    closing: ClosingMarket
    notices: list[tuple[NoticeCause, str]] = []
    renamed: list[tuple[str, str]] = []
    refused: list[tuple[Action, str]] = []
    valued_at: ValuedAt = field(default_factory=ValuedAt)

    def __contains__(self, symbol: str) -> bool:
        return symbol in self.baskets[0].symbols

    def each(self, symbol: str) -> list[tuple[AdjustedBasket, Holding]]:
        return [(basket, basket[symbol]) for basket in self.baskets]

    def first(self, symbol: str) -> Holding:
        """The member's holding in the first index, for facts that are the same in every index."""
        return self.baskets[0][symbol]

    def take_effect(self, rule: Rule, action: Action) -> Done:
        """Each index takes what `rule` does to one share, for each of its own."""
        held, shares = [basket[action.symbol] for basket in self.baskets], []
        effect = self.conventions.effect(rule, action, held)
        paid = effect.done.paid
        for n, basket in enumerate(self.baskets):
            shares.append(held[n].index_shares)
            basket.put(effect.became[n].of_each(held[n]))
            if paid and effect.taken[n]:
                basket.take(held[n], effect.taken[n] * shares[n], special=paid.special)
        if declared := effect.declared:
            self.state.declared[declared.paid_as] = declared
        if not paid:
            return effect.done
        per_unit, earners = tuple(map(mul, paid.per_unit, shares)), () if paid.special else tuple(shares)
        return replace(effect.done, paid=Paid(paid.currency, paid.special, per_unit, (), earners))

    def holding(self, member: Member, carried: CarriedPrice, close: Decimal) -> Holding:
        places, shares = self.rules.rounding, member.shares or ZERO
        free_float = rounded(member.free_float, places.free_float)
        cap_factor = rounded(member.cap_factor, places.cap_factor)
        if self.rules.method == "shares":
            return Holding(carried, close, shares * free_float * cap_factor)
        return Holding(carried, close, shares, free_float, cap_factor)

    @property
    def actions(self) -> FamilyActions:
        return FamilyActions(self.announcements, self.name, self.rules.checks.switches, self.state.done)

    def pass_over(self, action: Action) -> None:
        if key_of(action) not in self.state.done:
            self.state.note(key_of(action), Done(action.ex_date))

    def as_applied(self, since: date) -> "AdjustedFamily":
        """The same family, blind to the rejected amendments of actions that it has applied `since` a day."""
        done, applied = self.state.done, self.state.applied_as.items()
        if not (kept := {key: old for key, old in applied if key in done and done[key].date > since}):
            return self
        return replace(self, announcements=self.announcements.with_versions(kept))

    def move_to_last_cum_price(self, action: Action) -> None:
        """Let each index bear the member's move since the close, up to when `action` went ex."""
        if not (price := self.cum_prices.since_close.get(action.id)):
            return
        # Solactive 3.4 reinvests at the member's last price; a divisor takes cash at the previous close.
        if isinstance(action.terms, Dividend | TreasuryDividend) and self.rules.method != "shares":
            return
        for basket, holding in self.each(action.symbol):
            carried, zone = holding.carried, holding.carried.security.timezone
            is_newer = local_date(price.asof, zone) >= local_date(carried.asof, zone)
            is_cum = 0 < carried.asof < self.barred.ex_start(action, carried.security)
            if is_newer and is_cum and price.asof > carried.floor:
                moved = replace(carried.moved(price, self.rules.rounding.price), watch=carried.watch)
                close = float(holding.close)
                # One that has jumped is left to the jump filter.
                if moved.price > 0 and not self.conventions.jumps.is_far(float(moved.price), close, close):
                    basket.write_down(replace(holding, carried=moved, close=moved.price))

    def gain(self, symbol: str, source: str, ratio: Decimal) -> None:
        """`ratio` shares of one member come for each share of another."""
        before = self.first(symbol).shares
        for basket, each in self.each(source):
            basket.add_index_shares(basket[symbol], each.index_shares * ratio, each.shares * ratio)
        add_to_waiting(self.state.waiting_shares, symbol, before, self.first(symbol).shares)

    def remove(self, symbol: str, values: list[Decimal] | None = None) -> None:
        """Removes a member at its closing price. `values` are the baskets' before a replacement joined."""
        values = values or [basket.value() for basket in self.baskets]
        for basket, value in zip(self.baskets, values, strict=True):
            del basket.holdings[symbol]
            basket.keep_value(value)
        child = self.state.spun_off.get(symbol)
        for table in self.state.by_symbol:
            table.pop(symbol, None)
        if child and child.first_traded:
            self.state.spun_off[symbol] = child
