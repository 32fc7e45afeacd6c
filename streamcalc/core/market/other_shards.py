"""What one shard knows of the others, so that it rejects only the names that no family has."""

from collections.abc import Collection, Iterable

from streamcalc.core.actions.announcements import Announced, Announcements, symbols_brought_in
from streamcalc.core.model.catalog import Catalog
from streamcalc.core.model.currencies import may_convert_with
from streamcalc.core.model.events import Rebalance
from streamcalc.core.model.field_rules import is_pair


class OtherShards:
    """The families that other engines have, and every symbol and exchange that one of those may hold."""

    def __init__(
        self, whole: Catalog | None, own: Collection[str], symbols: Iterable[str], exchanges: Iterable[str]
    ) -> None:
        self.families = {name: f for name, f in whole.families.items() if name not in own} if whole else {}
        self.symbols = set(symbols) if self.families else set()
        self.exchanges = set(exchanges) if self.families else set()
        self._members, reserves = (whole.base_members, whole.reserves) if whole else ({}, {})
        for name, family in self.families.items():
            self.symbols.update(family.outside_parents)
            if name in self._members:
                self.symbols.update([security.symbol for security in self._members[name].securities])
                self.exchanges.update([security.exchange for security in self._members[name].securities])
            if whole and (start := whole.saved_starts.get(name)):
                self.symbols |= start.symbols
                self.exchanges |= start.exchanges
            self.symbols.update([member.symbol for member in reserves.get(name, ())])
            self.exchanges.update([member.exchange for member in reserves.get(name, ())])

    def note(self, event: Announced) -> None:
        if event.family in self.families if isinstance(event, Rebalance) else self.families:
            self.symbols |= symbols_brought_in(event)
            self.symbols.update(doubt.symbol for doubt in getattr(event, "doubts", ()))
            self.exchanges |= {member.exchange for member in event.entrants}

    def may_be_confirmed(self, name: str) -> bool:
        """Whether it is an exchange of theirs, or a derived index, or a parent or a rate of one."""
        return any(
            family.derives_with(name)
            if family.method == "derived"
            else name in self.exchanges and not family.futures and family.checks.switches.confirms_halts
            for family in self.families.values()
        )

    def may_have(self, symbol: str, announcements: Announcements) -> bool:
        """True where it cannot tell, since it knows other baskets only from their start and the events."""
        return (
            symbol in self.symbols
            or any(family.futures and family.futures.is_contract(symbol) for family in self.families.values())
            or bool(is_pair(symbol) and self._may_convert_with(symbol, announcements))
        )

    def _may_convert_with(self, pair: str, announcements: Announcements) -> bool:
        events = (entry.event for entry in announcements.entries.values() if entry.event)
        entering = {member.security.currency for event in events for member in event.entrants}
        for name, family in self.families.items():
            if not family.start.members:
                continue
            if name not in self._members:  # its members file is no longer read
                return True
            own = {security.currency for security in self._members[name].securities}
            if may_convert_with(pair, own.union(entering, (index.currency for index in family.index))):
                return True
        return False
