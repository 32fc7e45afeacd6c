"""The engine, given ticks as a replay would give them, with every step written down first."""

from bisect import bisect_right
from collections import Counter
from collections.abc import Callable, Sequence
from datetime import UTC, datetime
from operator import attrgetter
from pathlib import Path
from time import monotonic

import numpy as np

from streamcalc.core.engine import Engine
from streamcalc.core.errors import InputError
from streamcalc.core.instants import DAY, MILLISECOND, rfc3339
from streamcalc.core.model.events import Reject
from streamcalc.core.model.records import DayEnded, DayOpened, Levels, Notice, Output
from streamcalc.feeds.events import Tick, as_lines
from streamcalc.formats.definitions.catalog import load_catalog
from streamcalc.formats.events.decode import Decoder
from streamcalc.formats.files.read_options import Reading
from streamcalc.formats.stored.versions import STATE, read_state
from streamcalc.publish.descriptions import details, directory
from streamcalc.publish.encode import encode_records, encode_reject
from streamcalc.publish.mqtt import Kind
from streamcalc.publish.status.feed import PULSE_SECONDS, StatusFeed
from streamcalc.replay.driver import start_engine
from streamcalc.standalone.folder import Heartbeat, Line, RunFolder
from streamcalc.standalone.late_ticks import MOVED_MS, LateTicks

Listener = Callable[[Kind, Sequence[str], Sequence[bytes]], None]  # records, with their indices

MAX_DAYS_BEHIND = 7
_WEEK_MS = MAX_DAYS_BEHIND * DAY // MILLISECOND
_MOST_STEPS = 200  # at a time, so that catching up does not starve the feed
_MOST_PENDING = 200_000
_TS = attrgetter("ts")


def begin(folder: RunFolder, indices: Path, state: Path | None, reading: Reading, now: int) -> None:
    snapshot = read_state(state) if state else None
    engine = Engine(load_catalog(indices, reading, snapshot.families if snapshot else ()), snapshot)
    first = engine.next_cut // MILLISECOND
    if first < now - _WEEK_MS:
        raise InputError(
            f"the first cut is at {rfc3339(engine.next_cut)}, and every day since would be published as flat",
            "move [start] to the last close, or give that close as --state",
        )
    folder.begin(engine, indices, engine.now // MILLISECOND or min(first, now) - _WEEK_MS)


class Calculator:
    """Times are epoch milliseconds, given by the caller. Making one resumes the run in `folder`."""

    def __init__(self, folder: RunFolder, indices: Path, reading: Reading, left_out: Counter[str]) -> None:
        self._folder, self._saved = folder, folder.resume(indices)
        saved = self._saved
        if saved.state:
            snapshot = STATE.decode(saved.state, folder.path)
            self._engine = Engine(load_catalog(folder.indices, reading, snapshot.families), snapshot)
        else:
            self._engine = start_engine([folder.path], None, None, reading)
        self._decoder = Decoder(self._engine.symbols, f"{folder.path} tick")
        self._late = LateTicks(saved.newest, left_out)
        self._pending: list[Line] = list(saved.pending)
        self._made: list[tuple[Kind, list[str], list[bytes]]] = []
        self._last_cuts: dict[str, Levels] = {}
        self._rejects: list[Reject] = []
        self.listener: Listener = lambda kind, ids, payloads: None
        self.day_ended = False  # since the last checkpoint
        self._status_feed, self._pulsed_at = StatusFeed(self._engine, "wall"), 0.0
        self._recover()
        self._engine.prepare()

    @property
    def offsets(self) -> dict[str, int]:
        return self._saved.offsets

    @property
    def directory(self) -> dict[str, bytes]:
        return self._saved.directory

    @property
    def next_due(self) -> int:
        return -(-min(self._engine.next_cut, self._engine.next_event) // MILLISECOND)

    def _recover(self) -> None:
        """Takes again the steps since the checkpoint, and publishes only what the kill kept back."""
        saved, folder = self._saved, self._folder
        published = folder.levels_since(saved.levels_bytes)
        missing: list[bytes] = []
        for line in folder.events_since(saved):
            if not isinstance(line, Heartbeat):
                self._late.used(line)
                self._pending.append(line)
            elif line.offsets:
                saved.offsets |= line.offsets
            else:
                self._step(line.ts)
                for record in self._levels_made():
                    if (found := next(published, None)) is None:
                        missing.append(record)
                    elif found != record:
                        raise folder.diverged()
                self._made.clear()
        if next(published, None) is not None:
            raise folder.diverged()
        self._rejects.clear()
        if missing:
            folder.write_levels(missing)

    def add(self, ticks: list[Tick], rejects: Sequence[Reject], offsets: dict[str, int]) -> None:
        saved = self._saved
        admitted = self._late.admit(ticks, saved.sealed, saved.opened)
        if rejects:
            self._reject(rejects)
        if lines := [*admitted, Heartbeat(saved.sealed, offsets)] if offsets else admitted:
            self._folder.write_events(as_lines(lines))
        saved.offsets |= offsets
        self._pending += admitted

    def advance(self, horizon: int) -> None:
        """Makes the cuts that are due by `horizon`, or the first of them if there are many."""
        for _ in range(_MOST_STEPS):
            due = self.next_due
            if due > horizon:
                # Between two days, ticks would otherwise pile up.
                due = horizon - MOVED_MS
                if len(self._pending) < _MOST_PENDING or due < self._saved.sealed + MOVED_MS:
                    break
            self._folder.write_events(as_lines([Heartbeat(due)]))
            self._step(due)
        if records := self._levels_made():
            self._folder.write_levels(records)
        if self._rejects:
            self._reject(self._rejects)
            self._rejects.clear()
        if self.next_due > horizon:
            self._made += [("detail", *details(self._engine, cut)) for cut in self._last_cuts.values()]
            self._last_cuts.clear()
        made, self._made = self._made, []
        for kind, ids, payloads in made:
            self.listener(kind, ids, payloads)

    def _reject(self, rejects: Sequence[Reject]) -> None:
        records = list(map(encode_reject, rejects))
        self._folder.write_rejects(records)
        self.listener("rejects", ["0"] * len(records), records)

    def brief(self, horizon: int) -> None:
        """Tells the desk how things stand. To be called often, between two calls of `advance`."""
        status_feed, now = self._status_feed, monotonic()
        records = status_feed.due() if now >= status_feed.rested_at else []
        if now - self._pulsed_at >= PULSE_SECONDS:
            self._pulsed_at = now
            records.append(status_feed.pulse(overdue=max(0, horizon - self.next_due) // 1000))
        for kind, key, payload in records:
            self.listener(kind, [key], [payload])

    def _step(self, time: int) -> None:
        engine, until = self._engine, time * MILLISECOND
        self._pending.append(Heartbeat(time))
        self._pending.sort(key=_TS)
        while True:
            count = bisect_right(self._pending, min(time, engine.next_cut // MILLISECOND), key=_TS)
            if count:
                batch = self._decoder.decode(as_lines(self._pending[:count]).splitlines(), np.arange(count))
                del self._pending[:count]
                self._rejects += batch.rejects
                engine.apply(batch)
            if (at := min(engine.next_cut, engine.next_event)) <= until:
                self._keep(engine.cut(at))
            elif not count:
                break
        self._saved.sealed = max(self._saved.sealed, time)

    def _keep(self, outputs: list[Output]) -> None:
        for output in outputs:
            self._status_feed.note(output)
            if isinstance(output, Levels | Notice) and (records := list(encode_records([output]))):
                kind: Kind = "levels" if isinstance(output, Levels) else "notices"
                self._made.append((kind, [index for index, _ in records], [record for _, record in records]))
            if isinstance(output, Levels):
                self._last_cuts[output.series[0].id] = output
            elif isinstance(output, DayOpened):
                ids, payloads = directory(self._engine, output)
                self._made.append(("directory", ids, payloads))
                self._saved.directory |= zip(ids, payloads, strict=True)
                self._saved.opened = output.ts // MILLISECOND
            elif isinstance(output, DayEnded):
                self.day_ended = True
            elif isinstance(output, Reject):
                self._rejects.append(output)

    def _levels_made(self) -> list[bytes]:
        return [
            record for kind, _, records in self._made if kind in ("levels", "notices") for record in records
        ]

    def checkpoint(self, now: int) -> None:
        saved = self._saved
        saved.state = STATE.encode(self._engine.snapshot())
        saved.pending = [line for line in self._pending if not isinstance(line, Heartbeat)]
        self._folder.save(saved, datetime.fromtimestamp(now // 1000, UTC).date().isoformat())
        saved.pending, self.day_ended = [], False

    def stop(self, now: int) -> None:
        self._late.give_up()
        self.checkpoint(now)
