"""The engine's whole state as plain data. Its fields, and those of their types, are a stored format."""

from collections.abc import Collection

from msgspec import Struct
from msgspec.structs import replace

from streamcalc.core.actions.announcements import Announcement
from streamcalc.core.kinds import SavedGroup
from streamcalc.core.market.fx_rates import Fixings
from streamcalc.core.market.last_prices import SavedPrices
from streamcalc.core.model.calendars import Calendar
from streamcalc.core.model.catalog import Catalog, Library
from streamcalc.core.model.definitions import Family
from streamcalc.core.model.events import TimedEvent
from streamcalc.core.model.symbols import Symbols
from streamcalc.core.model.ticks import NO_TICKS, SavedTicks

_NO_TICKS = SavedTicks.of(NO_TICKS, Symbols())


class Snapshot(
    Struct, frozen=True, rename={"groups": "sessions", "announcements": "ledger", "base_members": "rosters"}
):
    """It holds the definitions and the calendar days in use, so it needs nothing else to be restored."""

    now: int
    since: int
    families: dict[str, Family]
    calendars: dict[str, Calendar]
    base_members: dict[str, str]  # digests of the members files
    groups: list[SavedGroup]
    prices: SavedPrices
    fixings: Fixings
    announcements: dict[str, Announcement]
    waiting_ticks: SavedTicks
    waiting_events: list[TimedEvent]
    retired: list[str] = []  # ids of indices that have been published and are no more
    exchanges: dict[str, Calendar] = {}  # of members, by MIC
    symbols_elsewhere: list[str] = []  # that the families of other shards may hold

    def catalog(self, library: Library) -> Catalog:
        return Catalog(self.families, self.calendars, exchanges=self.exchanges, library=library)

    def symbols_apart_from(self, families: Collection[str]) -> set[str]:
        """The symbols that families other than these may hold."""
        shared = (group.symbols() for group in self.groups if group.families.keys() - families)
        return set(self.symbols_elsewhere).union(*shared)

    def index_ids(self) -> set[str]:
        return {index.id for family in self.families.values() for index in family.index}.union(self.retired)

    def retired_without(self, kept: Collection[str]) -> list[str]:
        """`retired`, once only the families that are `kept` go on."""
        return self.retired + [
            i.id for name in sorted(self.families.keys() - kept) for i in self.families[name].index
        ]

    def without_waiting(self) -> "Snapshot":
        """For a run that will read all the input after `now` for itself."""
        return replace(self, waiting_ticks=_NO_TICKS, waiting_events=[])


EMPTY = Snapshot(0, 0, {}, {}, {}, [], SavedPrices(_NO_TICKS, {}), Fixings(), {}, _NO_TICKS, [])
