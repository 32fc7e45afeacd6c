"""Gathers the records that are read one at a time: rare events, and whatever the quick path doubted."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from streamcalc.core.errors import InputError
from streamcalc.core.limits import MAX_SYMBOLS
from streamcalc.core.model.action_terms import Unusable
from streamcalc.core.model.events import Action, Batch, Reject, TimedEvent, origin
from streamcalc.core.model.symbols import REFUSED, Symbols
from streamcalc.core.model.ticks import BAD, OTHER, REJECTED, from_columns, joined
from streamcalc.formats.events import wire
from streamcalc.formats.events.columns import Rows, to_ticks
from streamcalc.formats.events.single_event import (
    excerpt,
    frame_rows,
    is_frame,
    read_event,
    read_feed_report,
    read_object,
    rejected_trade,
    summary,
    who_and_why,
)
from streamcalc.formats.files.json_text import as_json


class GeneralReader:
    def __init__(self, symbols: Symbols, source: str, *, trade_ids: bool = True) -> None:
        self._symbols, self._source, self._trade_ids = symbols, source, trade_ids
        self._ticks: dict[type, list[tuple[Any, int, int]]] = {}
        self._places: list[tuple[int, int, int]] = []  # ts, kind and position of the rows that are no ticks
        self._rejected_trades: list[tuple[int, int, int, str | None]] = []  # ts, slot, position and id
        self._events: list[TimedEvent] = []
        self._rejects: list[Reject] = []

    def read(self, record: bytes, position: int, *, takes_new_forms: bool = True) -> None:
        try:
            data = read_object(record, takes_prefix=takes_new_forms)
            if not takes_new_forms and data.get("type") == "rate":  # so it moved no partition's clock
                raise InputError("type: the release that read this took no rate events")
            rows = frame_rows(data) if is_frame(data) else None
        except InputError as error:
            self._refuse(position, error, record)
            return
        if rows is None:
            self._read_event(data, position, record)
        for n, row in enumerate(rows or (), 1):
            self._read_event(row, position + n, None)

    def _read_event(self, data: Mapping[str, Any], position: int, record: bytes | None) -> None:
        try:
            ts, event = read_event(data)
            if isinstance(event, wire.Tick):
                self._take_tick(event, ts, position)
                return
        except InputError as error:
            self._refuse(position, error, as_json(data) if record is None else record, data)
            return
        where = origin(self._source, position)
        self._places.append((ts, OTHER, position))
        self._events.append(TimedEvent(ts, ts, event, where, position, *who_and_why(data)))
        if isinstance(event, Action) and isinstance(event.terms, Unusable):
            self._rejects.append(
                Reject(where, event.terms.problem, excerpt(record or b""), position=position).of(event)
            )

    def _take_tick(self, tick: wire.Tick, ts: int, position: int) -> None:
        report = read_feed_report(tick)
        name = getattr(tick, "symbol", None) or getattr(tick, "pair", None)
        if name and self._symbols[name] == REFUSED:
            raise InputError(f"symbol: there are already {MAX_SYMBOLS:,} symbols, which is the limit")
        self._ticks.setdefault(type(tick), []).append((tick, ts, position))
        if report:
            self._events.append(TimedEvent(ts, ts, report, origin(self._source, position), position))

    def _refuse(
        self, position: int, error: InputError, record: bytes, data: Mapping[str, Any] | None = None
    ) -> None:
        if data and (trade := rejected_trade(data)) and (slot := self._symbols[trade[1]]) != REFUSED:
            self._rejected_trades.append((trade[0], slot, position, trade[2]))
        else:
            self._places.append((0, BAD, position))
        self._rejects.append(
            Reject(origin(self._source, position), summary(error), excerpt(record), position=position).of(
                data
            )
        )

    def batch(self) -> Batch:
        """Its ticks are not yet in order of position."""
        parts = []
        for kind, found in self._ticks.items():
            rows, ts, positions = zip(*found, strict=True)
            ticks, _ = to_ticks(
                kind,
                Rows(rows),
                np.array(positions),
                self._symbols,
                trade_ids=self._trade_ids,
                ts=np.array(ts),
            )
            parts.append(ticks)
        if self._places:
            ts, codes, positions = zip(*self._places, strict=True)
            nothing = np.zeros(len(ts))
            parts.append(from_columns((ts, codes, nothing, nothing, nothing, positions)))
        if self._rejected_trades:
            ts, slots, positions, ids = zip(*self._rejected_trades, strict=True)
            nothing = np.zeros(len(ts))
            columns = ts, np.full(len(ts), REJECTED), slots, nothing, nothing, positions
            parts.append(from_columns(columns, ids if self._trade_ids and any(ids) else None))
        return Batch(joined(parts), self._events, self._rejects)
