"""Corrected input, and how it takes the place of the original.

- A trade, quote or rate replaces the originals of its symbol, time and id (if it has one), or is added.
- A close, settlement, fixing or interest rate gives its value to the original of its date, and is added.
- A settlement also stands in for a TWAP that is in doubt, unless the contract's trades are corrected too.
- An action or a rebalance replaces every version of its id, and counts as known from the beginning.
- A hold or a resume that the restatement has `dropped` is left out.
"""

from collections.abc import Hashable
from datetime import date

import numpy as np
from msgspec.structs import replace

from streamcalc.core.actions.announcements import first_day_of, key_of
from streamcalc.core.errors import InputError
from streamcalc.core.instants import ONE_DAY, rfc3339
from streamcalc.core.model import ticks as kinds
from streamcalc.core.model.events import (
    Action,
    Batch,
    Event,
    Fixing,
    InterestRate,
    Rebalance,
    Settlement,
    Withdrawal,
)
from streamcalc.core.model.symbols import Symbols
from streamcalc.core.model.ticks import SavedTicks, Ticks, joined
from streamcalc.core.state.snapshot import Snapshot
from streamcalc.formats.stored.journal import Restatement

ANNOUNCED = (Action, Rebalance, Withdrawal)
_TRADES = (kinds.ZERO_SIZE, kinds.BLOCK, kinds.REJECTED)  # that set no price


def restatement_of(batch: Batch, symbols: Symbols, first_day: date, who: str, why: str) -> Restatement:
    ticks, events = SavedTicks.of(batch.ticks, symbols), batch.events
    traded = {symbol for symbol, kind in zip(ticks.symbol, ticks.kind, strict=True) if kind != kinds.CLOSE}
    events = [
        replace(timed, event=replace(timed.event, replaces_twap=True))
        if isinstance(timed.event, Settlement) and timed.event.symbol not in traded
        else timed
        for timed in events
    ]
    return Restatement(first_day, who, why, ticks, events)


def first_affected(event: Event | None) -> date:
    if isinstance(event, Action | Rebalance):
        return first_day_of(event)
    return event.date if isinstance(event, Settlement | Fixing) else date.max


def check_reach(restatement: Restatement, opening: Snapshot, opened: date) -> None:
    """Refuses corrections that belong before the first day, where they would silently do nothing, or part."""
    rows, first = restatement.ticks.restored(Symbols()), max(restatement.first_day, opened + ONE_DAY)
    days = list(map(date.fromordinal, rows[rows.kind == kinds.CLOSE].close_days.tolist()))
    for timed in restatement.events:
        days.append(first_affected(timed.event))
        if isinstance(timed.event, ANNOUNCED) and (
            original := opening.announcements.get(key_of(timed.event))
        ):
            days.append(first_affected(original.event))
    if days and min(days) < first:
        raise InputError(f"--from: a correction bears on {min(days)}, which is before {first}")
    if len(rows) and (earliest := int(rows.ts.min())) <= opening.now:
        raise InputError(f"--from: a correction is stamped {rfc3339(earliest)}, before the day began")


def correction_key(event: Event) -> Hashable:
    """Equal for the versions of one input. None for an event that has no versions."""
    if isinstance(event, ANNOUNCED):
        return key_of(event)
    if isinstance(event, Fixing):
        return event.name, event.pair, event.date
    if isinstance(event, InterestRate):
        return "rate", event.name, event.date.isoformat()
    return (event.symbol, event.date) if isinstance(event, Settlement) else None


def _tick_keys(ticks: Ticks) -> list[tuple[int, int, int, str | None]]:
    kind = np.where(np.isin(ticks.kind, _TRADES), kinds.TRADE, ticks.kind)
    ids = [None] * len(ticks) if ticks.ids is None else [None if i is None else str(i) for i in ticks.ids]
    return list(zip(kind.tolist(), ticks.slot.tolist(), ticks.ts.tolist(), ids, strict=True))


def _close_keys(closes: Ticks) -> list[tuple[int, int]]:
    return list(zip(closes.slot.tolist(), closes.close_days.tolist(), strict=True))


class Corrections:
    def __init__(self, restatement: Restatement, symbols: Symbols) -> None:
        self._ticks = ticks = restatement.ticks.restored(symbols)
        self._events = [replace(s, at=0) if isinstance(s.event, ANNOUNCED) else s for s in restatement.events]
        self._by_key = {key: timed.event for timed in self._events if (key := correction_key(timed.event))}
        closes = ticks[ticks.kind == kinds.CLOSE]
        self._closes = dict(zip(_close_keys(closes), closes.low.tolist(), strict=True))
        self._dropped = set(restatement.dropped)
        self.replaced = 0  # original ticks
        replacing = ticks[~np.isin(ticks.kind, (kinds.CLOSE, kinds.CANCEL))]
        self._times, self._replaced = np.unique(replacing.ts), set(_tick_keys(replacing))

    def replaces(self, key: str) -> bool:
        return key in self._by_key

    def opening(self, snapshot: Snapshot) -> Snapshot:
        """Empties each announcement that is corrected. Only its place in the order is left."""
        return snapshot.with_announcements(
            lambda key, entry: replace(entry, ts=0, event=None) if self.replaces(key) else entry
        )

    def corrected(self, batch: Batch, up_to: int) -> Batch:
        """`batch` with the originals put right, and after them the corrections stamped up to `up_to`."""
        ticks = batch.ticks
        if len(rows := np.flatnonzero(np.isin(ticks.ts, self._times))):
            keys = _tick_keys(ticks[rows])
            gone = rows[[key in self._replaced or (*key[:3], None) in self._replaced for key in keys]]
            self.replaced += len(gone)
            ticks = ticks[np.delete(np.arange(len(ticks)), gone)]
        if self._closes and len(rows := np.flatnonzero(ticks.kind == kinds.CLOSE)):
            ticks = replace(ticks, low=ticks.low.copy())
            for n, key in zip(rows.tolist(), _close_keys(ticks[rows]), strict=True):
                ticks.low[n] = self._closes.get(key, ticks.low[n])
        events = [
            replace(timed, event=self._by_key.get(correction_key(timed.event), timed.event))
            for timed in batch.events
            if timed.origin not in self._dropped
        ]
        due = int(self._ticks.ts.searchsorted(up_to, "right"))
        added = Batch(joined([ticks, self._ticks[:due]]), events + self._events)
        self._ticks, self._events = self._ticks[due:], []
        return added
