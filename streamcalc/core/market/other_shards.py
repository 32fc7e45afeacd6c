"""What one shard knows of the others, so that it rejects only the names that no family has."""

from collections.abc import Collection, Iterable

from streamcalc.core.actions.announcements import Announced, symbols_brought_in
from streamcalc.core.model.catalog import Catalog
from streamcalc.core.model.currencies import in_major
from streamcalc.core.model.field_rules import is_pair


class OtherShards:
    """The families that other engines have, and every symbol that one of those may hold."""

    def __init__(self, whole: Catalog | None, own: Collection[str], symbols: Iterable[str]) -> None:
        self.families = {name: f for name, f in whole.families.items() if name not in own} if whole else {}
        self.symbols = set(symbols) if self.families else set()
        securities = {
            s
            for name in self.families
            if whole and name in whole.base_members
            for s in whole.base_members[name].securities
        }
        self.symbols |= {security.symbol for security in securities}
        self._currencies = {in_major(security.currency)[0] for security in securities}
        self._currencies |= {index.currency for family in self.families.values() for index in family.index}

    def note(self, event: Announced) -> None:
        if self.families:
            self.symbols |= symbols_brought_in(event)

    def may_have(self, symbol: str) -> bool:
        return (
            symbol in self.symbols
            or any(family.futures and family.futures.is_contract(symbol) for family in self.families.values())
            or bool(is_pair(symbol) and {symbol[:3], symbol[3:]} <= {*self._currencies, "USD"})
        )
