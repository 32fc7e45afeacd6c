"""Event files in Parquet. Sound ticks go from its columns to ours; any other row is read as JSON."""

from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from streamcalc.core.errors import InputError
from streamcalc.core.exact import Ints
from streamcalc.core.limits import MAX_UNPACKED_BYTES
from streamcalc.core.model.events import Batch
from streamcalc.core.model.ticks import ROW_BITS
from streamcalc.formats.daily_prices.layout import NOR_DAILY_PRICES
from streamcalc.formats.event_files.arrow_rows import WORD_COLUMNS, Rows, ahead, words_of
from streamcalc.formats.events.decode import Decoder, joined_in_order
from streamcalc.formats.files.compression import too_large
from streamcalc.formats.files.read_options import Reading

_ROWS = 1 << 17


def read_parquet(path: Path, decoder: Decoder, reading: Reading) -> Iterator[Batch]:
    words = words_of(decoder.symbols)
    for table, numbers in _tables(path, reading):
        ticks, sound = table.ticks(words, numbers << ROW_BITS, trade_ids=decoder.trade_ids)
        if sound.all():
            yield Batch(ticks)
        else:
            rest = decoder.decode(table.json(np.flatnonzero(~sound)), numbers[~sound])
            yield joined_in_order([Batch(ticks[sound]), rest])


def parquet_as_json(path: Path, reading: Reading) -> Iterator[tuple[list[bytes], Ints]]:
    return ((table.json(np.arange(len(numbers))), numbers) for table, numbers in _tables(path, reading))


def _tables(path: Path, reading: Reading) -> Iterator[tuple[Rows, Ints]]:
    try:
        metadata = pq.read_metadata(path)
        if (
            sum(metadata.row_group(n).total_byte_size for n in range(metadata.num_row_groups))
            > MAX_UNPACKED_BYTES
        ):
            raise too_large(path, MAX_UNPACKED_BYTES)
        names = {name.strip().lower(): name for name in metadata.schema.to_arrow_schema().names}
        if missing := [name for name in ("type", "ts") if name not in names]:
            hint = f". {NOR_DAILY_PRICES}" if len(missing) > 1 else ""
            raise InputError(f"{path}: there is no column {' or '.join(missing)}{hint}")
        words = [names[name] for name in WORD_COLUMNS if name in names]
        number = 1
        with pq.ParquetFile(path, metadata=metadata, read_dictionary=words, pre_buffer=False) as file:
            has_cores = pa.cpu_count() > 2  # beyond this thread's, and the one that reads ahead
            for batch in ahead(file.iter_batches(_ROWS, use_threads=has_cores)):
                if len(batch):
                    columns = {name: batch.column(written) for name, written in names.items()}
                    yield Rows(columns, path, reading), np.arange(number, number + len(batch))
                number += len(batch)
    except (pa.ArrowException, OSError, UnicodeError, OverflowError, KeyError) as error:
        raise InputError(f"{path}: cannot be read as Parquet: {error}") from None
