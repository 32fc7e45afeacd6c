"""What a published record of any type is filed by."""

import datetime as dt
import logging
import time
from collections.abc import Iterable, Iterator

import msgspec
from msgspec import Struct

logger = logging.getLogger(__name__)

_AT_A_STRETCH = 256  # records
_IN_DATE_ORDER = ("close", "notice", "adjustments", "closing")


class _Named(Struct, gc=False):
    index: str


class Head(Struct, gc=False):
    type: str
    date: dt.date = dt.date.min
    index: str | list[str] = ""  # a column, in a record of adjustments
    family: str = ""
    seq: int = 0
    revision: int = 0
    indices: tuple[_Named, ...] = ()  # of a closing composition


_head = msgspec.json.Decoder(Head).decode


def filed(records: Iterable[bytes]) -> Iterator[tuple[Head, bytes]]:
    for n, record in enumerate(records):
        if not n % _AT_A_STRETCH:
            time.sleep(0)  # a calculator in this process would wait 5 ms for its turn
        try:
            if b"\n" in record:
                raise ValueError("it is not one line")
            head = _head(record)
            if not 0 <= head.seq < 1 << 62:
                raise ValueError("its seq is out of range")
        except (ValueError, RecursionError) as error:
            skipped(record, error)
        else:
            yield head, record


def skipped(record: bytes, error: Exception) -> None:
    logger.warning("the history has skipped what is no record (%s): %r", error, record[:80])


def usual_day(record: bytes) -> dt.date | None:
    """The day on which it was published, for the records that show that: a revision comes later."""
    try:
        head = _head(record)
    except (ValueError, RecursionError):
        return None
    return head.date if head.type in _IN_DATE_ORDER and not head.revision else None
