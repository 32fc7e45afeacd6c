"""The actions and rebalances that are still to come to a group's families."""

from collections.abc import Callable
from datetime import date
from operator import itemgetter

from streamcalc.core.actions.announcements import Announcements, key_of
from streamcalc.core.actions.family_actions import FamilyActions
from streamcalc.core.equity.baskets.family_state import EquityFamily
from streamcalc.core.groups.readings import Coming
from streamcalc.core.model.events import Action, Rebalance


class Diary:
    """Files the actions after `last_day` by symbol, so that each family looks only at its own."""

    def __init__(self, announcements: Announcements, last_day: date) -> None:
        self._announcements = announcements
        self._rebalances = announcements.rebalances(date.max)
        self._on_symbol: dict[str, list[tuple[int, Action]]] = {}
        self._adding: dict[str, list[tuple[int, Action]]] = {}  # by family
        for n, action in enumerate(announcements.actions(last_day, date.max)):
            if action.adds:
                for family in set(action.families or ()):
                    self._adding.setdefault(family, []).append((n, action))
            else:
                self._on_symbol.setdefault(action.symbol, []).append((n, action))

    def of(self, family: EquityFamily, is_shown: Callable[[Rebalance], bool] = bool) -> Coming:
        """A rebalance that is not shown does not give itself away by its entrants' actions."""
        name, done, start = family.name, family.state.done, family.rules.start.date
        due = [r for r in self._rebalances.get(name, ()) if key_of(r) not in done and r.date >= start]
        due = list(filter(is_shown, due))
        symbols = family.symbols().union(m.symbol for r in due for m in r.members) if self._on_symbol else ()
        found = [each for symbol in self._on_symbol.keys() & symbols for each in self._on_symbol[symbol]]
        found = sorted([*found, *self._adding.get(name, ())], key=itemgetter(0))
        own = FamilyActions(self._announcements, name, family.rules.checks.switches, done)
        pending = (action for _, action in found if action.is_for(name) and key_of(action) not in done)
        return Coming([action for action in pending if not own.repeated(action)], due)
