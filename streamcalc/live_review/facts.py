"""What a back-test reads from DATA, gathered from a run: closes, rates, actions and operators' orders.

Each day's checkpoints have every symbol's last prices, so a session's ticks need not be read. What a
checkpoint can miss is read from the input: every rate and event, and the few spans with late closes.
"""

from collections.abc import Iterator, Sequence
from datetime import date, timedelta
from decimal import Decimal
from operator import itemgetter

import numpy as np
from msgspec.structs import replace

from streamcalc.core.actions.announcements import key_of
from streamcalc.core.exact import Ints, as_decimal
from streamcalc.core.instants import NEVER, ONE_DAY, SECOND, day_end, local_date
from streamcalc.core.model.events import (
    Action,
    Batch,
    Confirm,
    Event,
    FileSent,
    Fixing,
    Override,
    Rebalance,
    TimedEvent,
    Withdrawal,
)
from streamcalc.core.model.symbols import Symbols
from streamcalc.core.model.ticks import (
    CLOSE,
    FX,
    NO_TICKS,
    QUOTE,
    ROW_BITS,
    TRADE,
    Ticks,
    from_columns,
    joined,
)
from streamcalc.core.ordering.partition_queue import PartitionQueue, Place
from streamcalc.core.state.snapshot import Snapshot
from streamcalc.formats.events.decode import Decoder
from streamcalc.formats.events.log_records import add_records
from streamcalc.formats.stored.journal import Checkpoint, Entry
from streamcalc.live_review.past import FamilyPast
from streamcalc.logs.records import partition_of
from streamcalc.run.proof.corrections import Corrections

_WANTED = Action | Rebalance | Withdrawal | Fixing | Override | Confirm
_SENDING = 60 * SECOND  # within which of its stamp a file's events are in the log
_LATE = timedelta(days=14)  # after the effective day, for which files are looked through
_ANY_STEP = NEVER // 2  # as the time of a step: every row has arrived by then


class Facts:
    """`ticks` are official closes and rates, and each symbol's last trade and quote of each day."""

    def __init__(self, past: FamilyPast, symbols: Symbols) -> None:
        self._past, self._symbols, self._zone = past, symbols, past.family.schedule.timezone
        self.ticks = NO_TICKS
        self.events: list[TimedEvent] = []
        self._parts: list[Ticks] = []
        self._files: set[int] = set()  # the times at which one was sent
        self._known: dict[tuple[object, int], list[Event]] = {}

    async def gather(self, closes: dict[date, int], own_days: Sequence[date]) -> None:
        """`closes` gives the time of the family's close on each day that is wanted, in order."""
        past, last = self._past, day_end(max(closes), self._zone)
        entries = {entry.number: entry for time in closes.values() for entry in past.around(time)}
        entries |= {entry.number: entry for entry in past.around(last)}
        first = await past.checkpoint(entries[min(entries)]) if entries else past.latest
        for name, place in first.places.items():
            if (topic := partition_of(name).topic) in (past.log.topic("events"), past.log.topic("fx")):
                await self._read(first, name, place, last if topic == past.log.topic("fx") else NEVER)
        for number in sorted(entries):
            self._take_snapshot((await past.checkpoint(entries[number])).snapshot)
        self._take_snapshot(past.latest.snapshot)
        for entry, end in self._spans(closes, own_days):
            await self._read_ticks(entry, end)
        if past.latest.snapshot.now < last:  # official closes may have come since
            for name, place in self._tick_places(past.latest):
                await self._read(past.latest, name, place, last)
        self.ticks = _distinct(joined(self._parts))
        for restatement in await past.restatements():
            corrected = Corrections(restatement, self._symbols).corrected(Batch(self.ticks), NEVER)
            self.ticks = corrected.ticks
            self._correct(corrected.events)

    def _tick_places(self, checkpoint: Checkpoint) -> list[tuple[str, Place]]:
        others = self._past.log.topic("events"), self._past.log.topic("fx")
        return [each for each in checkpoint.places.items() if partition_of(each[0]).topic not in others]

    def _spans(self, closes: dict[date, int], own_days: Sequence[date]) -> list[tuple[Entry, int]]:
        """From a checkpoint to a time: where an official close may be that a later one hid from the next.

        Those are the evenings of the review's days, and the times since at which a file was sent.
        """
        past, spans = self._past, dict[int, tuple[Entry, int]]()
        wanted = [(past.from_on(closes[day]), day_end(day, self._zone)) for day in own_days]
        first, last = day_end(min(own_days), self._zone), day_end(max(closes) + _LATE, self._zone)
        for sent in (sent for sent in self._files if first < sent <= last):
            wanted += ((entry, sent + _SENDING) for entry in past.around(sent - _SENDING)[:1])
        for entry, end in sorted(wanted, key=itemgetter(1)):
            if entry and entry.now < end:
                spans[entry.number] = entry, end
        return list(spans.values())

    async def _read_ticks(self, entry: Entry, end: int) -> None:
        checkpoint, later = await self._past.checkpoint(entry), self._past.from_on(end)
        stops = (await self._past.checkpoint(later)).places if later else {}
        for name, place in self._tick_places(checkpoint):
            await self._read(checkpoint, name, place, end, stops.get(name))

    async def _read(
        self, checkpoint: Checkpoint, name: str, place: Place, until: int, stop: Place | None = None
    ) -> None:
        """One partition from `place`, until it has passed a time. It is screened as the calculator's is."""
        reader, partition = self._past.reader, partition_of(name)
        kept = await reader.kept(partition)
        queue = PartitionQueue(f"{name} offset", place, checkpoint.started_at)
        end = min(kept.stop, -(-stop.position >> ROW_BITS)) if stop else kept.stop
        decoder, reader.timed = Decoder(self._symbols, queue.source), checkpoint.clock == "wall"
        async for fetched in reader.read(partition, range(max(place.offset, kept.start), end)):
            add_records(queue, decoder, fetched)
            batch = queue.take(queue.end, _ANY_STEP)
            self._parts.append(batch.ticks[np.isin(batch.ticks.kind, (FX, CLOSE))])
            self._take_events(batch.events)
            if queue.passed > until:
                break
        reader.timed = False

    def _take_snapshot(self, snapshot: Snapshot) -> None:
        market = snapshot.market_of(self._past.name)
        self._parts.append(market.prices.last.restored(self._symbols))
        waiting = snapshot.waiting_ticks.restored(self._symbols)
        self._parts.append(waiting[np.isin(waiting.kind, (FX, CLOSE))])
        for key, entry in market.announcements.items():
            kind, _, name = key.partition(" ")
            if entry.event or not entry.refused:
                event = entry.event or Withdrawal(kind, name)
                # The time of its first version orders it among the others.
                if entry.event and entry.first < entry.ts and (key, entry.first) not in self._known:
                    self._take_events([TimedEvent(entry.first, entry.first, event, entry.origin)])
                self._take_events([TimedEvent(entry.ts, entry.at, event, entry.origin)])
        orders: list[tuple[int, Event]] = [
            (own.ts, Override(symbol, as_decimal(own.price), "", "", own.until))
            for symbol, own in market.prices.overrides.items()
        ]
        orders += ((own.ts, Confirm(s, "", "", own.until)) for s, own in market.prices.confirms.items())
        for name, pairs in (market.fixings or snapshot.fixings).known.items():
            for pair, days in pairs.items():
                orders += ((ts, Fixing(pair, rate, name, day)) for day, (rate, ts) in days.items())
        self._take_events([*(TimedEvent(ts, ts, event) for ts, event in orders), *snapshot.waiting_events])

    def _take_events(self, events: Sequence[TimedEvent]) -> None:
        for timed in events:
            if isinstance(event := timed.event, FileSent):
                self._files.add(timed.ts)
            elif isinstance(event, _WANTED):
                known = self._known.setdefault((_subject(event), timed.ts), [])
                if event not in known:
                    known.append(event)
                    self.events.append(timed)

    def _correct(self, corrections: Sequence[TimedEvent]) -> None:
        """A correction takes the place of every version, and an action counts as known from the beginning."""
        for timed in corrections:
            subject = _subject(event := timed.event)
            if isinstance(event, Action | Rebalance | Withdrawal | Fixing):
                versions = [each.ts for each in self.events if _subject(each.event) == subject]
                self.events = [each for each in self.events if _subject(each.event) != subject]
                if isinstance(event, Action):
                    versions.append(day_end(event.ex_date - ONE_DAY, self._zone))
                self.events.append(replace(timed, ts=min([timed.ts, *versions])))
            elif isinstance(event, _WANTED):
                self.events.append(timed)

    def official_closes(self) -> Ticks:
        """One that came after its day counts for that day, unless another had come in time."""
        closes = self.ticks[self.ticks.kind == CLOSE]
        days, places = np.unique(closes.close_days, return_inverse=True)
        of_days = [day_end(date.fromordinal(day), self._zone) for day in days.tolist()]
        ends = np.array(of_days, np.int64)[places]
        keys, is_late = _keys(closes.slot, closes.close_days), closes.ts > ends
        return replace(closes, ts=np.minimum(closes.ts, ends))[~(is_late & np.isin(keys, keys[~is_late]))]

    def last_prices(self, day: date, closes: Ticks) -> Ticks:
        """As closes of their own dates: the last prices up to `day` that no official close has followed."""
        kinds = (TRADE, QUOTE) if self._past.family.price == "mid" else (TRADE,)
        ticks = self.ticks[np.isin(self.ticks.kind, kinds) & (self.ticks.ts <= day_end(day, self._zone))]
        closed = np.zeros(len(self._symbols), np.int64)
        np.maximum.at(closed, (own := closes[closes.close_days <= day.toordinal()]).slot, own.close_days)
        ticks = ticks.in_time_order()
        rows = zip(ticks.ts.tolist(), ((ticks.low + ticks.high) / 2).tolist(), strict=True)
        last = dict(zip(ticks.slot.tolist(), rows, strict=True))
        dated = ((ts, slot, price, local_date(ts, self._zone)) for slot, (ts, price) in last.items())
        return as_closes([each for each in dated if each[3].toordinal() > closed[each[1]]])

    def rebalances(self) -> Iterator[Rebalance]:
        """The family's, each in its latest version."""
        events = (timed.event for timed in sorted(self.events, key=lambda timed: timed.ts))
        latest = {key_of(event): event for event in events if isinstance(event, Rebalance | Withdrawal)}
        return (e for e in latest.values() if isinstance(e, Rebalance) and e.family == self._past.name)


def as_closes(rows: Sequence[tuple[int, int, float | Decimal, date]]) -> Ticks:
    """From a time, a slot, a price and a date for each."""
    columns = [(ts, CLOSE, slot, float(price), day.toordinal(), 0) for ts, slot, price, day in rows]
    return from_columns(list(zip(*columns, strict=True))) if rows else NO_TICKS


def _subject(event: Event) -> object:
    if isinstance(event, Action | Rebalance | Withdrawal):
        return key_of(event)
    if isinstance(event, Fixing):
        return event.name, event.pair, event.date
    return type(event), getattr(event, "symbol", None)


def _keys(slots: Ints, days: Ints) -> Ints:
    keys: Ints = slots * date.max.toordinal() + days
    return keys


def _distinct(ticks: Ticks) -> Ticks:
    """Many checkpoints have the same last price. The last copy stays, since of equal times the last wins."""
    columns = np.rec.fromarrays([ticks.ts, ticks.kind, ticks.slot, ticks.low, ticks.high])[::-1]
    rows = len(ticks) - 1 - np.unique(columns, return_index=True)[1]
    return replace(ticks[np.sort(rows)], ids=None).in_time_order()
