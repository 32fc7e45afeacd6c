"""Tables that are too large to hold: events and ticks."""

from collections.abc import Collection, Iterable, Iterator
from functools import partial
from itertools import islice
from pathlib import Path

from streamcalc.core.limits import MAX_UNPACKED_BYTES
from streamcalc.formats.files.compression import open_unpacked
from streamcalc.formats.files.encodings import read_lines
from streamcalc.formats.files.read_options import Reading
from streamcalc.formats.tables.ambiguity import Survey
from streamcalc.formats.tables.delimited import split_rows
from streamcalc.formats.tables.header import Row, find_table, require
from streamcalc.formats.tables.typed_dates import TypedDates
from streamcalc.formats.tables.typed_numbers import TypedNumbers

_BLOCK = 1 << 16


class StreamedTable:
    """Its rows can be gone through once. A cell in doubt has the file read again, for evidence."""

    def __init__(
        self, path: Path, required: Collection[str], reading: Reading, usual: Collection[str] = ()
    ) -> None:
        """`usual` names help to find the header, and may be absent."""
        self.path, self.reading, self._wanted = path, reading, {*required, *usual}
        self.separator, rows = self._split()
        self.names, self._body = find_table(path, rows, self._wanted)
        require(path, self.names, required)

    def __iter__(self) -> Iterator[Row]:
        return self._body

    def numerals(self, columns: Collection[str]) -> TypedNumbers:
        survey, by_commas = self._survey(columns), self.separator == ","

        def evidence() -> Iterable[tuple[int, str]]:
            # Between commas, a number can have a decimal comma only in quotes. Seeking those is quick.
            return survey() if not by_commas or self._may_have_quotes() else ()

        return TypedNumbers(self.reading.decimal, evidence, comma_separated=by_commas)

    def _may_have_quotes(self) -> bool:
        with open_unpacked(self.path) as stream:
            blocks = islice(iter(partial(stream.read, _BLOCK), b""), MAX_UNPACKED_BYTES // _BLOCK)
            return bool(self.reading.encoding) or any(b'"' in block for block in blocks)

    def moments(self, columns: Collection[str]) -> TypedDates:
        return TypedDates(self.reading, self._survey(columns))

    def _split(self) -> tuple[str, Iterator[Row]]:
        return split_rows(read_lines(self.path, self.reading.encoding, MAX_UNPACKED_BYTES), self._wanted)

    def _survey(self, columns: Collection[str]) -> Survey:
        positions = [n for n, name in enumerate(self.names) if name in columns]

        def cells() -> Iterator[tuple[int, str]]:
            for row in self._split()[1]:
                if len(row.cells) == len(self.names):
                    yield from ((row.line, row.cells[n]) for n in positions)

        return cells
