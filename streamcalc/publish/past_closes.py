"""The closes from before a family's launch, which it publishes once, for the history."""

from collections import defaultdict
from collections.abc import Iterable, Iterator

import msgspec

from streamcalc.core.model.catalog import PastClose
from streamcalc.formats.files.json_text import as_json
from streamcalc.publish.messages import EarlierClose, PastCloses

_DAYS_A_RECORD = 5000  # well under Kafka's limit on a record

_decode = msgspec.json.Decoder(PastCloses).decode


def encode_past_closes(family: str, closes: Iterable[PastClose]) -> Iterator[bytes]:
    """`closes` are oldest first."""
    by_index: dict[str, list[PastClose]] = defaultdict(list)
    for close in closes:
        by_index[close.index].append(close)
    for index, own in by_index.items():
        for n in range(0, len(own), _DAYS_A_RECORD):
            some = own[n : n + _DAYS_A_RECORD]
            yield as_json(
                PastCloses(
                    index=index,
                    family=family,
                    currency=some[0].currency,
                    dates=[close.date for close in some],
                    levels=[close.level for close in some],
                    statuses=[close.status for close in some],
                    backtested=[close.backtested for close in some],
                    previous_close=own[n - 1].level if n else own[0].base,
                )
            )


def earlier_closes(record: bytes) -> list[EarlierClose]:
    """Raises ValueError unless it is a record of past closes."""
    past = _decode(record)
    previous = [past.previous_close, *past.levels][:-1]
    columns = zip(past.dates, past.levels, past.statuses, past.backtested, previous, strict=True)
    return [
        EarlierClose(past.index, day, level, past.currency, status, 0, mark, before)
        for day, level, status, mark, before in columns
    ]
