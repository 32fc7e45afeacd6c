"""JSON messages to snapshots, by a mapping."""

from collections.abc import Callable
from datetime import date
from typing import Any

import msgspec
from msgspec import UNSET

from streamcalc.core.limits import LARGEST, MAX_SYMBOLS, SMALLEST
from streamcalc.feeds.batch import ABSENT, FX, RELAYED, SINGLE, SNAPSHOT, Batch, Counts, Pair
from streamcalc.feeds.binary.decoder import Decoder
from streamcalc.feeds.envelopes import check_depth, enclosed, too_deep, unprefixed
from streamcalc.feeds.events import Misfit, Number, Unrecognised
from streamcalc.feeds.instruments import token_text
from streamcalc.feeds.mapping import VALUES, FeedMapping
from streamcalc.feeds.paths import Tree
from streamcalc.feeds.prices import as_number, read_size
from streamcalc.feeds.printed.literals import after_label, as_message
from streamcalc.feeds.rules.names import Names
from streamcalc.feeds.shapes import ShapeReader, entries, is_lacking
from streamcalc.feeds.times import Times
from streamcalc.formats.files.read_options import Reading
from streamcalc.formats.files.validation import shown

_TOKEN_AT = len(VALUES)
_MOST_WRAPPERS = 4
_MOST_SEARCHED = 1 << 16
_entries = msgspec.json.Decoder(list[msgspec.Raw]).decode
_KINDS = {"snapshot": SNAPSHOT, "relayed": RELAYED, "single": SINGLE, "fx": FX}
_MOST_WHOLE = int(LARGEST)


class JsonReader:
    """`day` dates the times of day. `decoder` is for frames that were printed as bytes. Raises InputError."""

    def __init__(
        self,
        mapping: FeedMapping,
        reading: Reading,
        day: date | None,
        decoder: Decoder | None,
        warn: Callable[[str], None],
    ) -> None:
        tree = Tree()
        self._shapes = [ShapeReader(shape, mapping, tree, reading, day) for shape in mapping.shapes]
        self._decode, self._lists_are_messages = tree.decoder(), tree.is_array
        self._batch, self._decoder, self._payload = Batch(Counts()), decoder, b""
        self._has_names = any(shape.name for shape in mapping.shapes)
        self.names = Names(warn, self._forget_tokens)

    def _forget_tokens(self) -> None:
        for shape in self._shapes:
            if shape.shape.has_token:
                shape.tokens.clear()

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
            self._payload = payload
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
        """What is no JSON as it stands: a tombstone, a prefixed message, a bare word or printed Python."""
        if not payload.strip():
            self._batch.leave_out("tombstone")
        elif wrappers < _MOST_WRAPPERS and (inner := unprefixed(payload)):
            self._read(inner, wrappers + 1)
        else:
            try:
                self._judge(payload.decode(errors="replace").strip())
            except Misfit:
                problem = error if isinstance(error, msgspec.DecodeError) else "it is not UTF-8"
                self._read_printed(payload, wrappers, f"not valid JSON: {problem}")

    def _read_printed(self, payload: bytes, wrappers: int, problem: str) -> None:
        text = after_label(payload)
        if wrappers >= _MOST_WRAPPERS or "\ufffd" in text:
            raise Misfit("json", problem)
        try:
            inner = as_message(text)
        except ValueError as error:
            raise Misfit(
                "json", f"{problem}; nor printed Python: {error}" if "'" in text else problem
            ) from None
        if self._decoder and self._decoder.claims(inner):
            self._decoder.read(inner, self._batch)
        else:
            check_depth(inner)
            self._read(inner, wrappers + 1)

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
        elif shape.is_one_item:
            self._take(shape, shape.read(message, message, UNSET), number)
        elif shape.kind == "control":
            self._batch.leave_out("control")
        elif shape.kind == "error":
            self._batch.vendor_error(self._entry(number) if number else None)
        elif not isinstance(items := shape.items and shape.items(message), list | dict):
            raise Misfit("shape", f"items: {shape.shape.items} must be a list or a map, got {shown(items)}")
        elif not items:
            self._batch.leave_out("control")
        else:
            for n, (key, item) in enumerate(entries(items), 1):
                try:
                    self._take(shape, shape.read(item, message, key), n)
                except Misfit as misfit:
                    self._batch.reject(misfit, n)

    def _entry(self, number: int) -> str | None:
        """One of a list of messages, since the start of the list may not reach it."""
        if len(self._payload) > _MOST_SEARCHED:
            return None
        return bytes(_entries(self._payload)[number - 1]).decode(errors="replace")

    def _take(self, shape: ShapeReader, values: tuple[Any, ...], item: int) -> None:
        """One item. A value that cannot be read is left for the rules, which may not need it."""
        price, size, volume, bid, ask, when, traded, condition = values[:_TOKEN_AT]
        try:
            token = shape.tokens[values[_TOKEN_AT:]]
        except (KeyError, TypeError):
            if shape.kind == "names":
                self._pair(shape, values[_TOKEN_AT:])
                self._batch.leave_out("control")
                return
            token = self._token(shape, values[_TOKEN_AT:])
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
        if condition is not UNSET and not (type(condition) is int and condition in shape.harmless):
            price, bid = self._unbarred(shape, condition, price, bid)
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

    def _unbarred(
        self, shape: ShapeReader, condition: Any, price: Number, bid: Number
    ) -> tuple[Number, Number]:
        if condition is None:
            return price, bid
        try:
            no_trade, no_quote = shape.trade_bar.holds(condition), shape.quote_bar.holds(condition)
        except (TypeError, ValueError):
            rule = "must be a code or a list of codes"
            raise Misfit(
                "shape", f"condition: {shape.shape.condition} {rule}, got {shown(condition)}"
            ) from None
        if no_trade and price is not ABSENT:
            price = ABSENT
            self._batch.leave_out("condition")
        if no_quote and bid is not ABSENT:
            bid = ABSENT
            self._batch.leave_out("condition")
        if type(condition) is int and not (no_trade or no_quote) and len(shape.harmless) < MAX_SYMBOLS:
            shape.harmless.add(condition)
        return price, bid

    def _pair(self, shape: ShapeReader, sent: tuple[Any, ...]) -> str:
        """The token's text. `sent` is its parts, and then the name that the vendor gives it, if any."""
        parts, name, paths = sent[:-1], sent[-1], shape.shape.token_parts
        for part, path in zip(parts, paths, strict=True):
            if is_lacking(part):
                raise Unrecognised("token", f"token: there is nothing at {path}")
        text = token_text(parts, paths)
        if not is_lacking(name) and name != "":
            self.names.pair(text, token_text((name,), (shape.shape.name or "",)))
        return text

    def _token(self, shape: ShapeReader, sent: tuple[Any, ...]) -> str | Pair:
        text = self._pair(shape, sent)
        token = Pair(text) if shape.kind == "fx" else self.names.token(text) if self._has_names else text
        if len(shape.tokens) < MAX_SYMBOLS:
            shape.tokens[sent] = token
        return token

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
