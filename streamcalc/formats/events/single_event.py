"""Reads one event with care. This is the path of rare events and of bad ones, and it says what is wrong."""

import contextlib
from collections.abc import Iterator, Mapping
from decimal import Decimal
from typing import Any

import msgspec

from streamcalc.core.errors import InputError
from streamcalc.core.instants import HOUR, MILLISECOND, day_start
from streamcalc.core.limits import MAX_FRAME_ROWS, MAX_RECORD_BYTES
from streamcalc.core.model import events
from streamcalc.core.model.action_terms import TERMS, Add, Rename, Terms, Unusable
from streamcalc.core.model.definitions import is_like_a_contract
from streamcalc.formats.events import wire
from streamcalc.formats.events.schema_registry import without_prefix
from streamcalc.formats.events.timestamps import read_time
from streamcalc.formats.files.validation import read_fields, shown

TICKS: dict[str, Any] = {kind.__struct_config__.tag: kind for kind in wire.Tick.__args__}
_PLAIN: dict[str, type[events.Event]] = {
    "settlement": events.Settlement,
    "fixing": events.Fixing,
    "rate": events.InterestRate,
    "rebalance": events.Rebalance,
    "hold": events.Hold,
    "resume": events.Resume,
    "override": events.Override,
    "confirm": events.Confirm,
    "file": events.FileSent,
}
_TYPES = ", ".join([*TICKS, "action", *_PLAIN])
_FRAMED = ("trade", "quote", "fx")
_DATED = (wire.Close, events.Settlement, events.Fixing)
_JSON = msgspec.json.Decoder(float_hook=Decimal)
EARLIEST_ZONE = 14 * HOUR  # a date begins nowhere earlier than this before it begins in UTC
_EXCERPT = 300
_MOST_WORDS = 500  # characters


def excerpt(record: bytes) -> str:
    return record[:_EXCERPT].decode(errors="replace")


def read_object(record: bytes, *, takes_prefix: bool = True) -> dict[str, Any]:
    if len(record) > MAX_RECORD_BYTES:
        raise InputError(f"the record is over the limit of {MAX_RECORD_BYTES:,} bytes")
    try:
        value = _JSON.decode(without_prefix(record) if takes_prefix else record)
    except (msgspec.DecodeError, UnicodeError, RecursionError, ArithmeticError) as error:
        raise InputError(
            f"not valid JSON: {error if isinstance(error, msgspec.DecodeError) else 'unreadable'}"
        ) from None
    if not isinstance(value, dict):
        raise InputError(f"must be a JSON object, got {shown(value)}")
    return value


def is_frame(event: Mapping[str, Any]) -> bool:
    return event.get("type") in _FRAMED and isinstance(event.get("ts"), list)


def _is_null(value: object) -> bool:
    """Where numbers may be strings, msgspec takes "null" for null, and both paths must read alike."""
    return value is None or (isinstance(value, str) and value.lower() == "null")


def frame_rows(frame: Mapping[str, Any]) -> Iterator[dict[str, Any]]:
    names, length = TICKS[frame["type"]].__struct_fields__, len(frame["ts"])
    columns = {name: frame[name] for name in names if not _is_null(frame.get(name))}
    if length > MAX_FRAME_ROWS:
        raise InputError(f"a frame may have {MAX_FRAME_ROWS:,} rows, and this has {length:,}")
    for name, column in columns.items():
        if not isinstance(column, list) or len(column) != length:
            raise InputError(f"{name}: must be an array of {length}, like ts")
    rows = zip(*columns.values(), strict=True)
    return ({"type": frame["type"], **dict(zip(columns, row, strict=True))} for row in rows)


def read_event(data: Mapping[str, Any]) -> tuple[int, wire.Tick | events.Event]:
    """The time and the event. Raises InputError. An action with bad terms is no error: it is Unusable."""
    kind = data.get("type")
    if not isinstance(kind, str) or not (kind == "action" or kind in TICKS or kind in _PLAIN):
        raise InputError(
            "type: is missing" if kind is None else f"type: must be one of {_TYPES}, got {shown(kind)}"
        )
    ts, data = _time_of(data), _with_text_ids(data)
    if kind in ("action", "rebalance") and (head := read_fields(wire.Withdrawn, data)).withdrawn:
        return ts, events.Withdrawal(kind, head.id)
    if kind == "action":
        return ts, _action(data)
    event = _tick(TICKS[kind], data) if kind in TICKS else _rare(kind, data)
    if isinstance(event, _DATED) and ts < day_start(event.date, "UTC") - EARLIEST_ZONE:
        raise InputError(f"date: {event.date} had not begun at the event's time")
    if isinstance(event, events.Override | events.Confirm) and event.until and event.until < ts:
        raise InputError("until: must not be before the event's time")
    return ts, event


def who_and_why(data: Mapping[str, Any]) -> tuple[str | None, str | None]:
    """Any event may give them, and none is rejected for what it gives."""
    return _words(data.get("who")), _words(data.get("why"))


def _words(value: object) -> str | None:
    return str(value).strip()[:_MOST_WORDS] or None if isinstance(value, (str, int)) else None


def rejected_trade(data: Mapping[str, Any]) -> tuple[int, str, str | None] | None:
    """The time, contract and id of a bad event, if it was a trade that a TWAP might have counted."""
    symbol = data.get("symbol")
    if data.get("type") != "trade" or not isinstance(symbol, str) or not is_like_a_contract(symbol):
        return None

    def sound(name: str) -> Any:
        with contextlib.suppress(InputError):
            return read_fields(wire.RULES[name], _with_text_ids(data).get(name), key=name)

    if sound("size") == 0 or sound("block") is True:
        return None
    try:
        return _time_of(data), symbol, sound("id")
    except InputError:
        return None


def read_feed_report(event: wire.Tick | events.Event) -> events.FeedReport | None:
    """The one that a heartbeat carries, if any. Raises InputError."""
    if not (isinstance(event, wire.Heartbeat) and wire.is_feed_report(event.feed)):
        return None
    given = read_fields(wire.FeedReport, event.feed, key="feed")
    until = read_time(given.to, "feed.to")
    since = None if given.since is None else read_time(given.since, "feed.from")
    if since and since > until:
        raise InputError("feed.from: must not be after feed.to")
    lag = given.lag * MILLISECOND
    return events.FeedReport(given.name, since, until, lag, given.symbols, given.quoted, given.ended)


def _time_of(data: Mapping[str, Any]) -> int:
    if (written := data.get("ts")) is None:
        raise InputError("ts: is missing")
    if isinstance(written, Decimal):
        with contextlib.suppress(ArithmeticError):
            written = float(written)
    return read_time(written)


def _with_text_ids(data: Mapping[str, Any]) -> Mapping[str, Any]:
    for key in ("id", "corrects"):
        if key in data and _is_whole(data[key]):
            data = {**data, key: str(int(data[key]))}
    return data


def _is_whole(value: object) -> bool:
    """Data frames write 7 as 7.0 in a column that has gaps."""
    return type(value) is int or (
        isinstance(value, Decimal) and abs(float(value)) <= 2**53 and value == int(value)
    )


def _tick(kind: Any, data: Mapping[str, Any]) -> wire.Tick:
    values, problems = {"ts": 0}, []
    for field in _FIELDS[kind]:
        try:
            value = data.get(field.name)
            if value is not None and not (field.name == "size" and _is_null(value)):
                value = read_fields(wire.RULES[field.name], value, key=field.name)
                values[field.name] = float(value) if isinstance(value, Decimal) else value  # type: ignore[assignment]
            elif field.required:
                problems.append(f"{field.name}: is missing")
        except InputError as error:
            problems += error.args
    if problems:
        raise InputError(*problems)
    tick: wire.Tick = kind(**values)
    return tick


_FIELDS = {kind: msgspec.structs.fields(kind)[1:] for kind in TICKS.values()}


def _rare(kind: str, data: Mapping[str, Any]) -> events.Event:
    if kind in ("override", "confirm") and data.get("until") is not None:
        until = read_time(data["until"], "until")
        return msgspec.structs.replace(read_fields(_PLAIN[kind], {**data, "until": None}), until=until)
    return read_fields(_PLAIN[kind], data)


def _action(data: Mapping[str, Any]) -> events.Action:
    head, name = read_fields(wire.ActionHead, data), data.get("action")
    terms: Terms
    try:
        if not isinstance(name, str) or name not in TERMS:
            raise InputError(f"action: must be one of {', '.join(TERMS)}, got {shown(name)}")
        notes, terms = read_fields(wire.ActionNotes, data), read_fields(TERMS[name], data)
        if isinstance(terms, Add) and not head.families:
            raise InputError("families: an add must name those that it is for")
        if isinstance(terms, Add) and terms.member.symbol != head.symbol:
            raise InputError(f"member.symbol: must be the action's, {head.symbol}")
        if isinstance(terms, Rename) and terms.new_symbol == head.symbol:
            raise InputError("new_symbol: must not be the symbol itself")
    except InputError as error:
        notes, terms = wire.ActionNotes(), Unusable(summary(error), adds=name == "add")
    return events.Action(
        head.id, head.symbol, head.ex_date, terms, head.families, notes.distinct, notes.order
    )


def summary(error: InputError) -> str:
    """The problems on one line, and no more than a few."""
    more = f"; and {len(error.args) - 5} more" if len(error.args) > 5 else ""
    return "; ".join(error.args[:5]) + more
