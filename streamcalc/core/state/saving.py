"""From a running engine to a snapshot."""

from collections.abc import Sequence
from decimal import Decimal

from msgspec.structs import replace

from streamcalc.core.equity.baskets.basket import Basket
from streamcalc.core.equity.baskets.carried_price import CarriedPrice
from streamcalc.core.equity.group import EquityGroup
from streamcalc.core.equity.valuation.holdings_matrix import Numbering
from streamcalc.core.futures.group import FuturesGroup
from streamcalc.core.groups.cut_group import CutGroup
from streamcalc.core.market.market import Market
from streamcalc.core.model.catalog import Catalog
from streamcalc.core.model.ticks import SavedTicks
from streamcalc.core.ordering.waiting_input import WaitingInput
from streamcalc.core.state.snapshot import (
    SavedBasket,
    SavedContracts,
    SavedEquities,
    SavedEquity,
    SavedFutures,
    Snapshot,
)


def take_snapshot(
    catalog: Catalog, market: Market, groups: Sequence[CutGroup], waiting: WaitingInput
) -> Snapshot:
    """All but what the engine itself keeps."""
    return Snapshot(
        0,
        0,
        {
            name: replace(family, review={}) if family.review else family
            for name, family in catalog.families.items()
        },
        catalog.calendars,
        {},
        [_equities(group) if isinstance(group, EquityGroup) else _futures(group) for group in groups],
        market.prices.saved(),
        market.fixings,
        market.announcements.entries,
        SavedTicks.of(waiting.ticks, market.prices.symbols),
        waiting.events(),
        exchanges=dict(sorted(market.exchanges.items())),
    )


def _futures(group: CutGroup) -> SavedFutures:
    assert isinstance(group, FuturesGroup)
    saved = SavedContracts(group.publication.saved(group.name), group.chain, group.prices.saved())
    return SavedFutures(group.timetable.saved(), {group.name: saved})


def _equities(group: EquityGroup) -> SavedEquities:
    group.baskets.settle()
    families, maintenance = group.baskets.families, group.maintenance
    carried, closes = Numbering[CarriedPrice](), Numbering[Decimal]()

    def basket(b: Basket) -> SavedBasket:
        places = list(map(carried.__getitem__, b.carried)), list(map(closes.__getitem__, b.closes))
        return SavedBasket(*places, b.shares, b.free_floats, b.cap_factors, b.divisor, b.cash, b.kept_level)

    saved = {
        name: SavedEquity(
            group.publication.saved(name),
            list(map(basket, family.baskets)),
            family.state,
            family.closing.date,
            maintenance.blockers.get(name),
        )
        for name, family in families.items()
    }
    closings = {c.date: c for c in (maintenance.closing, *(family.closing for family in families.values()))}
    return SavedEquities(
        group.timetable.saved(),
        saved,
        list(carried),
        list(closes),
        {day: (closing.rates, closing.prices.saved()) for day, closing in closings.items()},
        group.fx.state,
        maintenance.cum_prices,
        group.barred.stand_ins,
        group.checks.sent,
    )
