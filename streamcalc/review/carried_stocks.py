"""Rows of a universe, as a list that actions can be taken through."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from decimal import Decimal

from msgspec.structs import replace

from streamcalc.core.actions.carrying import CarriedList, Listed
from streamcalc.core.actions.order import symbols_named
from streamcalc.core.actions.policy import NamedFamily, treatment_of
from streamcalc.core.exact import ONE, ZERO, trusted
from streamcalc.core.model.action_terms import Merger, SpinOff
from streamcalc.core.model.events import Action
from streamcalc.core.model.members import Member
from streamcalc.review.candidates import Candidate
from streamcalc.review.proforma import as_member


class CarriedStocks(CarriedList):
    """Its counts are the companies' own, whatever the family's method.

    `rows` has those that the actions name, by the symbols that they began with. `cum_prices` are by the
    action's id; without one, rights are judged at the row's own price.
    """

    def __init__(
        self,
        family: NamedFamily,
        stocks: Iterable[Candidate],
        actions: Sequence[Action],
        announced_at: Callable[[Action], int],
        cum_prices: Mapping[str, Decimal] = {},
        *,
        takes_entrants: bool = False,
    ) -> None:
        super().__init__(family, "divisor")
        self._announced_at, self._cum_prices, self.takes_entrants = announced_at, cum_prices, takes_entrants
        named = {symbol for action in actions for symbol in (*symbols_named(action), action.new_symbol)}
        named.update(member.symbol for action in actions for member in action.entrants)
        self.rows = {
            stock.symbol: Listed(as_member(stock), stock.shares or ZERO, stock.free_float or ZERO)
            for stock in stocks
            if stock.symbol in named
        }
        self.listed = dict(self.rows)

    def now(self, stock: Candidate) -> Candidate:
        """One of the stocks that it began with."""
        return as_listed(stock, self.rows[stock.symbol]) if stock.symbol in self.rows else stock

    def gone(self) -> dict[str, str]:
        """Why each has left, by the symbol that it began with."""
        why = {id(vacancy.listed): why_gone(vacancy.why) for vacancy in self.vacancies}
        return {symbol: why[id(row)] for symbol, row in self.rows.items() if id(row) in why}

    def entry(self, member: Member) -> Listed:
        return Listed(member, member.shares or ZERO, member.free_float, member.cap_factor)

    def add(self, member: Member) -> None:
        if self._family.rules.method == "divisor":
            if member.shares:
                super().add(member)
        elif member.weight and member.weight < 1:
            self._enter(Listed(member, member.shares or ONE, ONE, weight=member.weight))

    def cum_price(self, action: Action, listed: Listed) -> Decimal:
        return self._cum_prices.get(action.id) or listed.member.price or ZERO

    def announced_at(self, action: Action) -> int:
        return self._announced_at(action)

    def repriced(self, listed: Listed, ex_price: Decimal) -> None:
        listed.member = replace(listed.member, price=trusted(ex_price) or None)

    def rename(self, old: str, new: str) -> None:
        if new in self.listed:
            self.leave_out(old, f"it became {new}, which has a row of its own")
        else:
            super().rename(old, new)

    def gain(self, gainer: Listed, source: Listed, ratio: Decimal) -> None:
        if gainer.shares and gainer.free_float:  # a universe may lack them
            super().gain(gainer, source, ratio)

    def child_joins(self, action: Action, spin_off: SpinOff) -> bool:
        """To list one that is soon to leave would make it an ordinary member."""
        if child := self.listed.get(spin_off.child.symbol):
            self.gain(child, self.listed[action.symbol], spin_off.new / spin_off.held)
        return not child and treatment_of(self._family.rules, spin_off) == "add"


def as_listed(stock: Candidate, listed: Listed) -> Candidate:
    numbers = {"shares": listed.shares, "free_float": listed.free_float}
    changed = {name: trusted(now) for name, now in numbers.items() if now != (getattr(stock, name) or ZERO)}
    return replace(stock, symbol=listed.member.symbol, price=listed.member.price, **changed)


def why_gone(why: Action | str) -> str:
    if isinstance(why, str):
        return why
    if isinstance(why.terms, Merger):
        return f"it was taken over by {why.terms.acquirer} on {why.ex_date}"
    return f"it was {'deleted' if why.departs else 'replaced by a spun-off child'} on {why.ex_date}"
