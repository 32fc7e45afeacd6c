"""The engine's whole state as plain data. Its fields, and those of their types, are a stored format."""

from collections.abc import Iterator, Mapping
from copy import deepcopy
from datetime import date
from decimal import Decimal

from msgspec import Struct
from msgspec.structs import replace

from streamcalc.core.cuts.cut_group import CutGroup, Market, Published, TimetableState, grouped
from streamcalc.core.cuts.equity_group import EquityGroup
from streamcalc.core.cuts.futures_group import Chain, FuturesGroup
from streamcalc.core.equity.baskets import Basket
from streamcalc.core.equity.carried_price import CarriedPrice
from streamcalc.core.equity.family_state import ClosingMarket, FamilyState
from streamcalc.core.equity.fx_conversion import FxConversion, FxState
from streamcalc.core.equity.holdings_matrix import Numbering
from streamcalc.core.futures.contract_prices import ContractState
from streamcalc.core.maintenance.daily import EquityFamily
from streamcalc.core.market.announcements import Entry
from streamcalc.core.market.fx_rates import Fixings, Rates
from streamcalc.core.market.last_prices import LastPrices, SavedPrices
from streamcalc.core.model.calendars import Calendar
from streamcalc.core.model.definitions import Family
from streamcalc.core.model.events import TimedEvent
from streamcalc.core.model.members import Packed
from streamcalc.core.model.symbols import Symbols
from streamcalc.core.model.ticks import NO_TICKS, SavedTicks


class SavedBasket(Struct, frozen=True):
    """`marks` and `closes` are places in the session's lists."""

    marks: list[int]
    closes: list[int]
    shares: Packed
    free_floats: Packed
    cap_factors: Packed
    divisor: Decimal
    cash: dict[str, Decimal]
    anchor: Decimal | None


class SavedEquity(Struct, frozen=True):
    published: Published
    baskets: list[SavedBasket]
    standing: FamilyState
    closed: date
    blocker: tuple[str, date] | None


class SavedEquities(Struct, frozen=True, tag="equities", rename={"timetable": "clockwork"}):
    timetable: TimetableState
    families: dict[str, SavedEquity]
    marks: list[CarriedPrice]
    closes: list[Decimal]
    closings: dict[date, tuple[Rates, SavedPrices]]
    currencies: FxState
    cum_prices: dict[str, Decimal]


class SavedContracts(Struct, frozen=True):
    published: Published
    chain: Chain
    prices: ContractState


class SavedFutures(Struct, frozen=True, tag="futures", rename={"timetable": "clockwork"}):
    timetable: TimetableState
    families: dict[str, SavedContracts]


class Snapshot(Struct, frozen=True, rename={"groups": "sessions", "announcements": "ledger"}):
    """It holds the definitions and the calendar days in use, so it needs nothing else to be restored."""

    now: int
    since: int
    families: dict[str, Family]
    calendars: dict[str, Calendar]
    rosters: dict[str, str]  # digests of the members files
    groups: list[SavedEquities | SavedFutures]
    prices: SavedPrices
    fixings: Fixings
    announcements: dict[str, Entry]
    waiting_ticks: SavedTicks
    waiting_events: list[TimedEvent]
    retired: list[str] = []  # ids of indices that have been published and are no more

    def index_ids(self) -> set[str]:
        return {index.id for family in self.families.values() for index in family.index}.union(self.retired)

    def without_waiting(self) -> "Snapshot":
        """For a run that will read all the input after `now` for itself."""
        return replace(self, waiting_ticks=SavedTicks.of(NO_TICKS, Symbols()), waiting_events=[])


def save_group(group: CutGroup) -> SavedEquities | SavedFutures:
    if isinstance(group, FuturesGroup):
        saved = SavedContracts(group.published(group.name), group.chain, group.prices.saved())
        return SavedFutures(group.timetable(), {group.name: saved})
    assert isinstance(group, EquityGroup)
    group.settle()
    marks, closes = Numbering[CarriedPrice](), Numbering[Decimal]()

    def basket(b: Basket) -> SavedBasket:
        places = list(map(marks.__getitem__, b.marks)), list(map(closes.__getitem__, b.closes))
        return SavedBasket(*places, b.shares, b.free_floats, b.cap_factors, b.divisor, b.cash, b.anchor)

    families = {
        name: SavedEquity(
            group.published(name),
            list(map(basket, e.baskets)),
            e.standing,
            e.closing.date,
            group.blockers.get(name),
        )
        for name, e in group.equities.items()
    }
    closings = {c.date: c for c in (group.closing, *(e.closing for e in group.equities.values()))}
    return SavedEquities(
        group.timetable(),
        families,
        list(marks),
        list(closes),
        {day: (closing.rates, closing.prices.saved()) for day, closing in closings.items()},
        group.currencies.state,
        group.cum_prices,
    )


def restore_groups(
    saved: SavedEquities | SavedFutures, families: Mapping[str, Family], market: Market, now: int
) -> Iterator[CutGroup]:
    """Under today's definitions, which may have parted families that shared a session, or dropped some."""
    for alike in grouped({name: families[name] for name in saved.families if name in families}):
        group: CutGroup
        if isinstance(saved, SavedFutures):
            group = FuturesGroup(alike, market)
            group.chain = deepcopy(saved.families[group.name].chain)
            group.prices.restore(saved.families[group.name].prices)
        else:
            group = _restore_equities(saved, alike, market)
        group.restore(saved.timetable, {name: saved.families[name].published for name in alike}, now)
        yield group


def _restore_equities(saved: SavedEquities, families: dict[str, Family], market: Market) -> EquityGroup:
    group = EquityGroup(families, market)
    closings = {
        day: ClosingMarket(day, rates, LastPrices.restored(prices, market.prices.symbols))
        for day, (rates, prices) in saved.closings.items()
    }
    group.closing = closings[max(closings)]
    group.currencies = FxConversion(group.rules, deepcopy(saved.currencies))
    group.cum_prices = dict(saved.cum_prices)

    def basket(b: SavedBasket) -> Basket:
        prices = tuple(map(saved.marks.__getitem__, b.marks)), tuple(map(saved.closes.__getitem__, b.closes))
        return Basket(*prices, b.shares, b.free_floats, b.cap_factors, b.divisor, b.cash, b.anchor)

    for name, family in families.items():
        own = saved.families[name]
        baskets = list(map(basket, own.baskets))
        group.equities[name] = EquityFamily(name, family, baskets, own.standing.copy(), closings[own.closed])
        if own.blocker:
            group.blockers[name] = own.blocker
    return group
