"""The engine's whole state as plain data. Its fields, and those of their types, are a stored format."""

from collections.abc import Iterator, Mapping
from copy import deepcopy
from datetime import date
from decimal import Decimal

from msgspec import Struct
from msgspec.structs import replace

from streamcalc.core.baskets import Basket
from streamcalc.core.board import Numbering
from streamcalc.core.calendars import Calendar
from streamcalc.core.contracts import ContractState
from streamcalc.core.currencies import Currencies, CurrencyState
from streamcalc.core.definitions import Family
from streamcalc.core.equities import Equities
from streamcalc.core.events import Stamped
from streamcalc.core.futures import Chain, RollingFutures
from streamcalc.core.fx import Fixings, Rates
from streamcalc.core.ledger import Entry
from streamcalc.core.marks import Mark
from streamcalc.core.members import Packed
from streamcalc.core.prices import PriceTable, SavedPrices
from streamcalc.core.session import Clockwork, Market, Published, Session, grouped
from streamcalc.core.standing import Closing, Standing
from streamcalc.core.symbols import Symbols
from streamcalc.core.ticks import NO_TICKS, SavedTicks
from streamcalc.core.upkeep import Equity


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
    standing: Standing
    closed: date
    blocker: tuple[str, date] | None


class SavedEquities(Struct, frozen=True, tag="equities"):
    clockwork: Clockwork
    families: dict[str, SavedEquity]
    marks: list[Mark]
    closes: list[Decimal]
    closings: dict[date, tuple[Rates, SavedPrices]]
    currencies: CurrencyState
    cum_prices: dict[str, Decimal]


class SavedContracts(Struct, frozen=True):
    published: Published
    chain: Chain
    prices: ContractState


class SavedFutures(Struct, frozen=True, tag="futures"):
    clockwork: Clockwork
    families: dict[str, SavedContracts]


class Snapshot(Struct, frozen=True):
    """It holds the definitions and the calendar days in use, so it needs nothing else to be restored."""

    now: int
    since: int
    families: dict[str, Family]
    calendars: dict[str, Calendar]
    rosters: dict[str, str]  # digests of the members files
    sessions: list[SavedEquities | SavedFutures]
    prices: SavedPrices
    fixings: Fixings
    ledger: dict[str, Entry]
    waiting_ticks: SavedTicks
    waiting_events: list[Stamped]
    retired: list[str] = []  # ids of indices that have been published and are no more

    def index_ids(self) -> set[str]:
        return {index.id for family in self.families.values() for index in family.index}.union(self.retired)

    def without_waiting(self) -> "Snapshot":
        """For a run that will read all the input after `now` for itself."""
        return replace(self, waiting_ticks=SavedTicks.of(NO_TICKS, Symbols()), waiting_events=[])


def save_session(session: Session) -> SavedEquities | SavedFutures:
    if isinstance(session, RollingFutures):
        saved = SavedContracts(session.published(session.name), session.chain, session.prices.saved())
        return SavedFutures(session.clockwork(), {session.name: saved})
    assert isinstance(session, Equities)
    session.settle()
    marks, closes = Numbering[Mark](), Numbering[Decimal]()

    def basket(b: Basket) -> SavedBasket:
        places = list(map(marks.__getitem__, b.marks)), list(map(closes.__getitem__, b.closes))
        return SavedBasket(*places, b.shares, b.free_floats, b.cap_factors, b.divisor, b.cash, b.anchor)

    families = {
        name: SavedEquity(
            session.published(name),
            list(map(basket, e.baskets)),
            e.standing,
            e.closing.date,
            session.blockers.get(name),
        )
        for name, e in session.equities.items()
    }
    closings = {c.date: c for c in (session.closing, *(e.closing for e in session.equities.values()))}
    return SavedEquities(
        session.clockwork(),
        families,
        list(marks),
        list(closes),
        {day: (closing.rates, closing.prices.saved()) for day, closing in closings.items()},
        session.currencies.state,
        session.cum_prices,
    )


def restore_sessions(
    saved: SavedEquities | SavedFutures, families: Mapping[str, Family], market: Market, now: int
) -> Iterator[Session]:
    """Under today's definitions, which may have parted families that shared a session, or dropped some."""
    for group in grouped({name: families[name] for name in saved.families if name in families}):
        session: Session
        if isinstance(saved, SavedFutures):
            session = RollingFutures(group, market)
            session.chain = deepcopy(saved.families[session.name].chain)
            session.prices.restore(saved.families[session.name].prices)
        else:
            session = _restore_equities(saved, group, market)
        session.restore(saved.clockwork, {name: saved.families[name].published for name in group}, now)
        yield session


def _restore_equities(saved: SavedEquities, families: dict[str, Family], market: Market) -> Equities:
    session = Equities(families, market)
    closings = {
        day: Closing(day, rates, PriceTable.restored(prices, market.prices.symbols))
        for day, (rates, prices) in saved.closings.items()
    }
    session.closing = closings[max(closings)]
    session.currencies = Currencies(session.rules, deepcopy(saved.currencies))
    session.cum_prices = dict(saved.cum_prices)

    def basket(b: SavedBasket) -> Basket:
        prices = tuple(map(saved.marks.__getitem__, b.marks)), tuple(map(saved.closes.__getitem__, b.closes))
        return Basket(*prices, b.shares, b.free_floats, b.cap_factors, b.divisor, b.cash, b.anchor)

    for name, family in families.items():
        own = saved.families[name]
        baskets = list(map(basket, own.baskets))
        session.equities[name] = Equity(name, family, baskets, own.standing.copy(), closings[own.closed])
        if own.blocker:
            session.blockers[name] = own.blocker
    return session
