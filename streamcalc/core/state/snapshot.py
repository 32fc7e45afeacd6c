"""The engine's whole state as plain data. Its fields, and those of their types, are a stored format."""

from collections.abc import Collection
from datetime import date
from decimal import Decimal

from msgspec import Struct, field
from msgspec.structs import replace

from streamcalc.core.actions.announcements import Announcement
from streamcalc.core.equity.baskets.carried_price import CarriedPrice
from streamcalc.core.equity.baskets.family_state import FamilyState
from streamcalc.core.equity.checks.findings import NoticesSent
from streamcalc.core.equity.valuation.fx_conversion import FxState
from streamcalc.core.futures.chain import Chain
from streamcalc.core.futures.contract_prices import ContractState
from streamcalc.core.groups.publication import Published
from streamcalc.core.market.barred_ticks import Price
from streamcalc.core.market.fx_rates import Fixings, Rates
from streamcalc.core.market.last_prices import SavedPrices
from streamcalc.core.model.calendars import Calendar
from streamcalc.core.model.catalog import Catalog, Library
from streamcalc.core.model.definitions import Family
from streamcalc.core.model.events import TimedEvent
from streamcalc.core.model.members import Packed
from streamcalc.core.model.symbols import Symbols
from streamcalc.core.model.ticks import NO_TICKS, SavedTicks
from streamcalc.core.ordering.timetable import SavedTimetable

_NO_TICKS = SavedTicks.of(NO_TICKS, Symbols())


class SavedBasket(Struct, frozen=True, rename={"carried": "marks", "kept_level": "anchor"}):
    """`carried` and `closes` are places in the group's lists."""

    carried: list[int]
    closes: list[int]
    shares: Packed
    free_floats: Packed
    cap_factors: Packed
    divisor: Decimal
    cash: dict[str, Decimal]
    kept_level: Decimal | None


class SavedEquity(Struct, frozen=True, rename={"state": "standing"}):
    published: Published
    baskets: list[SavedBasket]
    state: FamilyState
    closed: date
    blocker: tuple[str, date] | None


class SavedEquities(
    Struct, frozen=True, tag="equities", rename={"timetable": "clockwork", "carried": "marks"}
):
    timetable: SavedTimetable
    families: dict[str, SavedEquity]
    carried: list[CarriedPrice]
    closes: list[Decimal]
    closings: dict[date, tuple[Rates, SavedPrices]]
    currencies: FxState
    cum_prices: dict[str, Decimal]
    stand_ins: dict[str, Price] = {}
    told: NoticesSent = field(default_factory=NoticesSent)


class SavedContracts(Struct, frozen=True):
    published: Published
    chain: Chain
    prices: ContractState


class SavedFutures(Struct, frozen=True, tag="futures", rename={"timetable": "clockwork"}):
    timetable: SavedTimetable
    families: dict[str, SavedContracts]


class Snapshot(
    Struct, frozen=True, rename={"groups": "sessions", "announcements": "ledger", "base_members": "rosters"}
):
    """It holds the definitions and the calendar days in use, so it needs nothing else to be restored."""

    now: int
    since: int
    families: dict[str, Family]
    calendars: dict[str, Calendar]
    base_members: dict[str, str]  # digests of the members files
    groups: list[SavedEquities | SavedFutures]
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
        """Those that other families may hold."""
        shared = (g for g in self.groups if isinstance(g, SavedEquities) and g.families.keys() - families)
        return {carried.security.symbol for group in shared for carried in group.carried}.union(
            self.symbols_elsewhere
        )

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
