"""What a shard owes the ledger.

No level waits for the ledger: its records go with the next checkpoint, which follows every close at once.
Recovery makes those since the last checkpoint again, and the journal says how many of them were sent.
"""

from collections.abc import Iterable, Iterator
from itertools import islice

from streamcalc.core.model.records import ForLedger, Output, Struck
from streamcalc.formats.stored.journal import Entry
from streamcalc.publish.ledger import encode_ledger, for_ledger

MOST_BYTES = 16 << 20  # in one transaction


class Unrecorded:
    def __init__(self) -> None:
        self._outputs: list[ForLedger] = []  # since the last checkpoint
        self._sent = 0  # of their records

    def take(self, outputs: Iterable[Output]) -> None:
        self._outputs += for_ledger(outputs)

    def follow(self, entry: Entry) -> None:
        """After its steps have been taken."""
        self._sent += entry.ledger
        if entry.checkpoint:
            self.clear()

    def clear(self) -> None:
        self._outputs, self._sent = [], 0

    @property
    def has_a_close(self) -> bool:
        return any(isinstance(output, Struck) for output in self._outputs)

    def records(self) -> Iterator[tuple[str, bytes]]:
        """Each with its family. They are made as they are read."""
        return islice(encode_ledger(self._outputs), self._sent, None)


def next_portion(records: Iterator[tuple[str, bytes]]) -> tuple[list[tuple[str, bytes]], bool]:
    """As many as one transaction should hold, and whether there may be more."""
    portion, size = [], 0
    for record in records:
        portion.append(record)
        if (size := size + len(record[1])) >= MOST_BYTES:
            return portion, True
    return portion, False
