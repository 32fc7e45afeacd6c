"""Works out a dividend or a share issue once for all the families that hold its member alike.

The action is applied as usual, but to a family that has been cut down to that one member, and has nothing
left that could tell it from the others. So whatever an action reads, those families are alike in it.
"""

from collections.abc import Callable, Iterator, Mapping
from datetime import date
from decimal import Decimal

import msgspec
from msgspec import Struct
from msgspec.structs import replace

from streamcalc.core.actions.announcements import key_of
from streamcalc.core.equity.baskets.basket import Basket
from streamcalc.core.equity.baskets.carried_price import CarriedPrice
from streamcalc.core.equity.baskets.family_state import Declared, Done, EquityFamily, FamilyState
from streamcalc.core.equity.maintenance.adjusted_basket import AdjustedBasket, Holding
from streamcalc.core.equity.maintenance.adjusted_family import AdjustedFamily, CumPrices
from streamcalc.core.equity.maintenance.changes import is_of_one_member, take
from streamcalc.core.equity.maintenance.patching.patched_basket import Change
from streamcalc.core.equity.maintenance.schedule import DueActions
from streamcalc.core.exact import ONE
from streamcalc.core.model.definitions import Family, Start
from streamcalc.core.model.events import Action
from streamcalc.core.model.members import picked
from streamcalc.core.model.records import NoticeCause

_Held = tuple[CarriedPrice, Decimal, str, str, str]  # one member of a basket, in the order of its columns
_NO_START = Start(date.min)
_MOST_KNOWN = 20_000  # bounds the memory where families have little in common


class Effect(Struct, frozen=True):
    """Of one action on one family, with a change for each index."""

    turn: int  # its place among the day's actions
    key: str
    done: Done
    notices: list[tuple[NoticeCause, str]]
    changes: list[Change]
    declared: Declared | None


class SharedEffects:
    def __init__(self, cum_prices: CumPrices) -> None:
        self._cum_prices = cum_prices
        # By the rules and the close, and by how each index holds the member.
        self._known: dict[tuple[bytes, tuple[_Held, ...]], list[Effect] | None] = {}

    def of(
        self,
        family: EquityFamily,
        actions: list[Action],
        places: Mapping[str, int],
        due: DueActions,
        opened: Callable[[EquityFamily], AdjustedFamily],
    ) -> list[tuple[int, Effect]] | None:
        """In their turn, each with its member's place. None if the family must be opened whole."""
        symbols = {action.symbol for action in actions}
        if not all(map(is_of_one_member, actions)):
            return None
        if sum(len(due.on[symbol]) for symbol in symbols) != len({action.id for action in actions}):
            return None  # it takes only some of a member's actions, and so is not like the others
        rules, own = _nameless(family.rules), [places[symbol] for symbol in symbols]
        terms = msgspec.json.encode((rules, family.closing.date))
        members = zip(*(_members(basket, own) for basket in family.baskets), strict=True)
        found: list[tuple[int, Effect]] = []
        for place, held in zip(own, members, strict=True):
            try:
                effects = self._known[terms, held]
            except KeyError:
                effects = self._worked_out(opened(_cut_down(family, rules, held)), due)
                if len(self._known) < _MOST_KNOWN:
                    self._known[terms, held] = effects
            if effects is None:
                return None
            found += [(place, effect) for effect in effects]
        return sorted(found, key=lambda each: each[1].turn)

    def _worked_out(self, family: AdjustedFamily, due: DueActions) -> list[Effect] | None:
        effects, refused = [], list[tuple[Action, str]]()
        [symbol] = family.baskets[0].holdings
        for turn in due.on[symbol]:
            action = due.actions[turn]
            if action.id in self._cum_prices.since_close:  # the whole index bears that move
                return None
            before = [replace(holding) for _, holding in family.each(symbol)]
            take(family, action, refused)
            changes = [_change(action, *each) for each in zip(family.baskets, before, strict=True)]
            key, state = key_of(action), family.state
            effects.append(
                Effect(turn, key, state.done[key], family.notices.copy(), changes, state.declared.get(key))
            )
            family.notices.clear()
        return None if refused else effects


def _nameless(rules: Family) -> Family:
    indices = tuple([replace(index, id="", currency="", level=ONE) for index in rules.index])
    return replace(rules, name="", start=_NO_START, index=indices, review={})


def _members(basket: Basket, places: list[int]) -> Iterator[_Held]:
    count = len(basket.carried)
    return zip(
        map(basket.carried.__getitem__, places),
        map(basket.closes.__getitem__, places),
        picked(basket.shares, count, places),
        picked(basket.free_floats, count, places),
        picked(basket.cap_factors, count, places),
        strict=True,
    )


def _cut_down(family: EquityFamily, rules: Family, held: tuple[_Held, ...]) -> EquityFamily:
    """Its indices are in the member's currency."""
    indices = tuple(replace(index, currency=held[0][0].security.currency) for index in rules.index)
    baskets = [Basket((carried,), (close,), q, ff, cf, ONE, {}, ONE) for carried, close, q, ff, cf in held]
    return EquityFamily(family.name, replace(rules, index=indices), baskets, FamilyState(), family.closing)


def _change(action: Action, basket: AdjustedBasket, old: Holding) -> Change:
    """Takes the cash and the adjustments out of `basket`, so that the next action's are its own."""
    new, adjustments = basket.holdings[action.symbol], basket.adjustments
    basket.adjustments = []
    numbers = (
        ("shares", old.shares, new.shares),
        ("free_floats", old.free_float, new.free_float),
        ("cap_factors", old.cap_factor, new.cap_factor),
    )
    return Change(
        str(action),
        new.carried,
        new.close,
        old.index_shares * old.close,
        new.index_shares * new.close,
        basket.cash.pop(new.currency, None),
        basket.paid.pop()[1] if basket.paid else None,
        [(column, str(now)) for column, was, now in numbers if now != was],
        adjustments,
    )
