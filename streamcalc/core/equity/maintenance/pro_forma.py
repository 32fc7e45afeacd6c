"""Takes members that a review listed through all that has happened since, as though an index had held them.

That one mechanism keeps splits, renames, share changes, deletions, takeovers, additions and spun-off
children.
"""

from collections.abc import Callable, Iterable, Iterator
from datetime import date, timedelta
from decimal import Decimal
from typing import Any

from msgspec import Struct
from msgspec.structs import replace

from streamcalc.core.actions.announcements import key_of
from streamcalc.core.actions.order import precedes
from streamcalc.core.actions.policy import (
    acquirer_joins,
    deletes_at_once,
    is_deferred,
    treatment_of,
)
from streamcalc.core.actions.price_effects import depends_on_price, issue_effect
from streamcalc.core.equity.baskets.carried_price import CarriedPrice
from streamcalc.core.equity.baskets.family_state import Leaving, SpunOff, WaitingShares
from streamcalc.core.equity.maintenance.actions.share_changes import take_in
from streamcalc.core.equity.maintenance.adjusted_basket import absorb, take_index_shares
from streamcalc.core.equity.maintenance.adjusted_family import AdjustedFamily
from streamcalc.core.equity.maintenance.entrants import cum_price, history, last_price
from streamcalc.core.errors import CannotCalculate
from streamcalc.core.exact import ONE, ZERO, trusted
from streamcalc.core.instants import local_date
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
        self.waiting: dict[str, WaitingShares] = {}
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
        family = self.family
        for action in reversed(family.announcements.renames):
            if self.as_of < action.ex_date <= up_to and action.is_for(family.name):
                assert isinstance(action.terms, Rename)
                others = family.actions(action.terms.new_symbol, self.as_of, action.ex_date)
                earlier = (a for a in others if a.ex_date < action.ex_date or precedes(a, action))
                if not any(isinstance(other.terms, Rename | Delete | Merger) for other in earlier):
                    yield action.symbol, action.terms.new_symbol

    def catch_up(self) -> None:
        """Takes the list through every action from `as_of` to the previous close."""
        family, closed = self.family, self.family.closing.date
        for symbol in self.listed:
            for action in family.actions(symbol, closed, self.as_of):
                if isinstance(action.terms, Split | Bonus | Rights):
                    raise CannotCalculate(
                        f"its shares of {self.as_of}, which has no close, would take {action} twice"
                    )
        for symbol in self.listed if family.rules.actions.share_changes == "monthly" else ():
            self._recall_waiting(symbol)
        for action in family.announcements.actions(self.as_of, closed):
            self._resize(family.days.on_or_after(action.ex_date) if self.waiting else closed)
            if action.bears_on(family.name, self.listed) and (carry := _CARRY.get(type(action.terms))):
                carry(self, action, action.terms)
            elif isinstance(action.terms, Rename) and action.bears_on(family.name, self.held_on):
                self.held_on.add(action.terms.new_symbol)
        self._resize(closed)

    def _recall_waiting(self, symbol: str) -> None:
        """The share changes for which the family was waiting on `as_of`."""
        family, listed = self.family, self.listed[symbol]
        actions, shares = history(family, symbol, self.as_of), listed.shares
        if not (shares and any(isinstance(action.terms, ShareChange) for action in actions)):
            return
        for action in actions:  # back to the count from before them
            shares /= _issued(family, action, listed)
        for action in actions:
            shares *= _issued(family, action, listed)
            done = family.state.done.get(key_of(action))
            if isinstance(action.terms, ShareChange) and done and not done.skipped:
                take_in(
                    family, self.waiting, replace(action, symbol=symbol), action.terms, shares, self.as_of
                )

    def _resize(self, day: date) -> None:
        for symbol in [symbol for symbol, change in self.waiting.items() if change.due <= day]:
            change = self.waiting.pop(symbol)
            if symbol in self.listed:
                self.listed[symbol].resize(change)

    def rename(self, old: str, new: str) -> None:
        if new in self.listed:
            raise CannotCalculate(f"it lists both {old} and {new}, which are now one company")
        self.listed = {new if symbol == old else symbol: each for symbol, each in self.listed.items()}
        self.listed[new].member = replace(self.listed[new].member, symbol=new)
        for table in list[dict[str, Any]]((self.waiting, self.children)):
            if old in table:
                table[new] = table.pop(old)

    def leave_out(
        self, symbol: str, why: object, *, replaceable: bool = True, absorbed: bool = False
    ) -> None:
        gone = self.listed.pop(symbol)
        self.vacancies.append(Vacancy(gone, str(why), replaceable, absorbed))
        if self.by_weight:
            self._drop_children(gone)

    def leave_out_deferred(self, symbol: str, why: object) -> None:
        """It leaves only at the rebalance, so the children that it has had since `as_of` get no shares."""
        self._drop_children(self.listed[symbol])
        self.leave_out(symbol, why)

    def _drop_children(self, parent: Listed) -> None:
        self.listed = {symbol: each for symbol, each in self.listed.items() if each.parent is not parent}


def _issue(pro_forma: ProForma, action: Action, issue: Split | Bonus | Rights) -> None:
    listed = pro_forma.listed[action.symbol]
    listed.shares *= _issued(pro_forma.family, action, listed)


def _issued(family: AdjustedFamily, action: Action, listed: Listed) -> Decimal:
    """The factor on shares."""
    if not isinstance(issue := action.terms, Split | Bonus | Rights):
        return ONE
    cum = cum_price(family, action, listed.member) if depends_on_price(issue) else ZERO
    return issue_effect(issue, cum, family.rules.method, ex_start=0)[0]


def _rename(pro_forma: ProForma, action: Action, rename: Rename) -> None:
    pro_forma.rename(action.symbol, rename.new_symbol)


def _share_change(pro_forma: ProForma, action: Action, change: ShareChange) -> None:
    family, listed = pro_forma.family, pro_forma.listed[action.symbol]
    if listed.shares and not _was_skipped(family, action):
        today = family.days.on_or_after(action.ex_date)
        if now := take_in(family, pro_forma.waiting, action, change, listed.shares, today):
            listed.resize(now)


def _delete(pro_forma: ProForma, action: Action, deletion: Delete) -> None:
    family = pro_forma.family
    if _was_skipped(family, action):
        return
    if is_deferred(family, deletion):
        pro_forma.leave_out_deferred(action.symbol, action)
    elif deletes_at_once(family, action, deletion):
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
        treatment_of(family.rules, spin_off),
    )
    if treatment == "parent_only" or _was_skipped(family, action):
        return
    own = next(
        (symbol for symbol, record in family.state.spun_off.items() if record.action == action.id), None
    )
    if own:
        is_held = own in family or (not pro_forma.by_weight and _was_taken_over(family, own, action.ex_date))
        joins = is_held and family.state.spun_off[own].first_traded is not None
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
        joins = _entrants_child_joins(pro_forma, action, spin_off)
    if joins:
        factors = parent.free_float, parent.cap_factor
        listed[child.symbol] = Listed(
            replace(child, price=None), parent.shares * ratio, *factors, parent=parent.parent or parent
        )
    if spin_off.replaces in listed:
        pro_forma.leave_out(spin_off.replaces, action, replaceable=False)


def _was_taken_over(family: AdjustedFamily, child: str, born: date) -> bool:
    """Whether a child was taken over. The list then holds it until that day, so that its acquirer gains."""
    actions = family.actions(child, born, family.closing.date)
    return any(isinstance(a.terms, Merger) and key_of(a) in family.state.done for a in actions)


def _entrants_child_joins(pro_forma: ProForma, action: Action, spin_off: SpinOff) -> bool:
    """It can be bought only if it has traded, and it is if its treatment would still keep it.

    Only its last price is known, so it is taken to have traded in every session from the ex-date to that.
    """
    family, child = pro_forma.family, spin_off.child.security
    for old, new in reversed(list(pro_forma.renames(family.closing.date))):
        child = replace(child, symbol=new) if child.symbol == old else child
    if (priced := last_price(family, child).asof) < family.ex_start(action, child):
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


def _add(pro_forma: ProForma, action: Action, addition: Add) -> None:
    if action.symbol in pro_forma.listed or _was_skipped(pro_forma.family, action):
        return
    if pro_forma.family.rules.method == "shares":  # it was given a part of the index, and keeps that
        pro_forma.held_on.add(action.symbol)
    else:
        pro_forma.listed[action.symbol] = pro_forma.entry(addition.member)


def _was_skipped(family: AdjustedFamily, action: Action) -> bool:
    """Whether an operator skipped the action. One that merely came too late still counts for the list."""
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
