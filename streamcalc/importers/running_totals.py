"""Turns each symbol's running total of volume for a day into the sizes of its trades.

Rows may come in any order and in any of the files, so they are sorted first, on disk.
"""

import logging
import pickle
import sqlite3
from collections import Counter
from collections.abc import Iterable, Iterator
from contextlib import closing
from datetime import datetime, time, timedelta, tzinfo
from decimal import Decimal
from itertools import groupby, islice
from pathlib import Path
from typing import NamedTuple, cast

from streamcalc.core.errors import InputError, StreamcalcError
from streamcalc.core.exact import ZERO
from streamcalc.core.instants import instant
from streamcalc.importers import Event
from streamcalc.importers.cells import moment_of

log = logging.getLogger(__name__)

_INDIA = timedelta(hours=5, minutes=30)
_PRE_OPEN, _OPEN = time(9), time(9, 15)

_TABLES = """
    create table events (file, symbol, day, instant, rank, event, total, price, clock);
    create table files (file integer primary key, direction);
    create table sizes (id integer primary key, size);
"""
# Rows of one instant happened in the order of their totals, or failing that, in their file's direction.
_IN_ORDER = "instant, rank, file, events.rowid * direction"


class _Tick(NamedTuple):
    id: int
    file: int
    total: Decimal
    price: Decimal
    clock: time | None  # its time of day, if it is stamped in India

    def is_before(self, clock: time) -> bool:
        return self.clock is not None and self.clock < clock


def with_sizes(files: Iterable[tuple[Path, Iterable[Event]]], zone: tzinfo | None) -> Iterator[Event]:
    """The files' events in time order. A trade comes with the total as its size, and leaves with its own."""
    try:
        with closing(sqlite3.connect("")) as store:
            store.executescript(_TABLES)
            paths: list[Path] = []
            for path, events in files:
                _store(store, len(paths), events, zone)
                paths.append(path)
            store.executemany("insert into sizes values (?, ?)", _sizes(store, paths))
            for event, size in store.execute(
                "select event, size from events join files using (file)"
                f" left join sizes on id = events.rowid order by {_IN_ORDER}"
            ):
                yield pickle.loads(event) | ({} if size is None else {"size": Decimal(size)})
    except sqlite3.OperationalError as error:
        raise StreamcalcError(f"cannot sort the ticks in the temporary folder (TMPDIR): {error}") from None


def _store(store: sqlite3.Connection, file: int, events: Iterable[Event], zone: tzinfo | None) -> None:
    ranks: dict[object, float] = {}  # a quote, or a trade with no total, stays beside the row before it
    first: datetime | None = None
    backwards = False
    for event in events:
        moment = moment_of(cast(str | int, event["ts"]), zone)
        first = first or moment
        backwards = moment < first
        symbol, total = event["symbol"], cast(Decimal | None, event.get("size"))
        tick: tuple[str | None, ...] = None, None, None
        if total is not None:
            ranks[symbol] = float(total)
            clock = moment.time().isoformat() if moment.utcoffset() == _INDIA else None
            tick = str(total), str(event["price"]), clock
        store.execute(
            "insert into events values (?, ?, ?, ?, ?, ?, ?, ?, ?)",
            (
                file,
                symbol,
                moment.toordinal(),
                instant(moment),
                ranks.get(symbol),
                pickle.dumps(event),
                *tick,
            ),
        )
    store.execute("insert into files values (?, ?)", (file, -1 if backwards else 1))


def _days(store: sqlite3.Connection) -> Iterator[tuple[str, list[_Tick]]]:
    """Each symbol's ticks that have a total, a day at a time."""
    rows = store.execute(
        "select symbol, day, events.rowid, file, total, price, clock from events join files using (file)"
        f" where total is not null order by symbol, day, {_IN_ORDER}"
    )
    for (symbol, _), day in groupby(rows, key=lambda row: row[:2]):
        ticks = [
            _Tick(id, file, Decimal(total), Decimal(price), time.fromisoformat(clock) if clock else None)
            for *_, id, file, total, price, clock in day
        ]
        yield symbol, ticks


def _sizes(store: sqlite3.Connection, paths: list[Path]) -> Iterator[tuple[int, str]]:
    rows, left_over, behind = Counter[int](), Counter[int](), Counter[int]()
    highest: dict[str, _Tick] = {}  # of each symbol's latest day
    for symbol, ticks in _days(store):
        rows.update(tick.file for tick in ticks)
        start = _start_of_today(ticks, highest.get(symbol))
        left_over.update(tick.file for tick in ticks[:start] if tick.total)
        yield from ((tick.id, "0") for tick in ticks[:start])
        total = ZERO
        for tick in ticks[start:]:
            yield tick.id, str(max(tick.total - total, ZERO))
            if tick.total < total:  # a stale row, whose trade is counted already
                behind[tick.file] += 1
            elif tick.total:
                total, highest[symbol] = tick.total, tick
    for file, path in enumerate(paths):
        if behind[file] > rows[file] / 4:
            raise InputError(f"{path}: the volume falls in {behind[file]} rows, so it is no running total")
        if behind[file]:
            log.warning("%s: %d rows are behind the day's volume, and have size 0", path, behind[file])
        if left_over[file]:
            log.warning(
                "%s: %d rows still have an earlier day's volume, and have size 0", path, left_over[file]
            )


def _start_of_today(ticks: list[_Tick], yesterday: _Tick | None) -> int:
    """How many ticks come first that only repeat an earlier day, as a feed does on connecting."""
    first = next((n for n, tick in enumerate(ticks) if tick.total), None)
    if first is None:
        return 0
    # A total that starts again after rows from before the open, however those differed among themselves.
    for n in range(len(ticks) - 1, first, -1):
        if ticks[n - 1].is_before(_OPEN) and ticks[n].total < ticks[n - 1].total:
            return n
    opening = ticks[first]
    end = next((n for n in range(first, len(ticks)) if ticks[n].total != opening.total), len(ticks))
    later = (total for total, _ in groupby(tick.total for tick in ticks[end:] if tick.total))
    next_totals = list(islice(later, 2))
    lower = [total for total in next_totals if total < opening.total and next_totals[0] < opening.total]
    # One row a little behind is only stale. A deep fall, or one that lasts, is a new day's count.
    restarts = len(lower) == 2 or any(2 * total < opening.total for total in lower)
    repeats = (
        yesterday is not None
        and opening.total == yesterday.total
        and (bool(lower) or opening.price == yesterday.price or opening.is_before(_OPEN))
    )
    # Nothing trades before the pre-open, so a total that stands still until then is not today's.
    too_early = opening.is_before(_PRE_OPEN) and not any(
        tick.total and tick.is_before(_PRE_OPEN) for tick in ticks[end:]
    )
    return end if restarts or repeats or too_early else 0
