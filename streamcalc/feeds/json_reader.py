"""JSON messages to snapshots, by a mapping."""

from datetime import date
from typing import Any

import msgspec
from msgspec import UNSET

from streamcalc.core.limits import LARGEST, MAX_SYMBOLS, SMALLEST
from streamcalc.feeds.batch import ABSENT, FX, RELAYED, SINGLE, SNAPSHOT, Batch, Counts, Pair
from streamcalc.feeds.envelopes import check_depth, enclosed, too_deep, without_prefix
from streamcalc.feeds.events import Misfit, Number, Unrecognised
from streamcalc.feeds.instruments import token_text
from streamcalc.feeds.mapping import VALUES, FeedMapping
from streamcalc.feeds.paths import Tree
from streamcalc.feeds.prices import as_number, read_size
from streamcalc.feeds.shapes import ShapeReader, entries, is_lacking
from streamcalc.feeds.times import Times
from streamcalc.formats.files.read_options import Reading
from streamcalc.formats.files.validation import shown

_TOKEN_AT = len(VALUES)
_MOST_WRAPPERS = 4
_KINDS = {"snapshot": SNAPSHOT, "relayed": RELAYED, "single": SINGLE, "fx": FX}
_MOST_WHOLE = int(LARGEST)


class JsonReader:
    """`day` dates the times of day. Raises InputError."""

    def __init__(self, mapping: FeedMapping, reading: Reading, day: date | None) -> None:
        tree = Tree()
        self._shapes = [ShapeReader(shape, mapping, tree, reading, day) for shape in mapping.shapes]
        self._decode, self._lists_are_messages = tree.decoder(), tree.is_array
        self._batch = Batch(Counts())

    def read(self, payload: bytes, batch: Batch) -> None:
        """Raises Misfit for the message as a whole."""
        self._batch = batch
        check_depth(payload)
        self._read(payload, 0)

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
                self._batch.leave_out("control")
            for n, each in enumerate(message, 1):
                try:
                    self._judge(each, n)
                except Misfit as misfit:
                    self._batch.reject(misfit, n)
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
            self._batch.leave_out("tombstone")
        elif wrappers < _MOST_WRAPPERS and (inner := without_prefix(payload)):
            self._read(inner, wrappers + 1)
        else:
            try:
                self._judge(payload.decode(errors="replace").strip())
            except Misfit:
                problem = error if isinstance(error, msgspec.DecodeError) else "it is not UTF-8"
                raise Misfit("json", f"not valid JSON: {problem}") from None

    def _judge(self, message: Any, number: int = 0) -> None:
        """`number` is its place in a list of messages."""
        for shape in self._shapes:
            if shape.fits(message):
                break
        else:
            if message is not None:
                raise Unrecognised("shape", "the message has none of the mapping's shapes")
        if message is None:
            self._batch.leave_out("tombstone")
        elif shape.kind == "control":
            self._batch.leave_out("control")
        elif shape.kind == "error":
            self._batch.vendor_error()
        elif shape.items is None:
            self._take(shape, shape.read(message, message, UNSET), number)
        elif not isinstance(items := shape.items(message), list | dict):
            raise Misfit("shape", f"items: {shape.shape.items} must be a list or a map, got {shown(items)}")
        elif not items:
            self._batch.leave_out("control")
        else:
            for n, (key, item) in enumerate(entries(items), 1):
                try:
                    self._take(shape, shape.read(item, message, key), n)
                except Misfit as misfit:
                    self._batch.reject(misfit, n)

    def _take(self, shape: ShapeReader, values: tuple[Any, ...], item: int) -> None:
        """One item. A value that cannot be read is left for the rules, which may not need it."""
        price, size, volume, bid, ask, when, traded = values[:_TOKEN_AT]
        try:
            token = shape.tokens[values[_TOKEN_AT:]]
        except (KeyError, TypeError):
            token = _token(shape, values[_TOKEN_AT:])
        kind, plain = _KINDS[shape.kind], shape.prices.plain
        if price is UNSET:
            price = ABSENT
            if bid is UNSET and ask is UNSET:
                where = shape.shape.price or f"{shape.shape.bid} or {shape.shape.ask}"
                price = self._batch.unreadable(
                    item, "price", Misfit("price", f"price: there is nothing at {where}")
                )
        elif not (type(price) is float and plain and SMALLEST <= price <= LARGEST):
            price = self._price(shape, price, item, "price")
        if bid is UNSET and ask is UNSET:
            bid = ask = ABSENT
        elif not (type(bid) is type(ask) is float and plain and SMALLEST <= bid <= ask <= LARGEST):
            bid, ask = self._price(shape, bid, item, "bid"), self._price(shape, ask, item, "ask")
        if not (type(size) is int and 0 <= size <= _MOST_WHOLE):
            size = 0 if size is UNSET else read_size(size) or 0
        if not (type(volume) is int and 0 <= volume <= _MOST_WHOLE):
            volume = ABSENT if (number := as_number(volume)) is None else float(number)
        try:
            when, traded = shape.times.known[when], shape.trade_times.known[traded]
        except (KeyError, TypeError):
            when = self._time(shape.times, when, item, "time")
            traded = self._time(shape.trade_times, traded, item, "trade_time")
        if kind == RELAYED:
            if shape.times.is_of_an_earlier_day(traded, when):
                volume = 0  # whatever it says, that is not today's
            when, traded = _relayed_times(shape.times, when, traded)
        self._batch.add(item, kind, token, price, size, volume, bid, ask, when, traded)

    def _price(self, shape: ShapeReader, value: Any, item: int, column: str) -> Number:
        try:
            return shape.prices.read(value, column) or 0.0
        except Misfit as misfit:
            return self._batch.unreadable(item, column, misfit)

    def _time(self, times: Times, value: Any, item: int, column: str) -> float:
        if value is UNSET or value is None:
            times.known[value] = ABSENT
            return ABSENT
        try:
            return times.known[value]
        except (KeyError, TypeError):
            pass
        try:
            ms = times.read(value, self._batch.arrived)
        except Misfit as misfit:
            return self._batch.unreadable(item, column, misfit)
        self._batch.is_dated_by_hand |= times.has_dated_by_hand
        return ms


def _relayed_times(times: Times, when: float, traded: float) -> tuple[float, float]:
    """A relay's clock comes first, since it passes on each broker's own time in that broker's way.

    Midnight is no reading of a clock, but the start of the day's bar.
    """
    return (ABSENT, traded) if when is ABSENT or times.is_midnight(when) else (when, ABSENT)


def _token(shape: ShapeReader, parts: tuple[Any, ...]) -> str | Pair:
    paths = shape.shape.token_parts
    for part, path in zip(parts, paths, strict=True):
        if is_lacking(part):
            raise Unrecognised("token", f"token: there is nothing at {path}")
    text = token_text(parts, paths)
    token = Pair(text) if shape.kind == "fx" else text
    if len(shape.tokens) < MAX_SYMBOLS:
        shape.tokens[parts] = token
    return token
