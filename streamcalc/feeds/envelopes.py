"""What is around a message: its limits, Schema Registry's prefix, and Debezium's envelope."""

import codecs
import re

import msgspec
import numpy as np
from msgspec import Raw

from streamcalc.core.errors import InputError
from streamcalc.core.limits import MAX_RECORD_BYTES
from streamcalc.feeds.events import Misfit
from streamcalc.formats.events.schema_registry import without_prefix

MAX_MESSAGE_BYTES = MAX_RECORD_BYTES
MAX_DEPTH = 64

_AS_SQUARE = bytes.maketrans(b"{}", b"[]")
_NOT_BRACKETS = bytes(set(range(256)) - set(b"[]{}"))
_STRING = re.compile(rb'"(?:[^"\\]++|\\.)*+"?', re.S)
_USUAL_DEPTH = 10


def too_deep() -> Misfit:
    return Misfit("nesting", f"the message is nested deeper than the limit of {MAX_DEPTH}")


def too_large() -> Misfit:
    return Misfit("size", f"the message is over the limit of {MAX_MESSAGE_BYTES:,} bytes")


def check_depth(message: bytes) -> None:
    """Raises Misfit."""
    brackets = message.translate(_AS_SQUARE, _NOT_BRACKETS)
    for peeled in range(_USUAL_DEPTH):  # each round takes off the innermost level
        if len(brackets) <= 2 * (MAX_DEPTH - peeled):
            return
        brackets = brackets.replace(b"[]", b"")
    outside_text = np.frombuffer(_STRING.sub(b"", message).translate(_AS_SQUARE, _NOT_BRACKETS), np.uint8)
    steps = np.where(outside_text == ord("["), np.int8(1), np.int8(-1))
    if steps.cumsum(dtype=np.int32).max(initial=0) > MAX_DEPTH:
        raise too_deep()


def unprefixed(message: bytes) -> bytes | None:
    """None if it has neither Schema Registry's prefix nor a byte-order mark. Raises Misfit."""
    try:
        inner = without_prefix(message).removeprefix(codecs.BOM_UTF8)
    except InputError as error:
        raise Misfit("format", f"the message {error}") from None
    return inner if len(inner) < len(message) else None


class _Envelope(msgspec.Struct):
    payload: Raw = Raw()
    after: Raw = Raw()


def enclosed(message: bytes) -> bytes | None:
    """What is at `payload` or `after`, if anything. It is null for a delete."""
    try:
        envelope = msgspec.json.decode(message, type=_Envelope)
        inner = bytes(envelope.payload or envelope.after)
        if inner.startswith(b'"'):  # some connectors write the row as text
            return msgspec.json.decode(inner, type=str).encode()
    except (msgspec.DecodeError, UnicodeError):
        return None
    return inner or None
