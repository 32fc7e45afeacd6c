"""From a snapshot to the parts of a running engine."""

from copy import deepcopy

from streamcalc.core.actions.announcements import Announcements
from streamcalc.core.equity.baskets.basket import Basket
from streamcalc.core.equity.baskets.family_state import ClosingMarket, EquityFamily
from streamcalc.core.equity.group import EquityGroup
from streamcalc.core.futures.group import FuturesGroup
from streamcalc.core.groups.cut_group import CutGroup, grouped
from streamcalc.core.market.last_prices import LastPrices
from streamcalc.core.market.market import Market
from streamcalc.core.market.sessions import ExchangeCalendars
from streamcalc.core.model.catalog import Catalog
from streamcalc.core.model.records import Output
from streamcalc.core.model.symbols import Symbols
from streamcalc.core.ordering.waiting_input import WaitingInput
from streamcalc.core.state.snapshot import SavedBasket, SavedEquities, SavedFutures, Snapshot


def restore_market(saved: Snapshot, catalog: Catalog, symbols: Symbols) -> Market:
    prices, announcements = (
        LastPrices.restored(saved.prices, symbols),
        Announcements(saved.announcements),
    )
    exchanges = ExchangeCalendars(catalog.exchanges, catalog.library)
    for mic in saved.exchanges:
        _ = exchanges[mic]  # what was in use stays stored
    return Market(catalog.calendars, exchanges, prices, deepcopy(saved.fixings), announcements)


def restore_waiting(saved: Snapshot, symbols: Symbols) -> WaitingInput:
    waiting = WaitingInput()
    waiting.add_ticks(saved.waiting_ticks.restored(symbols))
    for timed in saved.waiting_events:
        waiting.add_event(timed, saved.now)
    return waiting


def restore_groups(snapshot: Snapshot, catalog: Catalog, market: Market, out: list[Output]) -> list[CutGroup]:
    """Under today's definitions, which may have parted families that shared a group, or dropped some."""
    groups: list[CutGroup] = []
    for saved in snapshot.groups:
        for alike in grouped(
            {name: catalog.families[name] for name in saved.families if name in catalog.families}
        ):
            if isinstance(saved, SavedFutures):
                groups.append(_futures(saved, FuturesGroup(alike, market, out)))
            else:
                groups.append(_equities(saved, EquityGroup(alike, market, out)))
            groups[-1].timetable.restore(saved.timetable, snapshot.now)
            groups[-1].publication.restore({name: saved.families[name].published for name in alike})
    return groups


def _futures(saved: SavedFutures, group: FuturesGroup) -> FuturesGroup:
    group.chain = deepcopy(saved.families[group.name].chain)
    group.prices.restore(saved.families[group.name].prices)
    return group


def _equities(saved: SavedEquities, group: EquityGroup) -> EquityGroup:
    closings = {
        day: ClosingMarket(day, rates, LastPrices.restored(prices, group.market.prices.symbols))
        for day, (rates, prices) in saved.closings.items()
    }
    group.maintenance.closing = closings[max(closings)]
    group.maintenance.cum_prices = dict(saved.cum_prices)
    group.barred.note(list(saved.stand_ins.items()))
    group.checks.restore(deepcopy(saved.told))
    group.fx.state = deepcopy(saved.currencies)

    def basket(b: SavedBasket) -> Basket:
        prices = (
            tuple(map(saved.carried.__getitem__, b.carried)),
            tuple(map(saved.closes.__getitem__, b.closes)),
        )
        return Basket(*prices, b.shares, b.free_floats, b.cap_factors, b.divisor, b.cash, b.kept_level)

    for name, rules in group.families.items():
        own = saved.families[name]
        baskets = list(map(basket, own.baskets))
        group.baskets.families[name] = EquityFamily(
            name, rules, baskets, own.state.copy(), closings[own.closed]
        )
        if own.blocker:
            group.maintenance.blockers[name] = own.blocker
    return group
