"""From the parts of a running engine to a snapshot, and back."""

from collections.abc import Sequence
from copy import deepcopy

from msgspec import UNSET
from msgspec.structs import replace

from streamcalc.core.actions.announcements import Announcements
from streamcalc.core.groups.cut_group import AnyGroup
from streamcalc.core.kinds import Grouping
from streamcalc.core.market.interest_rates import InterestRates
from streamcalc.core.market.last_prices import LastPrices
from streamcalc.core.market.lost_input import Feeds
from streamcalc.core.market.market import MAIN, Market, Markets
from streamcalc.core.market.sessions import ExchangeCalendars
from streamcalc.core.model.catalog import Catalog
from streamcalc.core.model.editions import MarketSwitches
from streamcalc.core.model.reviews.stored_rules import stored_rules
from streamcalc.core.model.symbols import Symbols
from streamcalc.core.model.ticks import SavedTicks
from streamcalc.core.ordering.waiting_input import WaitingInput
from streamcalc.core.state.snapshot import SavedMarket, Snapshot


def take_snapshot(
    catalog: Catalog, markets: Markets, groups: Sequence[AnyGroup], waiting: WaitingInput
) -> Snapshot:
    """A snapshot of these parts. The engine fills in its own times and lists."""
    market = markets[MAIN]
    prices, entries = market.prices.saved(), market.announcements.entries
    others = [
        SavedMarket(
            [name for group in groups if group.market is other for name in group.families],
            other.prices.saved(),
            other.announcements.entries,
            other.fixings if other.launch else None,
            other.launch,
            other.interest_rates if other.launch and other.interest_rates.known else None,
        )
        for other in markets.values()
        if other is not market
    ]
    return Snapshot(
        0,
        0,
        {
            name: replace(family, review=stored_rules(family.review)) if family.review else family
            for name, family in catalog.families.items()
        },
        catalog.calendars,
        {},
        [group.save() for group in groups],
        prices,
        market.fixings,
        entries,
        SavedTicks.of(waiting.ticks, market.prices.symbols),
        waiting.events(),
        exchanges=dict(sorted(market.exchanges.items())),
        feeds=market.feeds.saved(),
        reviews=catalog.reviews,
        files_sent=market.files_sent,
        other_markets=[m for m in others if m.launch or (m.prices, m.announcements) != (prices, entries)]
        or UNSET,
        interest_rates=market.interest_rates if market.interest_rates.known else UNSET,
    )


def restore_markets(saved: Snapshot, catalog: Catalog, symbols: Symbols) -> Markets:
    exchanges, fixings = ExchangeCalendars(catalog.exchanges, catalog.library), deepcopy(saved.fixings)
    for mic in saved.exchanges:
        _ = exchanges[mic]  # what was in use stays stored
    launched = {market.families[0]: market for market in saved.other_markets or () if market.launch}
    readers: dict[MarketSwitches, list[str]] = {MAIN: []}
    for name, family in catalog.families.items():
        if name not in launched:
            readers.setdefault(family.checks.switches.market, []).append(name)
    markets, feeds, files_sent = Markets(), Feeds(saved.feeds, symbols), dict(saved.files_sent)
    interest_rates = deepcopy(saved.interest_rates) or InterestRates()

    def restored(source: Snapshot | SavedMarket, switches: MarketSwitches) -> Market:
        prices, known = LastPrices.restored(source.prices, symbols), Announcements(source.announcements)
        return Market(
            catalog.calendars,
            exchanges,
            prices,
            fixings,
            interest_rates,
            known,
            switches,
            feeds,
            catalog.reviews,
            files_sent=files_sent,
        )

    for switches, names in readers.items():
        markets[switches] = restored(_last_read(saved, names, switches), switches)
    for name, own in launched.items():
        if name in catalog.families:
            market = restored(own, catalog.families[name].checks.switches.market)
            rates = deepcopy(own.interest_rates) or InterestRates()
            markets[name] = replace(
                market, fixings=deepcopy(own.fixings), interest_rates=rates, launch=own.launch
            )
    return markets


def _last_read(saved: Snapshot, names: list[str], switches: MarketSwitches) -> Snapshot | SavedMarket:
    """The stored market that these families go on from.

    If some have changed edition, it is that of the others. If all have, they take their own with them.
    """
    if not saved.other_markets:
        return saved
    stored = [name for name in names if name in saved.families]
    unchanged = [name for name in stored if saved.families[name].checks.switches.market == switches]
    first = next(iter(unchanged or stored), None)
    return next((market for market in saved.other_markets if first in market.families), saved)


def restore_waiting(saved: Snapshot, symbols: Symbols) -> WaitingInput:
    waiting = WaitingInput()
    waiting.add_ticks(saved.waiting_ticks.restored(symbols))
    for timed in saved.waiting_events:
        waiting.add_event(timed, saved.now)
    return waiting


def restore_groups(snapshot: Snapshot, catalog: Catalog, grouping: Grouping) -> list[AnyGroup]:
    """Restores under today's definitions, which may have split a group or dropped families."""
    groups: list[AnyGroup] = []
    for saved in snapshot.groups:
        for group in grouping.groups_of(name for name in saved.families if name in catalog.families):
            group.restore(saved, snapshot.now)
            groups.append(group)
    return groups
