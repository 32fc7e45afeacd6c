"""From the parts of a running engine to a snapshot, and back."""

from collections.abc import Sequence
from copy import deepcopy

from msgspec.structs import replace

from streamcalc.core.actions.announcements import Announcements
from streamcalc.core.groups.cut_group import AnyGroup
from streamcalc.core.kinds import groups_of
from streamcalc.core.market.last_prices import LastPrices
from streamcalc.core.market.market import Market
from streamcalc.core.market.sessions import ExchangeCalendars
from streamcalc.core.model.catalog import Catalog
from streamcalc.core.model.records import Output
from streamcalc.core.model.symbols import Symbols
from streamcalc.core.model.ticks import SavedTicks
from streamcalc.core.ordering.waiting_input import WaitingInput
from streamcalc.core.state.snapshot import (
    Snapshot,
)


def take_snapshot(
    catalog: Catalog, market: Market, groups: Sequence[AnyGroup], waiting: WaitingInput
) -> Snapshot:
    """A snapshot of these parts. The engine fills in its own times and lists."""
    return Snapshot(
        0,
        0,
        {
            name: replace(family, review={}) if family.review else family
            for name, family in catalog.families.items()
        },
        catalog.calendars,
        {},
        [group.save() for group in groups],
        market.prices.saved(),
        market.fixings,
        market.announcements.entries,
        SavedTicks.of(waiting.ticks, market.prices.symbols),
        waiting.events(),
        exchanges=dict(sorted(market.exchanges.items())),
    )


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


def restore_groups(snapshot: Snapshot, catalog: Catalog, market: Market, out: list[Output]) -> list[AnyGroup]:
    """Restores under today's definitions, which may have split a group or dropped families."""
    groups: list[AnyGroup] = []
    for saved in snapshot.groups:
        kept = {name: catalog.families[name] for name in saved.families if name in catalog.families}
        for group in groups_of(kept, market, out):
            group.restore(saved, snapshot.now)
            groups.append(group)
    return groups
