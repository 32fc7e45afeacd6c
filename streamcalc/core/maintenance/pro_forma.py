"""Takes members that a review listed through all that has happened since, as though an index had held them.

That one mechanism keeps splits, renames, share changes, deletions, takeovers, additions and spun-off
children.
"""

from collections.abc import Callable, Iterable
from datetime import date
from decimal import Decimal
from typing import Any

from msgspec import Struct
from msgspec.structs import replace

from streamcalc.core.equity.carried_price import CarriedPrice
from streamcalc.core.equity.family_state import WaitingShares
from streamcalc.core.errors import CannotCalculate
from streamcalc.core.exact import ONE, ZERO
from streamcalc.core.maintenance.actions.policy import (
    acquirer_joins,
    deletes_at_once,
    is_deferred,
    share_change_due,
    treatment_of,
)
from streamcalc.core.maintenance.adjusted_basket import (
    absorb,
    issue_effect,
    take_index_shares,
)
from streamcalc.core.maintenance.adjusted_family import AdjustedFamily
from streamcalc.core.maintenance.entrants import last_price
from streamcalc.core.market.announcements import key_of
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
)
from streamcalc.core.model.events import Action
from streamcalc.core.model.members import Member


class Listed(Struct):
    """A member with its numbers as they would now be. In a list of weights, its shares count from 1."""

    member: Member
    shares: Decimal
    free_float: Decimal
    cap_factor: Decimal
    weight: Decimal = ZERO
    parent: "Listed | None" = None  # whose weight a spun-off child shares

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
    why: str
    replaceable: bool = True
    absorbed: bool = False  # by another that is listed


class ProForma:
    """`listed` is by today's symbol. `held_on` are members that stay as they are, outside the list."""

    def __init__(
        self, family: AdjustedFamily, members: Iterable[Member], as_of: date, *, by_weight: bool = False
    ) -> None:
        self.family, self.as_of, self.by_weight = family, as_of, by_weight
        self.listed = {member.symbol: self.entry(member) for member in members}
        self.vacancies: list[Vacancy] = []
        self.waiting: dict[str, WaitingShares] = {}  # for those that were no members when the change went ex
        self.held_on: set[str] = set()

    def entry(self, member: Member) -> Listed:
        if self.by_weight:
            return Listed(member, ONE, ONE, ONE, member.weight or ZERO)
        holding = self.family.holding(member, CarriedPrice(member.security, ZERO, 0), ZERO)
        return Listed(member, holding.shares, holding.free_float, holding.cap_factor)

    def catch_up(self) -> None:
        """From `as_of` to the previous close."""
        family, closed = self.family, self.family.closing.date
        for symbol in self.listed:
            for action in family.actions(symbol, closed, self.as_of):
                if isinstance(action.terms, Split | Bonus | Rights):
                    raise CannotCalculate(
                        f"its shares of {self.as_of}, which has no close, would take {action} twice"
                    )
        for action in family.announcements.actions(self.as_of, closed):
            if action.bears_on(family.name, self.listed) and (carry := _CARRY.get(type(action.terms))):
                carry(self, action, action.terms)
            elif isinstance(action.terms, Rename) and action.bears_on(family.name, self.held_on):
                self.held_on.add(action.terms.new_symbol)

    def rename(self, old: str, new: str) -> None:
        if new in self.listed:
            raise CannotCalculate(f"it lists both {old} and {new}, which are now one company")
        self.listed = {new if symbol == old else symbol: each for symbol, each in self.listed.items()}
        self.listed[new].member = replace(self.listed[new].member, symbol=new)
        if old in self.waiting:
            self.waiting[new] = self.waiting.pop(old)

    def leave_out(
        self, symbol: str, why: object, *, replaceable: bool = True, absorbed: bool = False
    ) -> None:
        gone = self.listed.pop(symbol)
        self.vacancies.append(Vacancy(gone, str(why), replaceable, absorbed))
        if self.by_weight:
            self.listed = {other: each for other, each in self.listed.items() if each.parent is not gone}


def _issue(pro_forma: ProForma, action: Action, issue: Split | Bonus | Rights) -> None:
    family, listed = pro_forma.family, pro_forma.listed[action.symbol]
    own = family.state.done.get(key_of(action))
    cum = (own and own.cum_price) or family.cum_prices.at_close.get(action.id) or listed.member.price or ZERO
    listed.shares *= issue_effect(issue, cum, family.rules.method, ex_start=0)[0]


def _rename(pro_forma: ProForma, action: Action, rename: Rename) -> None:
    pro_forma.rename(action.symbol, rename.new_symbol)


def _share_change(pro_forma: ProForma, action: Action, change: ShareChange) -> None:
    """For an entrant. What the family did with a member's is in its state."""
    family, listed = pro_forma.family, pro_forma.listed[action.symbol]
    if key_of(action) in family.state.done or not listed.shares:
        return
    ratio = (change.shares or listed.shares) / listed.shares
    if not (due := share_change_due(family, action, change, ratio)):
        return
    if due > family.closing.date:
        pro_forma.waiting[action.symbol] = WaitingShares(due, ratio, change.free_float, str(action))
    else:
        listed.shares, listed.free_float = (
            change.shares or listed.shares,
            change.free_float or listed.free_float,
        )


def _delete(pro_forma: ProForma, action: Action, deletion: Delete) -> None:
    family = pro_forma.family
    if not _was_skipped(family, action) and (
        is_deferred(family, deletion) or deletes_at_once(family, action, deletion)
    ):
        pro_forma.leave_out(action.symbol, action)


def _merger(pro_forma: ProForma, action: Action, merger: Merger) -> None:
    family, listed, target = pro_forma.family, pro_forma.listed, pro_forma.listed[action.symbol]
    if _was_skipped(family, action):
        return
    acquirer, joins = listed.get(merger.acquirer), None
    if not acquirer and (joins := acquirer_joins(family, action, merger)):
        joining = listed[merger.acquirer] = pro_forma.entry(joins)
        joining.weight = target.weight
        if merger.ratio and not pro_forma.by_weight:
            take_index_shares(joining, target.index_shares * merger.ratio, family.rules.method)
    elif acquirer and merger.ratio and pro_forma.by_weight:
        acquirer.weight += target.weight
    elif acquirer and merger.ratio:
        places = family.rules.rounding.free_float
        absorb(acquirer, target.index_shares * merger.ratio, target.shares * merger.ratio, places)
    pro_forma.leave_out(action.symbol, action, replaceable=not joins, absorbed=acquirer is not None)


def _spin_off(pro_forma: ProForma, action: Action, spin_off: SpinOff) -> None:
    family, listed, child = pro_forma.family, pro_forma.listed, spin_off.child
    parent, ratio, treatment = (
        listed[action.symbol],
        spin_off.new / spin_off.held,
        treatment_of(family, spin_off),
    )
    if treatment == "parent_only" or _was_skipped(family, action):
        return
    own = next(
        (symbol for symbol, record in family.state.spun_off.items() if record.action == action.id), None
    )
    if own:
        joins = own in family and family.state.spun_off[own].first_traded is not None
    elif (
        child.symbol in listed or key_of(action) in family.state.done
    ):  # a company that the review could judge
        joins = False
        if child.symbol in listed and child.symbol in family and not pro_forma.by_weight:
            absorb(
                listed[child.symbol],
                parent.index_shares * ratio,
                parent.shares * ratio,
                family.rules.rounding.free_float,
            )
    else:
        joins = _entrants_child_joins(family, action, spin_off)
    if joins:
        factors = parent.free_float, parent.cap_factor
        listed[child.symbol] = Listed(
            replace(child, price=None), parent.shares * ratio, *factors, parent=parent.parent or parent
        )
    if spin_off.replaces in listed:
        pro_forma.leave_out(spin_off.replaces, action, replaceable=False)


def _entrants_child_joins(family: AdjustedFamily, action: Action, spin_off: SpinOff) -> bool:
    """It can be bought only if it has traded. One that would leave within days is not bought at all."""
    traded = last_price(family, spin_off.child.security).asof >= family.ex_start(
        action, spin_off.child.security
    )
    return traded and treatment_of(family, spin_off) == "add"


def _add(pro_forma: ProForma, action: Action, addition: Add) -> None:
    if action.symbol in pro_forma.listed or _was_skipped(pro_forma.family, action):
        return
    if pro_forma.family.rules.method == "shares":  # it was given a part of the index, and keeps that
        pro_forma.held_on.add(action.symbol)
    else:
        pro_forma.listed[action.symbol] = pro_forma.entry(addition.member)


def _was_skipped(family: AdjustedFamily, action: Action) -> bool:
    """By an operator, who kept the member. One that only came too late has happened all the same."""
    done = family.state.done.get(key_of(action))
    return done is not None and done.waived


_CARRY: dict[type, Callable[[ProForma, Action, Any], None]] = {
    Split: _issue,
    Bonus: _issue,
    Rights: _issue,
    Rename: _rename,
    ShareChange: _share_change,
    Delete: _delete,
    Merger: _merger,
    SpinOff: _spin_off,
    Add: _add,
}
