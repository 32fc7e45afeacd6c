"""Whole columns of dates, symbols and numbers. Only a cell that is not plain is read by itself."""

import re
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass
from datetime import date, datetime, time
from functools import cached_property
from pathlib import Path
from typing import Any, TypeVar
from zoneinfo import ZoneInfo

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from msgspec.structs import replace
from numpy.typing import NDArray

from streamcalc.core.errors import InputError
from streamcalc.core.exact import Floats, Ints
from streamcalc.formats.events.columns import EPOCH_DAY
from streamcalc.formats.files.read_options import Ambiguous, Reading
from streamcalc.formats.files.validation import shown
from streamcalc.formats.tables.delimited import tidy
from streamcalc.formats.tables.typed_dates import TypedDates
from streamcalc.formats.tables.typed_numbers import TypedNumbers
from streamcalc.formats.tables.typed_words import NOTHING

_T = TypeVar("_T")

_ISO_DAY = r"^(\d{4})-?(\d\d)-?(\d\d)(?:[T ]00:00:00(?:Z|[-+]\d\d:\d\d)?)?$"
_DIGITS = r"^\d{1,30}(\.\d{1,30})?$"
_BEYOND_DOUBT = r"^\d{1,30}(\.\d\d?|\.\d{4,30})?$"  # in much of Europe, 1.234 is a thousand and more
_CURRENCY_SIGN = re.compile(r"^[$€£¥₹] ?| ?[$€£¥₹]$")
_has_time = re.compile(r"\d:\d\d").search
_CLOSING_HOURS = range(12, 18)


def numpy_of(array: Any, dtype: type) -> NDArray[Any]:
    """From the buffer, because to_numpy() imports pandas. What is under a null is arbitrary."""
    return np.frombuffer(array.buffers()[1], dtype, len(array), array.offset * np.dtype(dtype).itemsize)


@dataclass
class Cells:
    """Arrow's columns by position, and each row's number in its file."""

    source: Path | str
    titles: Sequence[str]
    columns: dict[int, Any]
    rows: Ints
    reading: Reading
    separator: str | None = ","

    def where(self, row: int, column: int) -> str:
        return f"{self.source}, row {self.rows[row]}, column {self.titles[column] or column + 1}"

    def words(self, column: int) -> tuple[list[str], Ints]:
        """The distinct cells, and which of them each row has."""
        cells = self._text([column]).fill_null("").dictionary_encode()
        words, codes = np.unique(list(map(tidy, cells.dictionary.to_pylist())), return_inverse=True)
        return words.tolist(), codes[numpy_of(cells.indices, np.int32)]

    def days(self, column: int) -> Ints:
        """As ordinals, and 0 for an empty cell."""
        cells = self.columns[column]
        if pa.types.is_timestamp(cells.type) or pa.types.is_date(cells.type):
            cells = cells.combine_chunks().dictionary_encode(null_encoding="encode")
            texts, codes = cells.dictionary.cast(pa.string()), numpy_of(cells.indices, np.int32)
            texts = pc.replace_substring_regex(texts, r"\.0+\b|\.0+(Z)", r"\1")
        else:
            cells = self._text([column]).dictionary_encode(null_encoding="encode")
            texts, codes = cells.dictionary, numpy_of(cells.indices, np.int32)
        with suppress(pa.ArrowInvalid):
            plain = pc.replace_substring_regex(texts, _ISO_DAY, r"\1-\2-\3").cast(pa.date32())
            ordinals = numpy_of(plain.view(pa.int32()).fill_null(-EPOCH_DAY), np.int32).astype(np.int64)
            return (ordinals + EPOCH_DAY).take(codes)
        words = [tidy(text or "") for text in texts.to_pylist()]
        firsts = np.unique(codes, return_index=True)[1].tolist()
        typed = TypedDates(
            replace(self.reading, timezone="UTC"), lambda: zip(self.rows[firsts], words, strict=True)
        )
        is_named_date = "date" in re.split(r"[\W_]", self.titles[column].lower())
        days = [
            self._read(lambda cell: self._day(cell, typed, is_named_date), word, row, column) if word else 0
            for word, row in zip(words, firsts, strict=True)
        ]
        return np.array(days, np.int64).take(codes)

    def _day(self, cell: str, typed: TypedDates, is_named_date: bool) -> int:
        """A spreadsheet may give the hour of the close. Any other may be a midnight of another zone."""
        if not _has_time(cell):
            return date.fromisoformat(typed.day(cell)).toordinal()
        moment = datetime.fromisoformat(str(typed.timestamp(cell)))
        if moment.time() != time() and re.search(r"(Z|UTC|GMT|\+00:?00)$", cell):
            if not self.reading.timezone:
                raise Ambiguous(
                    f"{shown(cell)} may be another date at its exchange; write it alone, or give --timezone"
                )
            moment = moment.astimezone(ZoneInfo(self.reading.timezone))
        if moment.time() != time() and not (is_named_date and moment.hour in _CLOSING_HOURS):
            raise ValueError(
                f"{shown(cell)} has a time of day; daily prices have dates alone, and events need type and ts"
            )
        return moment.toordinal()

    def numbers(self, columns: Sequence[int]) -> Floats:
        """Column after column. NaN where a cell says that there is none."""
        if all(self.columns[n].type in (pa.float64(), pa.int64()) for n in columns):
            parts = [
                chunk for n in columns for chunk in self.columns[n].cast(pa.float64(), safe=False).chunks
            ]
            found: Floats = numpy_of(pa.concat_arrays(parts).fill_null(np.nan), np.float64)
            return found
        cells = self._text(columns)  # so 981.55 stays 981.55, from 32 bits too
        plain = pc.match_substring_regex(cells, _DIGITS if self._has_points else _BEYOND_DOUBT)
        found = numpy_of(pc.if_else(plain, cells, None).cast(pa.float64()).fill_null(np.nan), np.float64)
        if not plain.false_count:
            return found
        places = numpy_of(pc.indices_nonzero(pc.invert(plain)), np.int64)
        odd = cells.filter(pc.invert(plain)).dictionary_encode()
        codes = numpy_of(odd.indices, np.int32)
        firsts = places[np.unique(codes, return_index=True)[1]].tolist()
        values = [
            self._read(self._number, tidy(cell), at % len(self.rows), columns[at // len(self.rows)])
            for cell, at in zip(odd.dictionary.to_pylist(), firsts, strict=True)
        ]
        found = found.copy()
        found[places] = np.array(values)[codes]
        return found

    def says_something(self, column: int) -> bool:
        """Whether any cell is more than empty or zero."""
        return any(word.strip("0.,") and word not in NOTHING for word in self.words(column)[0])

    def _number(self, cell: str) -> float:
        return (
            float(self._numerals.amount(_CURRENCY_SIGN.sub("", cell)))
            if cell and cell not in NOTHING
            else np.nan
        )

    @cached_property
    def _has_points(self) -> bool:
        """Whether 1.234 is a little over one."""
        with suppress(ValueError, Ambiguous):
            return self._numerals.amount("1.234") == "1.234"
        return False

    @cached_property
    def _numerals(self) -> TypedNumbers:
        return TypedNumbers(self.reading.decimal, self._marked, comma_separated=self.separator in (",", None))

    def _marked(self) -> Iterator[tuple[int, str]]:
        """Cells that may show the decimal mark: one of each shape."""
        columns = [n for n, cells in self.columns.items() if pa.types.is_string(cells.type)]
        if not columns:
            return
        cells = self._text(columns)
        if self.separator in (",", None) and not pc.match_substring(cells, ",").true_count:
            return
        shapes = pc.replace_substring_regex(cells.fill_null(""), "[1-9]", "1").dictionary_encode()
        for at in np.sort(np.unique(numpy_of(shapes.indices, np.int32), return_index=True)[1]).tolist():
            yield self.rows[at % len(self.rows)], _CURRENCY_SIGN.sub("", tidy(cells[at].as_py() or ""))

    def _text(self, columns: Sequence[int]) -> Any:
        parts = []
        for n in columns:
            try:
                parts += self.columns[n].cast(pa.string()).chunks
            except pa.ArrowException:
                raise InputError(
                    f"{self.source}: column {self.titles[n]} holds {self.columns[n].type}"
                ) from None
        return pa.concat_arrays(parts)

    def _read(self, read: Callable[[str], _T], cell: str, row: int, column: int) -> _T:
        try:
            return read(cell)
        except (ValueError, Ambiguous) as error:
            raise InputError(f"{self.where(row, column)}: {error}") from None
