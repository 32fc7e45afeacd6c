"""The engine's whole state as plain data. Its fields, and those of their types, are a stored format."""

from collections.abc import Callable, Collection

from msgspec import UNSET, Struct, UnsetType
from msgspec.structs import replace

from streamcalc.core.actions.announcements import Announcement
from streamcalc.core.kinds import SavedGroup
from streamcalc.core.market.feed_gaps import SavedFeed
from streamcalc.core.market.fx_rates import Fixings
from streamcalc.core.market.interest_rates import InterestRates
from streamcalc.core.market.last_prices import SavedPrices
from streamcalc.core.market.market import Launch
from streamcalc.core.model.calendars import Calendar
from streamcalc.core.model.catalog import Catalog, Library
from streamcalc.core.model.definitions import Family
from streamcalc.core.model.events import TimedEvent
from streamcalc.core.model.field_rules import Lasting
from streamcalc.core.model.reviews.timetables import ReviewTimetable
from streamcalc.core.model.ticks import SavedTicks


class SavedMarket(Struct, frozen=True, omit_defaults=True, rename={"announcements": "ledger"}):
    """The prices and announcements that `families` read in place of the snapshot's own."""

    families: list[str]
    prices: SavedPrices
    announcements: Lasting[dict[str, Announcement]]
    # Only where it is a launched family's own.
    fixings: Fixings | None = None
    launch: Launch | None = None
    interest_rates: InterestRates | None = None


class Snapshot(
    Struct, frozen=True, rename={"groups": "sessions", "announcements": "ledger", "base_members": "rosters"}
):
    """It holds the definitions and the calendar days in use, so it needs nothing else to be restored."""

    now: int
    since: int
    families: Lasting[dict[str, Family]]
    calendars: Lasting[dict[str, Calendar]]
    base_members: dict[str, str]  # digests of the members files
    groups: list[SavedGroup]
    prices: SavedPrices
    fixings: Fixings
    announcements: Lasting[dict[str, Announcement]]
    waiting_ticks: SavedTicks
    waiting_events: list[TimedEvent]
    retired: list[str] = []  # ids of indices that have been published and are no more
    exchanges: Lasting[dict[str, Calendar]] = {}  # of members, by MIC
    symbols_elsewhere: list[str] = []  # that the families of other shards may hold
    exchanges_elsewhere: list[str] = []  # and where those are listed
    feeds: dict[str, SavedFeed] = {}  # live ones, by name
    reviews: dict[str, ReviewTimetable] = {}  # by family
    files_sent: dict[str, int] = {}  # when the last of each kind was
    # These two are written only if a family was launched, or its edition keeps other input than the latest.
    other_markets: list[SavedMarket] | UnsetType = UNSET
    screened: bool | UnsetType = UNSET
    interest_rates: InterestRates | UnsetType = UNSET  # written only if there are any

    @property
    def screens_clock(self) -> bool:
        """Whether the run rejects mistimed ticks.

        That is done as a partition is read, before any family sees it, so it belongs to the run, and every
        new run does it. Earlier releases did not if no family had the switch, and their journals must audit.
        """
        if self.screened is not UNSET:
            return self.screened
        return not self.families or any(f.checks.switches.screens_clock for f in self.families.values())

    def market_of(self, name: str) -> SavedMarket:
        """The prices and announcements that a family reads."""
        own = (market for market in self.other_markets or () if name in market.families)
        return next(own, None) or SavedMarket([name], self.prices, self.announcements)

    def with_announcements(self, change: Callable[[str, Announcement], Announcement]) -> "Snapshot":
        """A copy in which `change` has been made to each announcement, in every market."""

        def changed(entries: dict[str, Announcement]) -> dict[str, Announcement]:
            return {key: change(key, entry) for key, entry in entries.items()}

        others = [
            replace(each, announcements=changed(each.announcements)) for each in self.other_markets or ()
        ]
        return replace(self, announcements=changed(self.announcements), other_markets=others or UNSET)

    def catalog(self, library: Library) -> Catalog:
        return Catalog(
            self.families, self.calendars, exchanges=self.exchanges, library=library, reviews=self.reviews
        )

    def symbols_apart_from(self, families: Collection[str]) -> set[str]:
        """The symbols that families other than these may hold."""
        shared = (group.symbols() for group in self.groups if group.families.keys() - families)
        return set(self.symbols_elsewhere).union(*shared)

    def exchanges_apart_from(self, families: Collection[str]) -> set[str]:
        """The exchanges on which families other than these may have members."""
        return {*self.exchanges_elsewhere, *(self.exchanges if self.families.keys() - families else ())}

    def index_ids(self) -> set[str]:
        return {index.id for family in self.families.values() for index in family.index}.union(self.retired)

    def retired_without(self, kept: Collection[str]) -> list[str]:
        """`retired`, once only the families that are `kept` go on."""
        return self.retired + [
            i.id for name in sorted(self.families.keys() - kept) for i in self.families[name].index
        ]

    def for_another_run(self) -> "Snapshot":
        """That run cannot restate our closes, so it need not carry a month of them."""
        return replace(self.without_waiting(), groups=[group.for_another_run() for group in self.groups])

    def without_waiting(self) -> "Snapshot":
        """For a run that will read all the input after `now` for itself."""
        return replace(self, waiting_ticks=SavedTicks(), waiting_events=[])


EMPTY = Snapshot(0, 0, {}, {}, {}, [], SavedPrices(SavedTicks(), {}), Fixings(), {}, SavedTicks(), [])
