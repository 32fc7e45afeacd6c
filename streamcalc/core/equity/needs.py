"""What a group of equity families needs prices of. The work is for each symbol, not each holding."""

from collections.abc import Iterator, Mapping
from datetime import date

from streamcalc.core.actions.announcements import Announcements, key_of
from streamcalc.core.equity.baskets.family_state import EquityFamily
from streamcalc.core.groups.needs import Need, Role, rates_between
from streamcalc.core.instants import day_start
from streamcalc.core.model.action_terms import Dividend, SpinOff
from streamcalc.core.model.events import Action
from streamcalc.core.model.members import Security


class EquityNeeds:
    def __init__(self, families: Mapping[str, EquityFamily], announcements: Announcements) -> None:
        self._families, self._announcements = families, announcements
        self._closed = min(family.closing.date for family in families.values())  # a held one is behind
        self._out_of: dict[str, list[Action]] = {}
        self._into: dict[str, list[Action]] = {}
        self._applied: set[str] = set()  # renames, by id
        for rename in filter(self._is_ours, announcements.renames):
            if rename.ex_date <= self._closed or self._is_applied(rename):
                self._applied.add(rename.id)
            self._out_of.setdefault(rename.symbol, []).append(rename)
            self._into.setdefault(rename.new_symbol, []).append(rename)

    def _is_ours(self, action: Action) -> bool:
        return action.families is None or not self._families.keys().isdisjoint(action.families)

    def _is_applied(self, action: Action) -> bool:
        key = key_of(action)
        return any(key in family.state.done for family in self._families.values())

    def of(self, members: Mapping[str, Security]) -> Iterator[Need]:
        states = [family.state for family in self._families.values()]
        untraded = {s for state in states for s, child in state.spun_off.items() if not child.first_traded}
        found: dict[tuple[Security, Role, date | None], None] = {
            (each, "child" if symbol in untraded else "member", None): None
            for symbol, each in members.items()
        }
        for reserves, as_of in {(state.reserves, state.reserves_as_of) for state in states}:
            found |= {(each.security, "reserve", as_of or date.min): None for each in reserves}
        found |= dict.fromkeys(self._of_rebalances())
        symbols = {security.symbol for security, _, _ in found}
        symbols.update(name for each in found for _, name in self._later(each[0], each[2]))
        currencies = set()
        for action in filter(self._is_ours, self._announcements.actions(self._closed, date.max)):
            if action.adds or action.symbol in symbols:
                role: Role = "child" if isinstance(action.terms, SpinOff) else "entrant"
                found |= {(each.security, role, action.ex_date): None for each in action.entrants}
                symbols.update(each.symbol for each in action.entrants)
                if isinstance(action.terms, Dividend) and action.terms.currency:
                    currencies.add(action.terms.currency)
        for security, role, as_of in found:
            former, coming = self._earlier(security.symbol, as_of), self._later(security, as_of)
            yield Need(security.symbol, role, security.exchange, None, former, coming)
        held = {security.currency for security, _, _ in found}
        indices = {index.currency for family in self._families.values() for index in family.rules.index}
        yield from rates_between(held | currencies, indices)
        yield from rates_between(currencies, held)

    def _of_rebalances(self) -> Iterator[tuple[Security, Role, date]]:
        for name, rebalances in self._announcements.rebalances(date.max).items():
            for each in rebalances if (family := self._families.get(name)) else ():
                if family and key_of(each) not in family.state.done and each.date >= family.rules.start.date:
                    as_of = each.as_of or each.date
                    yield from ((member.security, "entrant", as_of) for member in each.members)
                    yield from ((member.security, "reserve", as_of) for member in each.reserves)

    def _has_happened(self, rename: Action, as_of: date | None) -> bool:
        """By the day of a list's symbols; or, with no day, to the baskets."""
        return rename.ex_date <= as_of if as_of else rename.id in self._applied

    def _earlier(self, symbol: str, as_of: date | None) -> tuple[str, ...]:
        names, before = [], date.max
        while past := [
            r for r in self._into.get(symbol, ()) if r.ex_date < before and self._has_happened(r, as_of)
        ]:
            symbol, before = past[-1].symbol, past[-1].ex_date
            names.append(symbol)
        return tuple(names)

    def _later(self, security: Security, as_of: date | None) -> tuple[tuple[int, str], ...]:
        names, symbol, after = [], security.symbol, date.min
        while due := [
            r for r in self._out_of.get(symbol, ()) if r.ex_date > after and not self._has_happened(r, as_of)
        ]:
            symbol, after = due[0].new_symbol, due[0].ex_date
            names.append((day_start(after, security.timezone), symbol))
        return tuple(names)
