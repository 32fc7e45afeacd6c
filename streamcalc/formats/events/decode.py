"""JSON records to columns.

Each record is parsed alone, so two broken halves can never pass as one event. The compiled `scanner` takes
the ticks and frames that it is sure of. msgspec takes those that it leaves, and all of them until the scanner
is loaded. Whatever msgspec doubts is read again by `general_reader`, which has the last word.
"""

from collections import deque
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from functools import partial
from typing import Any, get_args

import msgspec
import numpy as np

from streamcalc.core.exact import Ints
from streamcalc.core.limits import MAX_RECORD_BYTES
from streamcalc.core.model.events import Batch
from streamcalc.core.model.symbols import Symbols
from streamcalc.core.model.ticks import ROW_BITS, joined
from streamcalc.formats.events import wire
from streamcalc.formats.events.columns import Frames, Rows, to_ticks
from streamcalc.formats.events.general_reader import GeneralReader
from streamcalc.formats.events.scanner.loading import LOADER
from streamcalc.formats.events.scanner.scanning import (
    Scanned,
    Spans,
    names_of,
    scan,
    scan_past_prefixes,
    size_of,
)
from streamcalc.formats.events.schema_registry import PREFIX_BYTES, has_prefixed_json

_Group = tuple[type, Rows, Ints]  # a kind of tick, its fields and its positions

_SLICE_BYTES = (
    1 << 18
)  # best given to msgspec at once: its objects stay in the cache, and their memory is reused

_THREADS = 2  # that scan ahead, which is enough to keep up with the one that reads and sorts
_REFUSAL = (msgspec.DecodeError, UnicodeError, RecursionError)
_FRAME_OF = {wire.TradeFrame: wire.Trade, wire.QuoteFrame: wire.Quote, wire.FxFrame: wire.Fx}
_RARE = 16  # a refusal costs about as much as sorting this many rows by kind


class _Never(msgspec.Struct, tag=""):
    """msgspec insists on `type` only in a union, so a single kind is decoded in a union with this."""

    def __post_init__(self) -> None:
        raise ValueError


# Not strict, because numbers may come as strings.
_DECODE = {
    form: msgspec.json.Decoder(form | _Never, strict=False).decode
    for form in (*get_args(wire.Tick), wire.Tick, wire.Frame)
}


class Decoder:
    """`source` names where records come from, such as "ticks.jsonl line". Ids are only of use to futures.

    `from_file` is for runs of lines: blank ones are passed over. Schema Registry's prefix is looked for only
    in records that were refused, so plain ones pay nothing for it.
    """

    def __init__(
        self, symbols: Symbols, source: str, *, trade_ids: bool = True, from_file: bool = False
    ) -> None:
        self._from_file = from_file
        self.symbols, self.source, self.trade_ids = symbols, source, trade_ids
        self.takes_new_forms = True  # see `Step.takes_new_forms`
        self._forms: tuple[Any, ...] = wire.Tick, wire.Frame

    def decode(self, records: Sequence[bytes], numbers: Ints, scanned: Scanned | None = None) -> Batch:
        """`numbers` are the records' line numbers or offsets, rising. They may have been `scanned` ahead."""
        if not scanned and (scanning := self.scanning(records, numbers)):
            scanned = scanning()
        return self._completed(records, numbers, scanned)

    def decode_each(self, parts: Iterable[tuple[Sequence[bytes], Ints]]) -> Iterator[Batch]:
        """Like `decode` on each in turn, but other cores scan ahead."""
        waiting: deque[tuple[Sequence[bytes], Ints, Future[Scanned] | None]] = deque()

        def down_to(count: int) -> Iterator[Batch]:
            while len(waiting) > count:
                records, numbers, future = waiting.popleft()
                yield self._completed(records, numbers, future.result() if future else None)

        with ThreadPoolExecutor(_THREADS) as pool:
            for n, (records, numbers) in enumerate(parts):
                scanning = self.scanning(records, numbers)
                waiting.append((records, numbers, pool.submit(scanning) if scanning else None))
                # The first part brings most of the new symbols, which the scanner needs for the others.
                yield from down_to(2 * _THREADS if scanning and n else 0)
            yield from down_to(0)

    def scanning(self, records: Sequence[bytes], numbers: Ints) -> Callable[[], Scanned] | None:
        """Work that any thread may do, and that lets go of the GIL. None without the scanner."""
        if not (kernels := LOADER.kernels(size_of(records))):
            return None
        names = names_of(kernels, self.symbols)
        scanner = scan_past_prefixes if self.takes_new_forms else scan
        return partial(scanner, kernels, Spans.of(records), numbers, names, trade_ids=self.trade_ids)

    def _completed(self, records: Sequence[bytes], numbers: Ints, scanned: Scanned | None) -> Batch:
        if not scanned:
            return _joined(self._parsed(records, numbers))
        ticks, left = scanned
        if not len(left):
            return Batch(ticks)
        rest = records[left] if isinstance(records, Spans) else [records[n] for n in left.tolist()]
        return joined_in_order([Batch(ticks), *self._parsed(rest, numbers[left])])

    def _parsed(self, records: Sequence[bytes], numbers: Ints) -> list[Batch]:
        step = max(1, _SLICE_BYTES * len(records) // (size_of(records) + 1))
        parts = (slice(start, start + step) for start in range(0, len(records), step))
        return [self._parsed_slice(list(records[part]), numbers[part]) for part in parts]

    def _parsed_slice(self, records: list[bytes], numbers: Ints) -> Batch:
        positions, left = numbers << ROW_BITS, records
        if max(map(len, records), default=0) > MAX_RECORD_BYTES:
            left = [record if len(record) <= MAX_RECORD_BYTES else b"" for record in records]
        groups: list[_Group] = []
        for form in self._forms:
            found, refused = _parse(form, left)
            if found:
                groups += _grouped(form, found, np.delete(positions, refused) if refused else positions)
            left, positions = [left[n] for n in refused], positions[refused]
            if not left:
                break
        if self.takes_new_forms and any(map(has_prefixed_json, left)):
            return self._parsed_slice(list(map(_bare, records)), numbers)
        self._expect(groups, len(records))

        parts, doubted = [], [positions]
        for kind, fields, of_rows in groups:
            ticks, doubts = to_ticks(kind, fields, of_rows, self.symbols, trade_ids=self.trade_ids)
            parts.append(ticks)
            doubted.append(of_rows[doubts])
        batch = Batch(joined(parts))
        if len(again := np.concatenate(doubted)):
            again = np.unique(again >> ROW_BITS)
            general = GeneralReader(self.symbols, self.source, trade_ids=self.trade_ids)
            for n, number in zip(numbers.searchsorted(again).tolist(), again.tolist(), strict=True):
                if records[n].strip() or not self._from_file:
                    general.read(records[n], number << ROW_BITS, takes_new_forms=self.takes_new_forms)
            slow, sure = general.batch(), batch.ticks[~np.isin(batch.ticks.position >> ROW_BITS, again)]
            batch = Batch(joined([sure, slow.ticks]), slow.events, slow.rejects)
            if self._from_file and len(batch.events) == len(records):
                self._forms = ()  # a file of actions, in which msgspec would only refuse each line twice
        return joined_in_order([batch]) if len(groups) > 1 or len(again) else batch

    def _expect(self, groups: list[_Group], count: int) -> None:
        """A source that sent nearly all one kind is likely to again. This changes only the speed."""
        self._forms = wire.Tick, wire.Frame
        for kind, fields, positions in groups:
            if len(positions) > count - count // _RARE:
                self._forms = (wire.Frame, wire.Tick) if isinstance(fields, Frames) else (kind, *self._forms)
                return


def _bare(record: bytes) -> bytes:
    return record[PREFIX_BYTES:] if has_prefixed_json(record) and len(record) <= MAX_RECORD_BYTES else record


def _parse(form: Any, records: Sequence[bytes]) -> tuple[list[Any], list[int]]:
    """The records that have this form, and the places of the others."""
    found: list[Any] = []
    refused: list[int] = []
    remaining = iter(records)
    while True:
        try:
            found.extend(map(_DECODE[form], remaining))  # keeps what it took before a refusal
        except _REFUSAL:
            refused.append(len(found) + len(refused))
        else:
            return found, refused


def _grouped(form: Any, found: list[Any], positions: Ints) -> Iterator[_Group]:
    if isinstance(form, type):
        yield form, Rows(found), positions
        return
    types, items = np.fromiter(map(type, found), object, len(found)), np.fromiter(found, object, len(found))
    for kind in dict.fromkeys(types.tolist()):
        chosen = types == np.array(kind)
        if kind not in _FRAME_OF:
            yield kind, Rows(items[chosen].tolist()), positions[chosen]
        else:
            frames = items[chosen].tolist()
            lengths = np.array([len(frame.ts) for frame in frames])
            rows = np.arange(1, lengths.sum() + 1) + np.repeat(
                positions[chosen] - lengths.cumsum() + lengths, lengths
            )
            yield _FRAME_OF[kind], Frames(frames), rows


def _joined(batches: list[Batch]) -> Batch:
    return Batch(
        joined([batch.ticks for batch in batches]),
        [timed for batch in batches for timed in batch.events],
        [reject for batch in batches for reject in batch.rejects],
    )


def joined_in_order(batches: list[Batch]) -> Batch:
    """With the ticks in order of position."""
    batch = _joined(batches)
    return Batch(batch.ticks[np.argsort(batch.ticks.position, kind="stable")], batch.events, batch.rejects)
