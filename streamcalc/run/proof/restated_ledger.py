"""The records of `P.ledger` that a restatement must publish."""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from datetime import date
from hashlib import sha256

from streamcalc.core.model.records import Output
from streamcalc.formats.stored.journal import Restatement
from streamcalc.publish import messages
from streamcalc.publish.ledger import decode_ledger, encode_ledger, for_ledger, numbered
from streamcalc.run.unrecorded import Unrecorded

_Key = tuple[date, str, type]  # with a family, and a type of record


def _key(record: messages.LedgerRecord) -> _Key:
    return record.date, record.family, type(record)


def _keyed(outputs: Iterable[Output]) -> Iterator[tuple[_Key, bytes, messages.LedgerRecord]]:
    for _, encoded in encode_ledger(for_ledger(outputs)):
        yield _key(record := decode_ledger(encoded)), encoded, record


class RestatedLedger:
    """Compares two runs from the same checkpoint. `opened` is the last day that began before it."""

    def __init__(self, opened: date, earlier: Sequence[Restatement]) -> None:
        self._opened = opened
        records = (decode_ledger(record) for each in earlier for record in each.ledger)
        # What was published for these is not what the run as it was gives, so they go out again.
        self._revisions = {_key(record): record.revision for record in records if record.revision}
        self._original: dict[_Key, list[bytes]] = defaultdict(list)  # digests
        self._corrected: dict[_Key, list[bytes]] = defaultdict(list)
        self._empty: dict[_Key, messages.Adjustments] = {}  # for a day whose adjustments are all undone

    def take_original(self, outputs: Iterable[Output]) -> None:
        for key, encoded, record in _keyed(outputs):
            self._original[key].append(sha256(encoded).digest())
            if isinstance(record, messages.Adjustments):
                self._empty[key] = messages.Adjustments(
                    family=record.family, date=record.date, ts=record.ts, revision=0
                )

    def take_corrected(self, outputs: Iterable[Output]) -> None:
        closings = set[_Key]()
        for key, encoded, record in _keyed(outputs):
            self._corrected[key].append(encoded)
            if isinstance(record, messages.Closing):
                closings.add(key)
        for key in filter(self._is_unchanged, closings):  # as most are, and they are large
            del self._original[key], self._corrected[key]

    def _is_unchanged(self, key: _Key) -> bool:
        digests = [sha256(encoded).digest() for encoded in self._corrected[key]]
        return key not in self._revisions and digests == self._original[key]

    def records(self, unrecorded: Unrecorded) -> list[str]:
        """What the worker would have sent with its next checkpoint goes first."""
        records = [encoded for _, encoded in unrecorded.records()]
        keys = {*self._original, *self._corrected, *self._revisions}
        for key in sorted(keys, key=lambda key: (*key[:2], key[2].__name__)):
            day, _, kind = key
            is_whole = day > self._opened or kind is messages.Closing
            if is_whole and not self._is_unchanged(key):
                parts = list(map(decode_ledger, self._corrected[key]))
                if not parts and key in self._empty:
                    parts = [self._empty[key]]
                records += numbered(parts, self._revisions.get(key, 0) + 1)
        return [record.decode() for record in records]
