"""Messages to events. Whatever gives no event is counted by its cause, and what does not fit is a reject."""

import logging
from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass, field
from datetime import date
from pathlib import Path
from typing import Any

import msgspec
from msgspec import UNSET

from streamcalc.core.errors import InputError
from streamcalc.core.instants import DAY, MILLISECOND
from streamcalc.core.limits import LARGEST, MAX_SYMBOLS, SMALLEST
from streamcalc.core.model.events import Reject
from streamcalc.feeds.envelopes import check_limits, enclosed, too_deep, without_prefix
from streamcalc.feeds.events import Fx, Message, Misfit, Quote, Tick, Trade, Unrecognised
from streamcalc.feeds.instruments import Instruments, read_instruments, token_text
from streamcalc.feeds.mapping import VALUES, find_mapping, read_mapping
from streamcalc.feeds.paths import Tree
from streamcalc.feeds.prices import as_number, mid, read_size
from streamcalc.feeds.secrets import Secrets
from streamcalc.feeds.shapes import ShapeReader, entries, is_lacking
from streamcalc.feeds.times import MAX_AHEAD_MS, Times, now_ms, span
from streamcalc.formats.events.single_event import excerpt
from streamcalc.formats.files.read_options import AS_WRITTEN, Reading
from streamcalc.formats.files.validation import shown
from streamcalc.host_clock import CLOCK

log = logging.getLogger(__name__)

_TOKEN_AT = len(VALUES)
_MOST_WRAPPERS = 4
_MOST_REJECTS = 100  # of one message
_MOST_WARNINGS = 20
_RECENT = 50_000  # trades, by which a repeat is known even after a newer one
_RECORDING_MS = 7 * DAY // MILLISECOND  # past any run of holidays


@dataclass
class Counts:
    messages: int = 0
    events: Counter[str] = field(default_factory=Counter)
    left_out: Counter[str] = field(default_factory=Counter)
    rejects: Counter[str] = field(default_factory=Counter)


class Converter:
    """`feed` is a mapping's path or name. `day` dates the times of day. Raises InputError."""

    def __init__(
        self,
        feed: str | Path,
        symbols: Path | None = None,
        reading: Reading = AS_WRITTEN,
        day: date | None = None,
        secrets: Secrets | None = None,
    ) -> None:
        path, tree = find_mapping(feed), Tree()
        self.mapping = mapping = read_mapping(path, reading.encoding)
        try:
            self._shapes = [ShapeReader(shape, mapping, tree, reading, day) for shape in mapping.shapes]
        except InputError as error:
            raise InputError(f"{path}: {error}") from None
        self._decode, self._lists_are_messages = tree.decoder(), tree.is_array
        self.instruments = read_instruments(symbols, reading) if symbols else Instruments()
        self.name, self.table_name = path.stem, symbols.name if symbols else ""
        self.repeated: set[str] = set()  # symbols whose newest trade came again, in the last conversion
        self.secrets = secrets or Secrets()
        self.counts = Counts()
        self.refuses_ahead = False  # whether a tick stamped in the future is a reject
        self.may_be_recording = False  # a pipe does not say whether it is live
        self._newest = 0
        self._last: dict[str, tuple[Any, ...]] = {}  # each symbol's newest trade
        self._recent: set[tuple[object, ...]] = set()
        self._earlier: set[tuple[object, ...]] = set()
        self._warned: set[str] = set()
        self._ticks: list[Tick] = []
        self._rejects: list[Reject] = []
        self._message: Message = (b"", "", 0, None)
        self._excerpt: tuple[str, bool] | None = None
        self._rejects_before = 0

    @property
    def is_recording(self) -> bool:
        return self.may_be_recording and 0 < self._newest < now_ms() - _RECORDING_MS

    def convert(self, messages: Iterable[Message]) -> tuple[list[Tick], list[Reject]]:
        """In the order of the messages."""
        self._ticks, self._rejects, self.repeated, count = [], [], set(), 0
        for self._message in messages:
            count += 1
            self._excerpt = None
            try:
                check_limits(self._message[0])
                self._read(self._message[0], 0)
            except Misfit as misfit:
                self._reject(misfit)
        self.counts.messages += count
        if self._ticks:
            CLOCK.witness(self._ticks[-1].ts * MILLISECOND)
        for kind, given in Counter(map(type, self._ticks)).items():
            self.counts.events[kind.__name__.lower()] += given
        return self._ticks, self._rejects

    def recall(self, messages: Iterable[Message]) -> None:
        """Messages that an earlier run converted, so that their repeats are known."""
        counts, self.counts = self.counts, Counts()
        self.convert(messages)
        self.counts = counts

    def _read(self, payload: bytes, wrappers: int) -> None:
        try:
            message = self._decode(payload)
        except RecursionError:
            raise too_deep() from None
        except (msgspec.DecodeError, UnicodeError) as error:
            self._read_other(payload, wrappers, error)
            return
        if type(message) is list and not self._lists_are_messages:
            if not message:
                self.counts.left_out["control"] += 1
            for n, each in enumerate(message, 1):
                try:
                    self._judge(each)
                except Misfit as misfit:
                    self._reject(misfit, n)
            return
        try:
            self._judge(message)
        except Unrecognised:
            if wrappers >= _MOST_WRAPPERS or not (inner := enclosed(payload)):
                raise
            self._read(inner, wrappers + 1)

    def _read_other(self, payload: bytes, wrappers: int, error: Exception) -> None:
        """What is no JSON as it stands: a tombstone, a prefixed message, or a bare word such as pong."""
        if not payload.strip():
            self.counts.left_out["tombstone"] += 1
        elif wrappers < _MOST_WRAPPERS and (inner := without_prefix(payload)):
            self._read(inner, wrappers + 1)
        else:
            try:
                self._judge(payload.decode(errors="replace").strip())
            except Misfit:
                problem = error if isinstance(error, msgspec.DecodeError) else "it is not UTF-8"
                raise Misfit("json", f"not valid JSON: {problem}") from None

    def _judge(self, message: Any) -> None:
        for shape in self._shapes:
            if shape.fits(message):
                break
        else:
            if message is not None:
                raise Unrecognised("shape", "the message has none of the mapping's shapes")
        if message is None:
            self.counts.left_out["tombstone"] += 1
        elif shape.kind == "control":
            self.counts.left_out["control"] += 1
        elif shape.kind == "error":
            self.counts.left_out["vendor_error"] += 1
            if self._message[3] is not None:
                self._warn(f"the vendor reports an error: {self._shown()[0]}")
        elif shape.items is None:
            self._take(shape, shape.read(message, message, UNSET))
        elif not isinstance(items := shape.items(message), list | dict):
            raise Misfit("shape", f"items: {shape.shape.items} must be a list or a map, got {shown(items)}")
        elif not items:
            self.counts.left_out["control"] += 1
        else:
            for n, (key, item) in enumerate(entries(items), 1):
                try:
                    self._take(shape, shape.read(item, message, key))
                except Misfit as misfit:
                    self._reject(misfit, n)

    def _take(self, shape: ShapeReader, values: tuple[Any, ...]) -> None:
        """One item. Its trade and its quote are judged apart, and it gives at most one reject."""
        price, size, volume, bid, ask, when, traded = values[:_TOKEN_AT]
        try:
            symbol = shape.symbols[values[_TOKEN_AT:]]
        except (KeyError, TypeError):
            symbol = self._look_up(shape, values[_TOKEN_AT:])
        if not symbol:
            self.counts.left_out["unlisted"] += 1
            return
        times, trade_times, prices, misfit = shape.times, shape.trade_times, shape.prices, None
        if traded is UNSET or traded is None:
            traded, trade_times = when, times
        elif when is UNSET or when is None:
            when, times = traded, trade_times
        if price is not UNSET:
            try:
                if not (type(price) is float and prices.plain and SMALLEST <= price <= LARGEST):
                    price = prices.read(price, "price")
                if not price:
                    self.counts.left_out["no_price"] += 1
                elif ts := self._time(trade_times, traded):
                    self._trade(shape.kind, Trade(ts, symbol, price, size), volume, traded)
            except Misfit as found:
                misfit = found
            if shape.kind == "fx":
                bid = ask = UNSET
        elif bid is UNSET and ask is UNSET:
            where = shape.shape.price or f"{shape.shape.bid} or {shape.shape.ask}"
            raise Misfit("price", f"price: there is nothing at {where}")
        if bid is not UNSET or ask is not UNSET:
            if not (type(bid) is type(ask) is float and prices.plain and SMALLEST <= bid <= ask <= LARGEST):
                bid, ask = prices.read(bid, "bid"), prices.read(ask, "ask")
            if not (bid and ask):
                self.counts.left_out["no_quote"] += 1
            elif ts := self._time(times, when):
                is_fx = shape.kind == "fx"
                self._ticks.append(Fx(ts, symbol, mid(bid, ask)) if is_fx else Quote(ts, symbol, bid, ask))
        if misfit:
            raise misfit

    def _trade(self, kind: str, trade: Trade, volume: Any, traded: Any) -> None:
        if kind == "fx":
            self._ticks.append(Fx(trade.ts, trade.symbol, trade.price))
            return
        if kind == "snapshot" and traded is not UNSET and traded is not None:
            key = trade.ts, trade.symbol, trade.price, volume if type(volume) is int else as_number(volume)
            last = self._last.get(trade.symbol)
            if not last or trade.ts > last[0]:
                self._last[trade.symbol] = key
            elif key == last or key in self._recent or key in self._earlier:
                self.counts.left_out["repeat"] += 1
                if key == last:
                    self.repeated.add(trade.symbol)
                return
            elif trade.ts == last[0]:
                self._last[trade.symbol] = key
            if len(self._recent) >= _RECENT:
                self._earlier, self._recent = self._recent, set()
            self._recent.add(key)
        if not (type(trade.size) is int and 0 < trade.size <= LARGEST):
            trade.size = read_size(trade.size)
        self._ticks.append(trade)

    def _time(self, times: Times, value: Any) -> int:
        """0 for a placeholder."""
        arrived = self._message[3]
        try:
            ts = times.known[value]
        except (KeyError, TypeError):
            if value is UNSET or value is None:
                if arrived is None or self.is_recording:
                    reason = "time: is missing, and only a live price can be stamped on arrival"
                    raise Misfit("no_time", reason) from None
                return arrived
            ts = times.read(value, arrived)
            self._newest = max(self._newest, ts)
        if not ts:
            self.counts.left_out["placeholder_time"] += 1
        elif self.refuses_ahead and (ahead := ts - (arrived or now_ms())) > MAX_AHEAD_MS:
            CLOCK.witness(ts * MILLISECOND)
            reason = f"time: is {span(ahead)} ahead of its arrival; check the feed's clock and time zone"
            raise Misfit("ahead", reason)
        return ts

    def _look_up(self, shape: ShapeReader, parts: tuple[Any, ...]) -> str:
        paths = shape.shape.token_parts
        for part, path in zip(parts, paths, strict=True):
            if is_lacking(part):
                raise Unrecognised("token", f"token: there is nothing at {path}")
        token = token_text(parts, paths)
        symbol = self.instruments.pair(token) if shape.kind == "fx" else self.instruments.symbol(token)
        if not symbol:
            self._warn(f"the token {token} is not in the table of symbols, and is left out")
        if len(shape.symbols) < MAX_SYMBOLS:
            shape.symbols[parts] = symbol or ""
        elif symbol and self.instruments.table is None:
            raise Misfit("token", f"token: there are already {MAX_SYMBOLS:,}, which is the limit")
        return symbol or ""

    def _warn(self, text: str) -> None:
        if len(self._warned) < _MOST_WARNINGS and text not in self._warned:
            self._warned.add(text)
            more = "; further warnings are only counted" if len(self._warned) == _MOST_WARNINGS else ""
            log.warning("%s%s", self.secrets.hidden_text(text), more)

    def _shown(self) -> tuple[str, bool]:
        """The start of the message in hand, and whether a secret was taken out of it."""
        if not self._excerpt:
            hidden = self.secrets.hidden(self._message[0])
            self._excerpt = excerpt(hidden), hidden != self._message[0]
            self._rejects_before = len(self._rejects)
        return self._excerpt

    def _reject(self, misfit: Misfit, item: int = 0) -> None:
        self.counts.rejects[misfit.cause] += 1
        (text, has_secret), (_, source, number, _) = self._shown(), self._message
        given = len(self._rejects) - self._rejects_before + 1
        if given <= _MOST_REJECTS:
            reason = misfit.reason.partition(", got ")[0] if has_secret else misfit.reason
            more = "; further rejects of this message are only counted" if given == _MOST_REJECTS else ""
            origin = f"{source} {number}, item {item}" if item else f"{source} {number}"
            self._rejects.append(Reject(origin, reason + more, text))
