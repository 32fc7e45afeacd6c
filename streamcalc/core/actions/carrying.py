"""Takes a list of companies through actions, as though an index had held them.

A rebalance that waits, a reserve, a review's selection and a back-test's universe all go this one way. A
subclass supplies only what the actions do not say: prices, when they came, and whether a child can be bought.
"""

from abc import ABC, abstractmethod
from collections.abc import Iterable
from datetime import date
from decimal import Decimal

from msgspec import Struct
from msgspec.structs import replace

from streamcalc.core.actions.policy import (
    NamedFamily,
    acquirer_joins,
    is_deferred,
    leaves_lists,
    treatment_of,
)
from streamcalc.core.actions.price_effects import issue_effect
from streamcalc.core.actions.share_counts import absorbed, add_to_waiting, take_in, with_index_shares
from streamcalc.core.exact import ONE, ZERO, trusted
from streamcalc.core.model.action_terms import (
    Add,
    Bonus,
    Delete,
    Merger,
    Rename,
    Rights,
    ShareChange,
    SpinOff,
    Split,
    Unusable,
)
from streamcalc.core.model.events import Action
from streamcalc.core.model.members import Member, WaitingShares, counts_of


class Listed(Struct):
    """A member with its numbers as they would now be. In a list of weights, its shares count from 1."""

    member: Member
    shares: Decimal
    free_float: Decimal
    cap_factor: Decimal = ONE
    weight: Decimal = ZERO
    parent: "Listed | None" = None  # whose weight a spun-off child shares
    succeeds: "Listed | None" = None  # the target whose place an acquirer took
    has_total: bool = False  # from a share change
    has_float: bool = False

    def resize(self, change: WaitingShares) -> None:
        self.shares = trusted(self.shares * change.ratio)
        self.free_float = change.free_float or self.free_float
        self.has_total |= change.is_total
        self.has_float |= change.free_float is not None

    @property
    def index_shares(self) -> Decimal:
        return self.shares * self.free_float * self.cap_factor

    @property
    def now(self) -> Member:
        return replace(
            self.member, shares=self.shares, free_float=self.free_float, cap_factor=self.cap_factor
        )


class Vacancy(Struct, frozen=True):
    listed: Listed
    why: Action | str
    replaceable: bool = True
    absorbed: bool = False  # by another that is listed


class CarriedList(ABC):
    """`listed` is by the latest symbol. `unusable` are the actions that leave a member's numbers unknown."""

    by_weight = False
    takes_entrants = True

    def __init__(self, family: NamedFamily, method: str, float_places: int | None = None) -> None:
        self._family, self._method, self._float_places = family, method, float_places
        self.listed: dict[str, Listed] = {}
        self.vacancies: list[Vacancy] = []
        self.waiting: dict[str, WaitingShares] = {}
        self.unusable: list[tuple[Listed, Action]] = []
        self._passed_over: list[Action] = []  # on one ex-date, since their symbols were not listed

    @abstractmethod
    def entry(self, member: Member) -> Listed: ...

    @abstractmethod
    def cum_price(self, action: Action, listed: Listed) -> Decimal:
        """Its last before a split, a bonus or rights."""

    @abstractmethod
    def child_joins(self, action: Action, spin_off: SpinOff) -> bool:
        """Asked where the family's treatment adds the child."""

    @abstractmethod
    def announced_at(self, action: Action) -> int:
        """Asked of a share change, which may have to wait out a notice period."""

    def carry(self, actions: Iterable[Action], up_to: date) -> None:
        """`actions` are those that count for the family, as `FamilyActions` gives them."""
        for action in actions:
            if self.waiting:
                self._resize(self._family.days.on_or_after(action.ex_date))
            if self._passed_over and self._passed_over[0].ex_date != action.ex_date:
                self._passed_over.clear()
            if action.bears_on(self._family.name, self.listed):
                self.take(action)
            else:
                self.pass_over(action)
        self._resize(up_to)

    def pass_over(self, action: Action) -> None:
        self._passed_over.append(action)

    def take(self, action: Action) -> None:
        match terms := action.terms:
            case Split() | Bonus() | Rights():
                self._issue(action, terms)
            case Rename():
                self.rename(action.symbol, terms.new_symbol)
            case ShareChange():
                self.change_shares(action, terms)
            case Delete() if is_deferred(self._family, terms):
                self.leave_out_deferred(action.symbol, action)
            case Delete() if leaves_lists(self._family, action):
                self.leave_out(action.symbol, action)
            case Merger():
                self._merge(action, terms)
            case SpinOff() if self.takes_entrants:
                self._spin_off(action, terms)
            case Add() if self.takes_entrants and action.symbol not in self.listed:
                self.add(terms.member)
            case Unusable() if not terms.adds:
                self.unusable.append((self.listed[action.symbol], action))

    def _enter(self, listed: Listed) -> None:
        """It takes its own actions of that day, even those that were announced before it was to enter."""
        self.listed[symbol := listed.member.symbol] = listed
        for action in [each for each in self._passed_over if each.symbol == symbol and not each.adds]:
            self._passed_over.remove(action)
            if symbol in self.listed and not (listed.parent and action.departs):
                self.take(action)

    def add(self, member: Member) -> None:
        self._enter(self.entry(member))

    def _issue(self, action: Action, issue: Split | Bonus | Rights) -> None:
        listed = self.listed[action.symbol]
        factor, adjustment = issue_effect(issue, price := self.cum_price(action, listed), self._method, 0)
        listed.shares *= factor
        self.repriced(listed, adjustment(price))

    def repriced(self, listed: Listed, ex_price: Decimal) -> None:  # noqa: B027
        """For a list that keeps its own prices."""

    def rename(self, old: str, new: str) -> None:
        self.listed = {new if symbol == old else symbol: each for symbol, each in self.listed.items()}
        self.listed[new].member = replace(self.listed[new].member, symbol=new)
        if old in self.waiting:
            self.waiting[new] = self.waiting.pop(old)

    def change_shares(self, action: Action, change: ShareChange) -> None:
        if (listed := self.listed[action.symbol]).shares:
            today, announced = self._family.days.on_or_after(action.ex_date), self.announced_at(action)
            if now := take_in(self._family, self.waiting, action, change, listed.shares, today, announced):
                listed.resize(now)

    def _resize(self, day: date) -> None:
        for symbol in [symbol for symbol, change in self.waiting.items() if change.due <= day]:
            change = self.waiting.pop(symbol)
            if symbol in self.listed:
                self.listed[symbol].resize(change)

    def leave_out(
        self, symbol: str, why: Action | str, *, replaceable: bool = True, absorbed: bool = False
    ) -> None:
        gone = self.listed.pop(symbol)
        self.waiting.pop(symbol, None)
        self.vacancies.append(Vacancy(gone, why, replaceable, absorbed))
        if self.by_weight:
            self._drop_children(gone)

    def leave_out_deferred(self, symbol: str, why: Action | str) -> None:
        """It leaves only at the rebalance, so the children that it has had since get no shares."""
        self._drop_children(self.listed[symbol])
        self.leave_out(symbol, why)

    def _drop_children(self, parent: Listed) -> None:
        self.listed = {symbol: each for symbol, each in self.listed.items() if each.parent is not parent}

    def gain(self, gainer: Listed, source: Listed, ratio: Decimal) -> None:
        """`ratio` of its shares come for each share of `source`."""
        before, gained = gainer.shares, source.index_shares * ratio
        counts = absorbed(counts_of(gainer), gained, source.shares * ratio, self._float_places)
        gainer.shares, gainer.free_float, gainer.cap_factor = counts
        add_to_waiting(self.waiting, gainer.member.symbol, before, gainer.shares)

    def _merge(self, action: Action, merger: Merger) -> None:
        target, acquirer, joining = self.listed[action.symbol], self.listed.get(merger.acquirer), None
        if not acquirer and self.takes_entrants and (joins := acquirer_joins(self._family, action, merger)):
            joining = replace(self.entry(joins), weight=target.weight, succeeds=target)
            if merger.ratio and not self.by_weight:
                counts, wanted = counts_of(joining), target.index_shares * merger.ratio
                joining.shares, _, joining.cap_factor = with_index_shares(counts, wanted, self._method)
        elif acquirer and merger.ratio and self.by_weight:
            acquirer.weight += target.weight
        elif acquirer and merger.ratio:
            self.gain(acquirer, target, merger.ratio)
        self.leave_out(action.symbol, action, replaceable=not joining, absorbed=acquirer is not None)
        if joining:
            self._enter(joining)

    def _spin_off(self, action: Action, spin_off: SpinOff) -> None:
        parent, ratio = self.listed[action.symbol], spin_off.new / spin_off.held
        if treatment_of(self._family.rules, spin_off) != "parent_only" and self.child_joins(action, spin_off):
            child, factors = replace(spin_off.child, price=None), (parent.free_float, parent.cap_factor)
            self._enter(Listed(child, parent.shares * ratio, *factors, parent=parent.parent or parent))
        if spin_off.replaces in self.listed:
            self.leave_out(spin_off.replaces, action, replaceable=False)
