"""A rebalance's list, or a reserve, carried from its `as_of` with all that a running family knows."""

from collections.abc import Iterable, Iterator
from datetime import date, timedelta
from decimal import Decimal

from msgspec.structs import replace

from streamcalc.core.actions.announcements import key_of
from streamcalc.core.actions.carrying import CarriedList, Listed
from streamcalc.core.actions.policy import treatment_of
from streamcalc.core.actions.price_effects import depends_on_price, issue_effect
from streamcalc.core.actions.share_counts import take_in
from streamcalc.core.equity.baskets.carried_price import CarriedPrice
from streamcalc.core.equity.baskets.family_state import Leaving, SpunOff
from streamcalc.core.equity.maintenance.entrants import cum_price, hold_if_unusable, last_price
from streamcalc.core.equity.maintenance.opened.adjusted_family import AdjustedFamily
from streamcalc.core.errors import CannotCalculate
from streamcalc.core.exact import ONE, ZERO
from streamcalc.core.instants import local_date
from streamcalc.core.model.action_terms import Bonus, Merger, Rights, ShareChange, SpinOff, Split
from streamcalc.core.model.events import Action
from streamcalc.core.model.members import Member


class ProForma(CarriedList):
    """`held_on` are members that stay as they are, outside the list."""

    def __init__(
        self, family: AdjustedFamily, members: Iterable[Member], as_of: date, *, by_weight: bool = False
    ) -> None:
        super().__init__(family, family.rules.method, family.rules.rounding.free_float)
        self.family, self.as_of, self.by_weight = family.as_applied(since=as_of), as_of, by_weight
        self.listed = {member.symbol: self.entry(member) for member in members}
        self.children: dict[str, tuple[SpunOff, Leaving | None]] = {}  # of entrants
        self.held_on: set[str] = set()

    def entry(self, member: Member) -> Listed:
        if self.by_weight:
            return Listed(member, ONE, ONE, ONE, member.weight or ZERO)
        holding = self.family.holding(member, CarriedPrice(member.security, ZERO, 0), ZERO)
        return Listed(member, holding.shares, holding.free_float, holding.cap_factor)

    def take_earlier_symbols(self, up_to: date) -> None:
        """Listed under a symbol that came after `as_of`, a member would miss what was done before that."""
        for old, new in self.renames(up_to):
            if new in self.listed and old not in self.listed:
                self.rename(new, old)

    def symbol_as_of(self, symbol: str) -> str:
        for old, new in self.renames(self.family.closing.date):
            symbol = old if symbol == new else symbol
        return symbol

    def renames(self, up_to: date) -> Iterator[tuple[str, str]]:
        """The latest first, but for those into a symbol that was another company's on `as_of`."""
        actions = self.family.actions
        for old, new, action in reversed(actions.renames(self.as_of, up_to)):
            if not any(
                other.new_symbol or other.departs for other in actions.ahead_of(action, new, self.as_of)
            ):
                yield old, new

    def catch_up(self) -> None:
        """Takes the list through every action from `as_of` to the previous close."""
        family, actions, closed = self.family, self.family.actions, self.family.closing.date
        for symbol in self.listed if closed < self.as_of else ():
            for action in actions.between(closed, self.as_of, symbol):
                if isinstance(action.terms, Split | Bonus | Rights):
                    raise CannotCalculate(
                        f"its shares of {self.as_of}, which has no close, would take {action} twice"
                    )
        rules = family.rules.actions
        for symbol in (
            self.listed if rules.share_changes == "monthly" or rules.share_change_notice_days else ()
        ):
            self._recall_waiting(symbol)
        self.carry(actions.between(self.as_of, closed), closed)

    def hold_if_unusable(self) -> None:
        for listed, action in self.unusable:
            if self.listed.get(listed.member.symbol) is listed:
                hold_if_unusable(self.family, action)

    def _recall_waiting(self, symbol: str) -> None:
        """The share changes for which the family was waiting on `as_of`, or would have been."""
        family, listed = self.family, self.listed[symbol]
        actions, shares = family.actions.history(symbol, self.as_of), listed.shares
        if not (shares and any(isinstance(action.terms, ShareChange) for action in actions)):
            return
        for action in actions:  # back to the count from before them
            shares /= self._issued(action, listed)
        for action in actions:
            shares *= self._issued(action, listed)
            is_entrants = symbol not in family and key_of(action) not in family.state.done
            is_taken = is_entrants or family.actions.is_applied(action)
            if isinstance(action.terms, ShareChange) and is_taken:
                own, announced = replace(action, symbol=symbol), self.announced_at(action)
                take_in(family, self.waiting, own, action.terms, shares, self.as_of, announced)
                if (
                    (change := self.waiting.get(symbol))
                    and action.terms.shares
                    and self._has_acquired_since(action)
                ):
                    self.waiting[symbol] = replace(change, ratio=ONE, is_total=False)

    def _has_acquired_since(self, change: Action) -> bool:
        """The total then lacks the shares that were issued. The family's own count has them."""
        actions = self.family.actions
        deals = (a for a in actions.between(change.ex_date, self.as_of) if isinstance(a.terms, Merger))
        for deal in deals:
            symbols = actions.renamed([change.symbol], change.ex_date, deal.ex_date).values()
            if isinstance(terms := deal.terms, Merger) and terms.ratio and terms.acquirer in symbols:
                return True
        return False

    def _issued(self, action: Action, listed: Listed) -> Decimal:
        """The factor on shares."""
        if not isinstance(issue := action.terms, Split | Bonus | Rights):
            return ONE
        return issue_effect(issue, self.cum_price(action, listed), self.family.rules.method, ex_start=0)[0]

    def cum_price(self, action: Action, listed: Listed) -> Decimal:
        return cum_price(self.family, action, listed.member) if depends_on_price(action.terms) else ZERO

    def announced_at(self, action: Action) -> int:
        return self.family.actions.announced_at(action)

    def pass_over(self, action: Action) -> None:
        super().pass_over(action)
        if action.new_symbol and action.symbol in self.held_on:
            self.held_on.add(action.new_symbol)

    def rename(self, old: str, new: str) -> None:
        if new in self.listed:
            raise CannotCalculate(f"it lists both {old} and {new}, which are now one company")
        super().rename(old, new)
        if old in self.children:
            self.children[new] = self.children.pop(old)

    def add(self, member: Member) -> None:
        if self.family.rules.method == "shares":  # it was given a part of the index, and keeps that
            self.held_on.add(member.symbol)
        else:
            super().add(member)

    def child_joins(self, action: Action, spin_off: SpinOff) -> bool:
        family, child, spun_off = self.family, spin_off.child.symbol, self.family.state.spun_off
        if own := next((symbol for symbol, record in spun_off.items() if record.action == action.id), None):
            is_held = own in family or (not self.by_weight and _was_taken_over(family, own, action.ex_date))
            return is_held and spun_off[own].first_traded is not None
        if child not in self.listed and key_of(action) not in family.state.done:
            return _entrants_child_joins(self, action, spin_off)
        if child in self.listed and child in family and not self.by_weight:  # the review could judge it
            self.gain(self.listed[child], self.listed[action.symbol], spin_off.new / spin_off.held)
        return False


def _was_taken_over(family: AdjustedFamily, child: str, born: date) -> bool:
    """Whether a child was taken over. The list then holds it until that day, so that its acquirer gains."""
    actions = family.actions.between(born, family.closing.date, child)
    return any(isinstance(a.terms, Merger) and key_of(a) in family.state.done for a in actions)


def _entrants_child_joins(pro_forma: ProForma, action: Action, spin_off: SpinOff) -> bool:
    """It can be bought only if it has traded, and it is if its treatment would still keep it.

    Only its last price is known, so it is taken to have traded in every session from the ex-date to that.
    """
    family, child = pro_forma.family, spin_off.child.security
    for old, new in reversed(list(pro_forma.renames(family.closing.date))):
        child = replace(child, symbol=new) if child.symbol == old else child
    if (priced := last_price(family, child).asof) < family.barred.ex_start(action, child):
        return False
    last, sessions = local_date(priced, child.timezone), family.barred.exchanges[child.exchange]
    since = (action.ex_date + timedelta(n) for n in range((last - action.ex_date).days))
    traded = [*(day for day in since if not sessions.is_shut_on(day)), last]
    leaving = None
    if treatment_of(family.rules, spin_off) == "add_then_remove":
        leaving = Leaving(family.rules.actions.spin_off_days - len(traded), last)
        if leaving.days_left <= 0:
            return False
    pro_forma.children[spin_off.child.symbol] = SpunOff(action.id, action.ex_date, traded[0]), leaving
    return True
