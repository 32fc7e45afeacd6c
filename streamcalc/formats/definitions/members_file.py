"""Members files."""

from collections import Counter
from collections.abc import Iterable, Sequence
from hashlib import sha256
from operator import attrgetter
from pathlib import Path
from sys import intern

from msgspec.structs import astuple

from streamcalc.core.errors import InputError
from streamcalc.core.limits import LARGEST, SMALLEST
from streamcalc.core.model.currencies import currency_code
from streamcalc.core.model.members import BaseMembers, BaseRow, Member, Security, ones
from streamcalc.formats.files.encodings import read_text
from streamcalc.formats.files.read_options import Reading
from streamcalc.formats.files.validation import read_fields
from streamcalc.formats.tables.footnotes import may_be_note
from streamcalc.formats.tables.header import MAX_CELLS
from streamcalc.formats.tables.whole_table import Table, read_table

IDENTITY = ("symbol", "exchange", "currency", "country")
NUMBERS = ("price", "shares", "free_float", "cap_factor", "weight")
_SYMBOL = attrgetter("symbol")
_MOST_PROBLEMS = 20
_MOST_ROWS = 100_000  # that are remembered


class _Securities(dict[tuple[str, ...], Security]):
    """Checks each security once, and keeps one object for it, however many files name it."""

    def __missing__(self, cells: tuple[str, ...]) -> Security:
        self[cells] = security = read_fields(Member, _identity(cells)).security
        return security


def _identity(cells: Sequence[str]) -> dict[str, str]:
    symbol, exchange, currency, country = cells
    codes = symbol, exchange.upper(), currency_code(currency), country.upper()
    return {name: intern(cell) for name, cell in zip(IDENTITY, codes, strict=True) if cell}


class _SoundRows:
    """Rows that mean the same in any file under their header. Indices of one market share most of theirs."""

    def __init__(self) -> None:
        self._known: dict[tuple[str, str], dict[str, BaseRow]] = {}
        self._count = 0

    def add(
        self, method: str, header: str, lines: list[str], securities: Sequence[Security], *numbers: list[str]
    ) -> None:
        if self._count < _MOST_ROWS:
            known = self._known.setdefault((method, header), {})
            self._count -= len(known)
            columns = (map(intern, column or ["1"] * len(lines)) for column in numbers)
            rows = map(BaseRow, securities, map(_as_text, securities), *columns)
            for line, row in zip(lines, rows, strict=True):
                known.setdefault(line, row)
            self._count += len(known)

    def members(self, method: str, header: str, lines: list[str]) -> BaseMembers | None:
        """None unless these are all known, and make a sound file."""
        try:
            rows = tuple(map(self._known[method, header].__getitem__, lines))
        except KeyError:
            return None
        if not rows or may_be_note(lines[-1].split(","), header.count(",") + 1):
            return None
        securities, identities, *numbers = zip(*rows, strict=True)
        if len(set(map(_SYMBOL, securities))) < len(rows):
            return None
        return members_of(securities, numbers, identities=identities, rows=rows)


def _as_text(security: Security) -> str:
    return "\0".join(astuple(security))


def members_of(
    securities: tuple[Security, ...],
    numbers: Sequence[Sequence[str]],
    *,
    by_weight: bool = False,
    identities: Iterable[str] = (),
    rows: tuple[BaseRow, ...] = (),
) -> BaseMembers:
    """`numbers` are the prices, shares, free floats and cap factors. A column that is empty is all ones."""
    all_ones = ones(len(securities))  # one object for all the files
    prices, shares, floats, caps = (
        all_ones if each in ("", all_ones) else each for each in map(" ".join, numbers)
    )
    whole = "\n".join(
        (*(identities or map(_as_text, securities)), prices, shares, floats, caps, str(by_weight))
    )
    digest = sha256(whole.encode()).hexdigest()[:16]
    return BaseMembers(securities, prices, shares, floats, caps, by_weight, digest, rows)


class MembersReader:
    def __init__(self, reading: Reading) -> None:
        self._reading = reading
        self._securities, self._rows = _Securities(), _SoundRows()

    def base_members(self, path: Path, method: str) -> BaseMembers:
        text = None if path.suffix.lower() == ".xlsx" else read_text(path, self._reading.encoding)
        header, *lines = (text or "").removesuffix("\n").split("\n")
        if len(text or "") <= MAX_CELLS and (known := self._rows.members(method, header, lines)):
            return known
        table = read_table(path, (*IDENTITY, "price"), self._reading, text=text)
        by_weight = method == "shares" and not any(table.text("shares")) and "weight" in table
        size = "weight" if by_weight else "shares"
        if size not in table:
            raise InputError(f"{path}: there is no column shares{' or weight' if method == 'shares' else ''}")
        if not len(table):
            raise InputError(f"{path}: there are no members")
        prices, sizes = table.numbers("price"), table.numbers(size)
        free_floats, cap_factors = _factors(table, "free_float"), _factors(table, "cap_factor")
        try:
            securities = tuple(
                map(self._securities.__getitem__, zip(*map(table.text, IDENTITY), strict=True))
            )
        except InputError:
            securities = ()
        in_range = _within(prices) and _within(sizes) and _within(free_floats, 1) and _within(cap_factors)
        if not (securities and in_range and len(set(table.text("symbol"))) == len(table)):
            _members(table, needed=("price", size))
        as_written = (
            name not in table.columns or table.is_plain(name) for name in NUMBERS if name != "weight"
        )
        if not by_weight and all(as_written):
            self._rows.add(method, header, lines, securities, prices, sizes, free_floats, cap_factors)
        return members_of(securities, (prices, sizes, free_floats, cap_factors), by_weight=by_weight)

    def exchanges(self) -> set[str]:
        """Of all the members read so far."""
        return {security.exchange for security in self._securities.values()}

    def reserves(self, path: Path) -> tuple[Member, ...]:
        return _members(read_table(path, (*IDENTITY, "shares"), self._reading), needed=("shares",))


def _factors(table: Table, name: str) -> list[str]:
    return [cell or "1" for cell in table.numbers(name)] if name in table else []


def _within(cells: list[str], largest: float = LARGEST) -> bool:
    if not all(cells):
        return False
    numbers = list(map(float, cells))
    return not numbers or (min(numbers) >= SMALLEST and max(numbers) <= largest)


def _members(table: Table, needed: Sequence[str]) -> tuple[Member, ...]:
    """Row by row, so that each problem has its place."""
    members, problems = [], []
    symbols = table.text("symbol")
    repeats = Counter[str]()
    numbers = {name: table.numbers(name) for name in NUMBERS if name != "weight" or name in needed}
    for n, cells in enumerate(zip(*map(table.text, IDENTITY), strict=True)):
        given = {name: column[n] for name, column in numbers.items() if column[n]}
        found = [f"{name}: is missing" for name in needed if name not in given]
        repeats[symbols[n]] += 1
        if symbols[n] and repeats[symbols[n]] == 2:
            found.append(f"symbol: {symbols[n]} is in row {table.rows[symbols.index(symbols[n])]} too")
        try:
            members.append(member := read_fields(Member, _identity(cells) | given))
            if "price" in needed and member.price == 0:
                found.append("price: must be a positive number, got 0")
        except InputError as error:
            found += error.args
        problems += [
            table.where(n, column) + ":" + why for column, why in (each.split(":", 1) for each in found)
        ]
    if len(problems) > _MOST_PROBLEMS:
        problems[_MOST_PROBLEMS:] = [f"{table.path}: and {len(problems) - _MOST_PROBLEMS} more problems"]
    if problems:
        raise InputError(*problems)
    return tuple(members)
