"""Members coming and going: rebalances, deletions and replacements."""

from collections.abc import Mapping
from datetime import date
from decimal import Decimal

from msgspec import Struct
from msgspec.structs import replace

from streamcalc.core.equity.carried_price import CarriedPrice, Step
from streamcalc.core.equity.family_state import ClosingMarket, FamilyState
from streamcalc.core.equity.price_vector import listings
from streamcalc.core.errors import CannotCalculate
from streamcalc.core.exact import ONE, ZERO, rounded
from streamcalc.core.instants import day_end, day_start
from streamcalc.core.maintenance.adjusted_basket import AdjustedBasket, Holding, rights_effect
from streamcalc.core.market.announcements import Announcements, key_of
from streamcalc.core.model.action_terms import (
    Bonus,
    Delete,
    Dividend,
    Merger,
    Rights,
    SpinOff,
    Split,
    TreasuryDividend,
)
from streamcalc.core.model.definitions import Family
from streamcalc.core.model.events import Action, Rebalance
from streamcalc.core.model.members import Member


def share_ratio(terms: Split | Bonus) -> Decimal:
    return (terms.new + (terms.held if isinstance(terms, Bonus) else 0)) / terms.held


class AdjustedFamily(Struct, frozen=True):
    """A family's open books, one for each index. All of them have the same members."""

    name: str
    family: Family
    books: list[AdjustedBasket]
    standing: FamilyState
    closing: ClosingMarket
    announcements: Announcements
    cum_prices: Mapping[str, Decimal]  # of any symbol, by the id of its rights issue

    def __contains__(self, symbol: str) -> bool:
        return symbol in self.books[0].holdings

    def rebalance(self, event: Rebalance) -> list[str]:
        """Returns what vendors should hear of."""
        by_weight = any(member.shares is None for member in event.members)
        if by_weight and self.family.method == "divisor":
            raise CannotCalculate("the method divisor needs each member's shares, not its weight")
        as_of = event.as_of or event.date
        joining = {m.symbol: self.entrant(m, as_of) for m in event.members if not self._continues(m)}
        shares = [self._frozen_shares(member, as_of) for member in event.members]
        for book in self.books:
            value, old = book.value(), book.holdings
            book.holdings = {}
            for member, count in zip(event.members, shares, strict=True):
                priced = joining.get(member.symbol) or old[member.symbol]
                holding = self._holding(
                    member, replace(priced.mark, security=member.security), priced.close, count
                )
                if by_weight:
                    if not holding.close:
                        raise CannotCalculate(f"{member.symbol} has a weight but no price yet")
                    holding.shares = (member.weight or ZERO) / (holding.close * book.fx(holding.currency))
                book.holdings[member.symbol] = holding
            book.keep_value(value)
        self.standing.leaving.clear()
        self.standing.later_shares.clear()
        self.standing.reserves, self.standing.reserves_as_of = event.reserves, as_of
        gone = (self._departure(symbol, as_of, self.closing.date) for symbol in joining)
        return [f"{event} brings in {action.symbol} despite {action}" for action in gone if action]

    def _departure(self, symbol: str, after: date, up_to: date) -> Action | None:
        """A deletion or a takeover that a review on the day `after` could not yet see."""
        actions = self._actions(symbol, after, up_to)
        return next((action for action in actions if isinstance(action.terms, Delete | Merger)), None)

    def _continues(self, member: Member) -> bool:
        holding = self.books[0].holdings.get(member.symbol)
        return holding is not None and holding.currency == member.currency

    def _holding(self, member: Member, mark: CarriedPrice, close: Decimal, shares: Decimal) -> Holding:
        places = self.family.rounding
        free_float = rounded(member.free_float, places.free_float)
        cap_factor = rounded(member.cap_factor, places.cap_factor)
        if self.family.method == "shares":
            return Holding(mark, close, shares * free_float * cap_factor)
        return Holding(mark, close, shares, free_float, cap_factor)

    def entrant(self, member: Member, as_of: date) -> Holding:
        """A new member at the previous close. If it never had a price, its own of the day `as_of` serves."""
        mark = self.last_mark(member)
        if not mark.asof and member.price:
            price, day = rounded(member.price, self.family.rounding.price), min(as_of, self.closing.date)
            asof = min(day_end(day, member.security.timezone), self.family.schedule.closes_at(day))
            mark = CarriedPrice(member.security, price, asof)
        if not mark.price:
            raise CannotCalculate(f"{member.symbol} has never been priced, and the event gives no price")
        for action in self._actions(member.symbol, date.min, self.closing.date):
            if mark.asof < (ex_start := day_start(action.ex_date, member.security.timezone)):
                mark = mark.adjusted(self._ex_step(action, mark, ex_start))
        if mark.price <= 0:
            raise CannotCalculate(f"{member.symbol} has paid out more than its last price")
        return self._holding(member, mark, mark.price, self._frozen_shares(member, as_of))

    def _ex_step(self, action: Action, cum: CarriedPrice, ex_start: int) -> Step:
        """For an entrant yet to trade ex. No index was paid, so the whole of a payment comes off."""
        match terms := action.terms:
            case Split() | Bonus():
                return Step(ex_start, 1 / share_ratio(terms))
            case TreasuryDividend():
                return Step(ex_start, terms.held / (terms.held + terms.new))
            case Dividend():
                currency = cum.security.currency
                fx = self.closing.rates.rate(terms.currency or currency, currency).value
                return Step(ex_start, ONE, -terms.amount * fx)
            case SpinOff() if terms.price:
                return Step(ex_start, ONE, -terms.price * terms.new / terms.held)
            case Rights() if effect := rights_effect(terms, cum.price, self.family.method, ex_start):
                return effect[1]
        return Step(ex_start, ONE)

    def last_mark(self, member: Member) -> CarriedPrice:
        mark = CarriedPrice(member.security, ZERO, 0)
        latest = listings(self.closing.prices, [mark], self.family).latest()
        return mark.moved(
            int(latest.asof[0]), float(latest.low[0]), float(latest.high[0]), self.family.rounding.price
        )

    def _frozen_shares(self, member: Member, as_of: date) -> Decimal:
        """After the splits, bonuses and rights since `as_of`."""
        for action in self._actions(member.symbol, self.closing.date, as_of):
            if isinstance(action.terms, Split | Bonus | Rights):
                raise CannotCalculate(f"its shares of {as_of}, which has no close, would take {action} twice")
        shares = member.shares or ZERO
        for action in self._actions(member.symbol, as_of, self.closing.date):
            if isinstance(action.terms, Split | Bonus):
                shares *= share_ratio(action.terms)
            elif isinstance(action.terms, Rights):
                own = self.standing.settled.get(key_of(action))
                cum = (own and own.cum_price) or self.cum_prices.get(action.id) or member.price or ZERO
                if effect := rights_effect(action.terms, cum, self.family.method, ex_start=0):
                    shares *= effect[0]
        return shares

    def _actions(self, symbol: str, after: date, up_to: date) -> list[Action]:
        actions = self.announcements.actions_on(symbol)
        return [a for a in actions if after < a.ex_date <= up_to and a.is_for(self.name)]

    def remove(self, symbol: str, values: list[Decimal] | None = None) -> None:
        """At its closing price. `values` are the books' from before anything came in its place."""
        for book, value in zip(self.books, values or [book.value() for book in self.books], strict=True):
            del book.holdings[symbol]
            book.keep_value(value)
        self.standing.leaving.pop(symbol, None)
        self.standing.later_shares.pop(symbol, None)

    def needs_replacing(self, symbol: str) -> bool:
        rules = self.family.actions
        if symbol in self.standing.leaving or rules.replace == "never":
            return False
        staying = len(self.books[0].holdings) - len(self.standing.leaving) - 1
        return rules.replace == "always" or staying < rules.minimum_members

    def add_reserve(self, worth: list[Decimal] | None) -> bool:
        """The best reserve joins: at `worth` in each index, or else uncapped. False if there is none."""
        as_of = self.standing.reserves_as_of or self.family.start.date
        for n, member in enumerate(self.standing.reserves):
            if member.symbol in self or self._departure(member.symbol, as_of, self.books[0].day):
                continue
            self.standing.reserves = self.standing.reserves[n + 1 :]
            entrant = self.entrant(replace(member, cap_factor=ONE), as_of)
            if not entrant.shares and not worth:
                raise CannotCalculate(f"the reserve {member.symbol} has no shares")
            for book, wanted in zip(self.books, worth or [ZERO] * len(self.books), strict=True):
                holding = book.holdings[member.symbol] = replace(entrant, shares=entrant.shares or ONE)
                if wanted and self.family.method == "divisor":
                    holding.cap_factor = wanted / book.worth(holding)
                elif wanted:
                    holding.shares *= wanted / book.worth(holding)
            return True
        return False
