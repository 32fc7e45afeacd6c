"""A family that goes on from a saved close of its own, such as a back-test's, joins a run.

It keeps that close's prices and announcements as a market of its own, which all later input reaches too. So
it goes on exactly as it would have, and nothing that it brings is seen by another family, on any shard. Once
it has joined, the run's own state has all of this.
"""

from collections.abc import Iterator
from copy import deepcopy
from datetime import date

import numpy as np
from msgspec.structs import replace

from streamcalc.core.actions.announcements import Announcement, Announcements, date_of, symbols_brought_in
from streamcalc.core.actions.filing import file
from streamcalc.core.kinds import SavedGroup
from streamcalc.core.market.interest_rates import InterestRates
from streamcalc.core.market.last_prices import CELLS, LastPrices, SavedPrices
from streamcalc.core.market.market import Launch
from streamcalc.core.model.catalog import Catalog, SavedStart
from streamcalc.core.model.definitions import Family
from streamcalc.core.model.events import Action, TimedEvent, Withdrawal
from streamcalc.core.model.symbols import Symbols
from streamcalc.core.model.ticks import FX
from streamcalc.core.state.snapshot import EMPTY, SavedMarket, Snapshot


def launch_state(saved: Snapshot, name: str, since: int) -> Snapshot:
    """One family of `saved`, with a market of its own. It has had all of its input up to `since`."""
    own, group = saved.market_of(name), _group(saved, name)
    base = own.launch.start if own.launch else saved.families[name].start
    launch = Launch(since, saved.now, base)
    rates = own.interest_rates if own.launch else saved.interest_rates
    return replace(
        EMPTY,
        now=saved.now,
        families={name: saved.families[name]},
        calendars=saved.calendars,
        base_members={key: digest for key, digest in saved.base_members.items() if key == name},
        groups=[replace(group, families={name: group.families[name]})],
        exchanges=saved.exchanges,
        reviews={key: days for key, days in saved.reviews.items() if key == name},
        other_markets=[
            SavedMarket(
                [name], own.prices, own.announcements, own.fixings or saved.fixings, launch, rates or None
            )
        ],
    )


def saved_start(saved: Snapshot, name: str) -> SavedStart:
    """From a launch's state, or from the one that a replay saved at a close."""
    launch = saved.market_of(name).launch
    since = launch.since if launch and launch.saved_at == saved.now else saved.now
    state = launch_state(saved, name, since)
    return SavedStart(
        state, since, last_close(state, name), _symbols(state, name), frozenset(saved.exchanges)
    )


def state_of(start: SavedStart) -> Snapshot:
    assert isinstance(start.state, Snapshot)
    return start.state


def last_close(saved: Snapshot, name: str) -> date:
    return _group(saved, name).timetable.last_day


def _group(saved: Snapshot, name: str) -> SavedGroup:
    return next(group for group in saved.groups if name in group.families)


def _symbols(state: Snapshot, name: str) -> frozenset[str]:
    """Those that it holds, or is due to."""
    closed, events = last_close(state, name), (e.event for e in state.market_of(name).announcements.values())
    coming = (symbols_brought_in(event) for event in events if event and date_of(event) >= closed)
    return frozenset(_group(state, name).symbols().union(*coming))


def first_time(catalog: Catalog) -> int:
    """Where a new run begins: at the first saved close, if every family has one."""
    starts = (catalog.saved_starts.get(name) for name in catalog.families)
    return min((start.since if start else 0 for start in starts), default=0)


def with_launched(running: Snapshot, catalog: Catalog) -> Snapshot:
    """`running`, with each family of `catalog` that it lacks and that has a saved start."""
    for name, family in catalog.families.items():
        if name not in running.families and (start := catalog.saved_starts.get(name)):
            state = state_of(start)
            running = replace(
                running,
                families=running.families | {name: family},
                base_members=running.base_members | state.base_members,
                groups=[*running.groups, *state.groups],
                exchanges=state.exchanges | running.exchanges,
                other_markets=[*(running.other_markets or ()), _caught_up(name, family, start, running)],
            )
    return running


def _caught_up(name: str, family: Family, start: SavedStart, running: Snapshot) -> SavedMarket:
    """The family's market, with what the run has heard and it has not."""
    own = state_of(start).market_of(name)
    known, fixings = Announcements(own.announcements), deepcopy(own.fixings)
    refuses = family.checks.switches.market.refuses_duplicates
    for key, entry in _news(own, start, running):
        event = entry.event or Withdrawal("action", key.partition(" ")[2])
        file(known, TimedEvent(entry.ts, entry.at, event, entry.origin), event, refuses_duplicates=refuses)
        if key not in own.announcements:  # an amended action keeps the place of its first version
            known.backdate(TimedEvent(entry.first, entry.at, event, entry.origin), event)
    assert fixings
    fixings.take_from(running.fixings, start.since)
    rates = deepcopy(own.interest_rates) or InterestRates()
    rates.take_from(running.interest_rates or InterestRates())
    prices = _later_prices(own.prices, running.prices, start.since)
    return replace(own, prices=prices, announcements=known.entries, fixings=fixings, interest_rates=rates)


def _news(own: SavedMarket, start: SavedStart, running: Snapshot) -> Iterator[tuple[str, Announcement]]:
    """The run's actions for the days after the saved close, and its later word on the family's own."""
    for key, theirs in running.announcements.items():
        ours = own.announcements.get(key)
        events = [entry.event for entry in (ours, theirs) if entry and isinstance(entry.event, Action)]
        if any(date_of(event) > start.last_close for event in events):
            yield key, theirs


def clashes(name: str, start: SavedStart, running: Snapshot) -> Iterator[str]:
    """Ids under which the run and the saved state have actions that cannot both stand."""
    own = state_of(start).market_of(name)
    for key, entry in _news(own, start, running):
        ours, theirs = own.announcements.get(key), entry.event
        if not (ours and isinstance(mine := ours.event, Action) and isinstance(theirs, Action)):
            continue
        is_another = mine.symbol != theirs.symbol or (
            mine.ex_date <= start.last_close and entry.ts >= ours.ts
        )
        if is_another and not start.symbols.isdisjoint((mine.symbol, theirs.symbol)):
            yield (
                f"its saved state has {mine}, of {mine.ex_date}, but the run has {theirs}, of "
                f"{theirs.ex_date}; one id cannot name both, so mend the back-test's DATA and run it again"
            )


def _later_prices(own: SavedPrices, running: SavedPrices, since: int) -> SavedPrices:
    """What is stamped after `since`, any order that lasts beyond it, and the rates that it never had."""
    symbols = Symbols()
    table = LastPrices.restored(own, symbols)
    for saved in filter(None, (running.last, running.earlier)):
        ticks = saved.restored(symbols)
        table.make_room()
        is_new_rate = (ticks.kind == FX) & (table.ts[ticks.slot.astype(np.int64) * CELLS + FX] == 0)
        if len(ticks := ticks[(ticks.ts > since) | is_new_rate]):
            table.update(ticks)
    for symbol, override in running.overrides.items():
        if max(override.ts, override.until or 0) > since:
            table.override(symbol, override)
    for symbol, confirm in running.confirms.items():
        if max(confirm.ts, confirm.until or 0) > since:
            table.confirm(symbol, confirm)
    table.mistimed |= {symbol: each for symbol, each in running.mistimed.items() if each.arrived > since}
    return replace(table.saved(), rate_seconds=own.rate_seconds | running.rate_seconds)
