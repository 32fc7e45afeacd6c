"""Event files in CSV: each row becomes what its event would be in JSON."""

import json
import re
from collections.abc import Callable, Iterable, Iterator, Sequence
from functools import partial
from itertools import islice
from pathlib import Path

import numpy as np
from msgspec import Struct

from streamcalc.core.errors import InputError
from streamcalc.core.exact import Ints
from streamcalc.core.model.currencies import currency_code
from streamcalc.core.model.events import Batch, Reject, origin
from streamcalc.core.model.ticks import NO_TICKS, ROW_BITS
from streamcalc.formats.daily_prices.layout import NOR_DAILY_PRICES
from streamcalc.formats.events.single_event import excerpt, read_event, rejected_trade
from streamcalc.formats.files.json_text import as_json
from streamcalc.formats.files.read_options import Ambiguous, Reading
from streamcalc.formats.files.validation import shown
from streamcalc.formats.tables.header import Row, require
from streamcalc.formats.tables.streamed_table import StreamedTable
from streamcalc.formats.tables.typed_dates import TypedDates
from streamcalc.formats.tables.typed_numbers import TypedNumbers
from streamcalc.formats.tables.typed_words import boolean, keyword, misnamed

_COLUMNS = ("type", "ts")
_AMOUNTS = (
    "price",
    "size",
    "bid",
    "ask",
    "rate",
    "amount",
    "new",
    "held",
    "cash",
    "shares",
    "dividend_disadvantage",
)
_FRACTIONS = ("franked", "taxable", "free_float")
_DAYS = ("date", "ex_date", "as_of")
_TIMES = ("ts", "until")
_NESTED = ("members", "reserves", "child", "joins", "member")

Read = Callable[[str], object]
Records = tuple[Sequence[bytes], Ints]  # with their numbers


class BadRow(Struct, frozen=True):
    reason: str
    text: str
    cells: dict[str, str] = {}  # by column, unless they may be in the wrong ones


_ReadRow = dict[str, object] | BadRow


class EventRows:
    """Raises InputError, here or among the rows, if the whole file is unusable or ambiguous."""

    def __init__(self, path: Path, reading: Reading, required: Sequence[str] = _COLUMNS) -> None:
        self.table = table = StreamedTable(path, (), reading, _COLUMNS)
        try:
            require(path, table.names, required)
        except InputError as error:
            if set(_COLUMNS).isdisjoint(table.names) and "ts" in required:
                raise InputError(f"{error.args[0]}. {NOR_DAILY_PRICES}") from None
            raise
        known = _readers(table.numerals(_AMOUNTS + _FRACTIONS), table.moments(_DAYS + _TIMES))
        for column in known:
            if column not in table.names and (complaint := misnamed(column, table.names)):
                raise InputError(f"{path}: {complaint}")
        self.readers = [(name, known.get(name, str)) for name in table.names]

    def after(self, line: int) -> Iterator[tuple[int, _ReadRow]]:
        return self.events(row for row in self.table if row.line > line)

    def events(self, rows: Iterable[Row]) -> Iterator[tuple[int, _ReadRow]]:
        """Streams them, each with its row's number."""
        return ((row.line, self._event(row)) for row in rows)

    def as_json(self, events: Iterator[tuple[int, _ReadRow]]) -> Iterator[Records | Batch]:
        """Records; or a batch of rejects, for rows that make no record."""
        source = f"{self.table.path} row"
        while part := list(islice(events, 4096)):
            if bad := [(number << ROW_BITS, row) for number, row in part if isinstance(row, BadRow)]:
                rejects = [
                    Reject(origin(source, at), r.reason, excerpt(r.text.encode())).of(r.cells)
                    for at, r in bad
                ]
                yield Batch(NO_TICKS, [], rejects)
            if good := [(number, row) for number, row in part if not isinstance(row, BadRow)]:
                yield [as_json(row) for _, row in good], np.array([number for number, _ in good])

    def _event(self, row: Row) -> _ReadRow:
        event: dict[str, object] = {}
        problem = None
        for (name, read), cell in zip(self.readers, () if row.flaw else row.cells, strict=False):
            if cell and name:
                try:
                    event[name] = read(cell)
                except ValueError as error:
                    event[name] = cell
                    problem = problem or f"{name}: {error}"
                except Ambiguous as doubt:
                    raise InputError(f"{self.table.path}, row {row.line}, column {name}: {doubt}") from None
        # An action goes on with its unreadable terms as written: refusing those must also hold its families.
        # So does a contract's trade, since its TWAP will lack it.
        if problem and rejected_trade(event):
            return event if _is_refused(event) else event | {"price": f"unreadable row ({problem})"}
        if reason := row.flaw or (event.get("type") != "action" and problem):
            cells = dict(zip(self.table.names, () if row.flaw else row.cells, strict=False))
            return BadRow(reason, self.table.separator.join(row.cells), cells)
        return event


def _is_refused(event: dict[str, object]) -> bool:
    try:
        read_event(event)
    except InputError:
        return True
    return False


def _readers(numerals: TypedNumbers, moments: TypedDates) -> dict[str, Read]:
    kinds: list[tuple[Read, tuple[str, ...]]] = [
        (numerals.amount, _AMOUNTS),
        (numerals.number, _FRACTIONS),
        (moments.day, _DAYS),
        (moments.timestamp, _TIMES),
        (keyword, ("type", "action", "treatment")),
        (boolean, ("block", "special", "withdrawn", "distinct", "replaces_twap")),
        (currency_code, ("currency",)),
        (_pair, ("pair",)),
        (_reason, ("reason",)),
        (_families, ("families",)),
        (_json, _NESTED),
    ]
    return {name: read for read, names in kinds for name in names}


def _pair(cell: str) -> str:
    return cell.upper().replace("/", "")


def _reason(cell: str) -> str:
    """Free text, but for the one reason that a rulebook acts on."""
    return "shariah_review" if keyword(cell) == "shariah_review" else cell


def _families(cell: str) -> object:
    return _json(cell) if cell.startswith("[") else re.split(r"\s*[,;]\s*", cell)


def _json(cell: str) -> object:
    try:
        return _loads(cell)
    except (ValueError, RecursionError):
        raise ValueError(f"must be JSON, got {shown(cell)}") from None


_loads = partial(json.loads, parse_float=str, parse_constant=str)  # as text, no digit is lost


def nested(name: str, cell: str) -> object:
    """A text cell of another kind of table, with the JSON of a list or an object unfolded."""
    read = _families if name == "families" else _json if name in _NESTED else str
    try:
        return read(cell)
    except ValueError:
        return cell
