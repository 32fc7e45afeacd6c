"""Which actions and rebalances are due to a family on a day, and in what order."""

from collections.abc import Iterable, Iterator
from datetime import date
from functools import cache

import numpy as np

from streamcalc.core.actions.announcements import Announcements, key_of
from streamcalc.core.equity.baskets.basket import Basket
from streamcalc.core.equity.baskets.column import Shared
from streamcalc.core.equity.baskets.family_state import EquityFamily, FamilyState
from streamcalc.core.equity.baskets.price_sheet import securities_on
from streamcalc.core.equity.maintenance.changes import Turn
from streamcalc.core.exact import Mask
from streamcalc.core.model.action_terms import DividendCorrection
from streamcalc.core.model.calendars import TradingDays
from streamcalc.core.model.events import Action, Rebalance, Withdrawal


class DueActions:
    """The actions of a day, in order, indexed so that a family finds its own without looking at the rest."""

    def __init__(self, actions: list[Action], announcements: Announcements) -> None:
        self.actions, self._turn = actions, cache(lambda n: Turn.of(actions[n], announcements))
        self.corrections = {
            n: key_of(Withdrawal("action", action.terms.corrects))
            for n, action in enumerate(actions)
            if isinstance(action.terms, DividendCorrection)
        }
        self._adds = [n for n, action in enumerate(actions) if action.adds]
        self.has_renames = any(action.new_symbol for action in actions)
        self.has_departures = any(action.departs for action in actions)
        self._on: dict[str, list[int]] = {}  # by symbol
        for n, action in enumerate(actions):
            if not action.adds:
                self._on.setdefault(action.symbol, []).append(n)
        self._marked: dict[int, tuple[Shared, Mask]] = {}  # by the identity of the shared column

    def places(self, basket: Basket) -> dict[str, int]:
        """Of the members that have an action, by symbol. The rows that baskets share are looked at once."""
        if not (on := self._on):
            return {}
        if id(shared := basket.carried.shared) not in self._marked:
            self._marked[id(shared)] = shared, np.array([s.symbol in on for s in securities_on(shared)])
        found = self._marked[id(shared)][1].take(basket.carried.rows).nonzero()[0].tolist()
        return {basket.securities[n].symbol: n for n in found}

    def own(self, name: str, state: FamilyState, symbols: Iterable[str]) -> Iterator[Turn]:
        """A correction is due to a family that took the dividend, even if the payer has left since."""
        found = [n for symbol in symbols if symbol in self._on for n in self._on[symbol]]
        if self.corrections or self._adds:
            found += [n for n, key in self.corrections.items() if key in state.done]
            found += [n for n in self._adds if self.actions[n].names(name)]
        turns = map(self._turn, sorted(found))
        return (turn for turn in turns if turn.key not in state.done and turn.action.is_for(name))


class DaySchedule:
    def __init__(self, day: date, days: TradingDays, announcements: Announcements) -> None:
        self._day, self._previous_day, self._announcements = day, days.shift(day, -1), announcements
        self._rebalances = announcements.rebalances(before=day)
        self._actions: dict[date, DueActions] = {}

    def rebalances(self, family: EquityFamily) -> list[Rebalance]:
        # A family that was held over the close of a rebalance waits for a close to value it at.
        latest = family.closing.date if family.closing.date < self._previous_day else self._day
        return [
            rebalance
            for rebalance in self._rebalances.get(family.name, ())
            if family.rules.start.date <= rebalance.date <= latest
            and key_of(rebalance) not in family.state.done
        ]

    def actions(self, family: EquityFamily) -> DueActions:
        """The actions that have gone ex since the family's last close."""
        if (closed := family.closing.date) not in self._actions:
            known = self._announcements
            self._actions[closed] = DueActions(known.actions(closed, self._day), known)
        return self._actions[closed]
