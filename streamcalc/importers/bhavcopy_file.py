"""One of NSE's daily bhavcopies, of shares in any of three layouts, or of derivatives."""

from collections.abc import Iterable, Iterator, Sequence
from datetime import date, timedelta
from decimal import Decimal
from pathlib import Path
from typing import NamedTuple

from streamcalc.core.errors import InputError
from streamcalc.core.model.field_rules import Day, Name
from streamcalc.formats.files.read_options import Reading
from streamcalc.formats.tables.whole_table import Table, read_table
from streamcalc.importers import derivatives_file
from streamcalc.importers.cells import checked, positives
from streamcalc.importers.nse import EQUITY_SERIES

Closes = dict[str, Decimal]

_NEARBY = timedelta(days=7)
_ALIKE = 0.8  # the part of one day's symbols that trade on a nearby day too
_LONG_RUN = 10


class Layout(NamedTuple):
    symbol: str
    series: str
    date: str
    close: str


LAYOUTS = (
    Layout("symbol", "series", "timestamp", "close"),  # cm05JUL2024bhav.csv, until July 2024
    Layout("symbol", "series", "date1", "close_price"),  # sec_bhavdata_full_05072024.csv
    Layout("tckrsymb", "sctysrs", "traddt", "clspric"),  # UDiFF: BhavCopy_NSE_CM_0_0_0_20240708_F_0000.csv
)


class Bhavcopy(NamedTuple):
    path: Path
    days: dict[date, Closes]  # by the date inside the file, each in the order of its rows
    warnings: list[str]
    type: str = "close"  # of the events that its prices make; "settlement" for derivatives

    @property
    def listed(self) -> "Listed":
        return Listed(self.path, max(self.days), list(self.days[max(self.days)]))


class Listed(NamedTuple):
    """The symbols of a file's last day, in the order of its rows."""

    path: Path
    day: date
    symbols: list[str]

    def refuse_if_cut_short(self, other: "Listed") -> None:
        """It is, if it has the first of a nearby day's symbols, and none of a long run that ends them."""
        own, expected = set(self.symbols), other.symbols
        end = max((n for n, symbol in enumerate(expected, 1) if symbol in own), default=0)
        alike = sum(symbol in own for symbol in expected) > _ALIKE * end
        if abs(self.day - other.day) <= _NEARBY and alike and len(expected) - end >= _LONG_RUN:
            raise InputError(
                f"{self.path}: looks cut short: it stops at {expected[end - 1]}, and {other.path} has"
                f" {len(expected) - end} symbols after that"
            )


class Shares(NamedTuple):
    """The rows of the wanted series."""

    table: Table
    layout: Layout
    ranks: list[int]  # each row's place among those series
    warnings: list[str]


def is_bhavcopy(path: Path, reading: Reading) -> bool:
    """By its header. False too if it cannot be read as one."""
    try:
        _layout_of(_table(path, reading))
    except InputError:
        return False
    return True


def _table(path: Path, reading: Reading) -> Table:
    return read_table(
        path, (), reading, usual={name for layout in (*LAYOUTS, *derivatives_file.LAYOUTS) for name in layout}
    )


def read_bhavcopy(path: Path, reading: Reading, series: Sequence[str] = EQUITY_SERIES) -> Bhavcopy:
    """That of shares."""
    if (file := read_any_bhavcopy(path, reading, series)).type != "close":
        raise InputError(f"{path}: is a bhavcopy of derivatives, where that of shares is needed")
    return file


def read_any_bhavcopy(path: Path, reading: Reading, series: Sequence[str] = EQUITY_SERIES) -> Bhavcopy:
    """A share in several of the `series` has the close of the first."""
    table = _final_table(path, reading)
    if of_derivatives := derivatives_file.derivatives_layout(table.columns):
        return Bhavcopy(path, *derivatives_file.read_settlements(table, of_derivatives), "settlement")

    table, layout, ranks, warnings = _shares(table, series)
    days = checked(table, layout.date, Day, table.dates(layout.date))
    symbols = checked(table, layout.symbol, Name, table.text(layout.symbol))

    offers: dict[tuple[date, str], dict[int, Decimal]] = {}
    for n, price in enumerate(positives(table, layout.close)):
        if offers.setdefault((days[n], symbols[n]), {}).setdefault(ranks[n], price) != price:
            raise InputError(f"{table.where(n, layout.close)}: a second, different close of {symbols[n]}")
    closes: dict[date, Closes] = {}
    for (day, symbol), by_rank in offers.items():
        closes.setdefault(day, {})[symbol] = by_rank[min(by_rank)]
    return Bhavcopy(path, closes, warnings)


def read_shares(path: Path, reading: Reading, series: Sequence[str]) -> Shares:
    return _shares(_final_table(path, reading), series)


def is_interim(sessions: Iterable[str]) -> bool:
    return any(session.upper().startswith("I") for session in sessions)


def _final_table(path: Path, reading: Reading) -> Table:
    if is_interim((table := _table(path, reading)).text("ssnid")):
        raise InputError(f"{path}: is the bhavcopy of an interim session, whose closes are not final")
    return table


def _shares(table: Table, series: Sequence[str]) -> Shares:
    layout = _layout_of(table)
    rank = {name: n for n, name in enumerate(series)}
    ranks = [rank.get(name.upper(), -1) for name in table.text(layout.series)]
    kept = [n for n in range(len(table)) if ranks[n] >= 0]
    if not kept:
        raise InputError(f"{table.path}: has no row in the series {', '.join(series)}; --series names others")
    shares = table.only(kept)
    warnings = list(_blank_series(table, layout, set(shares.text(layout.symbol))))
    return Shares(shares, layout, [ranks[n] for n in kept], warnings)


def _blank_series(table: Table, layout: Layout, priced: set[str]) -> Iterator[str]:
    """One series of bonds is named NA, which a data frame saves as an empty cell."""
    if blank := [n for n, name in enumerate(table.text(layout.series)) if name in ("", "-")]:
        unpriced = sorted({table.text(layout.symbol)[n] for n in blank} - priced)
        more = f" and {len(unpriced) - 20} more" if len(unpriced) > 20 else ""
        lost = f"; that leaves no close for {', '.join(unpriced[:20])}{more}" if unpriced else ""
        row = table.rows[blank[0]]
        yield f"{table.path}: {len(blank)} rows with a blank series left out, from row {row}{lost}"


def _layout_of(table: Table) -> Layout:
    for layout in LAYOUTS:
        if set(layout) <= table.columns.keys():
            return layout
    expected = "; or ".join(", ".join(layout).upper() for layout in (*LAYOUTS, *derivatives_file.LAYOUTS))
    raise InputError(f"{table.path}: is not a bhavcopy, which has the columns {expected}")
