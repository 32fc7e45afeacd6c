"""Daily prices for a running calculator, whose hours and members are known by what its workers have told."""

import asyncio
from collections.abc import Iterable, Sequence
from contextlib import suppress
from dataclasses import replace
from datetime import date, time
from functools import cache

from streamcalc.core.errors import InputError
from streamcalc.core.instants import at_local
from streamcalc.core.model.definitions import DayHours
from streamcalc.core.model.events import Action, Confirm, Rebalance, TimedEvent, Withdrawal
from streamcalc.desk.commands.listening import count_shards, surveyed
from streamcalc.desk.files.bearing import Bearing, Told
from streamcalc.desk.files.earlier import Entry
from streamcalc.desk.files.planning import Planner
from streamcalc.desk.situation.shards import Shards
from streamcalc.formats.daily_prices.close_times import CloseTimes, Hours
from streamcalc.formats.definitions.calendar_library import exchange_calendar
from streamcalc.formats.event_files.price_tables import adjusted_among, advice, strangers_in
from streamcalc.formats.events.single_event import read_event
from streamcalc.importers.known_files import KnownFile, closes_found
from streamcalc.logs.log import Log

_TRIES = 15
NO_HOURS = "daily prices are stamped by the hours of the indices, which no worker has told yet"


@cache
def _hours(timezone: str, clocks: tuple[time, ...]) -> Hours:
    return lambda day: DayHours(*(at_local(day, clock, timezone) for clock in clocks))


def close_times(bearing: Bearing) -> CloseTimes | None:
    """None until a worker has reported."""
    groups = {name: family.group for name, family in bearing.families.items()}
    if not (hours := {name: _hours(g.timezone, g.hours) for name, g in groups.items() if g.hours}):
        return None
    times = CloseTimes(hours, exchange_calendar)
    for symbol, families in bearing.held.items():
        for name in families:
            times.add(name, symbol, bearing.exchanges.get(symbol, ""))
    for name, family in bearing.families.items():
        for symbol in family.sources.symbols:
            times.add(name, symbol)
        if family.group.futures_root:
            times.add_contracts(name, family.group.futures_root)
    return times


async def reported_close_times(log: Log, remedy: str) -> CloseTimes:
    """Waits a while, since a calculator may have been started only just now."""
    for tries_left in reversed(range(_TRIES)):
        shards, told = Shards(), Told()
        if await count_shards(log):
            async with surveyed(log, shards, members=told.hear, actions=told.hear) as gone:
                is_told = bool(gone) or all(report.is_described for report in shards.reports)
            if (is_told or not tries_left) and (times := close_times(Bearing(shards, list(told.values())))):
                return times
        await asyncio.sleep(1)
    raise InputError(f"{NO_HOURS}; {remedy}")


class DailyFiles:
    """Of `files` that are sent together, after the `entries` in the log."""

    def __init__(self, planner: Planner, files: Sequence[KnownFile], entries: Iterable[Entry]) -> None:
        self._planner, self._times = planner, None
        self._events: list[TimedEvent] = []
        if any(file.prices is not None for file in files):
            self._times = close_times(planner.bearing)
            self._events = [TimedEvent(entry.ts, 0, entry.event) for entry in entries]
            for event in (event for file in files if file.prices is None for event in file.events):
                with suppress(InputError):
                    if event.get("type") in ("action", "rebalance", "confirm"):
                        ts, read = read_event({"ts": planner.stamps.now // 10**6} | event)
                        if isinstance(read, Action | Rebalance | Confirm | Withdrawal):
                            self._events.append(TimedEvent(ts, 0, read))
        if self._times:
            self._times.expect([timed.event for timed in self._events])

    def ready(self, file: KnownFile) -> KnownFile:
        """Raises InputError if it holds daily prices that may not be sent."""
        if (prices := file.prices) is None:
            return file
        if not (times := self._times):
            if self._planner.stamps.clock == "wall":
                return file
            raise InputError(f"{file.path}: {NO_HOURS}; start the calculator first")
        adjusted = adjusted_among([prices], self._events, times)
        for each in (each for each in adjusted if each.action.ex_date >= (self._planner.today or date.min)):
            raise InputError(f"{file.path}: {advice(each)}")
        told = len(times.troubles)
        found = list(closes_found(prices, times.stamps(prices.symbols, prices.symbol, prices.day)))
        troubles = list(times.troubles.values())[told:] if self._planner.stamps.clock == "event" else []
        warnings = [*file.warnings, *strangers_in([prices], times), *map(str, adjusted), *troubles]
        return replace(file, found=found, warnings=warnings)
