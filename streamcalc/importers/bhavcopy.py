"""NSE's daily bhavcopy, in its three layouts, to official closes."""

import logging
from collections.abc import Iterable, Iterator, Sequence
from datetime import date, time
from decimal import Decimal
from pathlib import Path
from typing import NamedTuple

from streamcalc.core.errors import InputError
from streamcalc.core.model.field_rules import Day, Name
from streamcalc.formats.files.read_options import Reading
from streamcalc.formats.tables.whole_table import Table, read_table
from streamcalc.importers import Event
from streamcalc.importers.cells import checked, positives
from streamcalc.importers.nse import EQUITY_SERIES, in_mumbai

log = logging.getLogger(__name__)

Closes = dict[str, Decimal]


class _Layout(NamedTuple):
    symbol: str
    series: str
    date: str
    close: str


_LAYOUTS = (
    _Layout("symbol", "series", "timestamp", "close"),  # cm05JUL2024bhav.csv, until July 2024
    _Layout("symbol", "series", "date1", "close_price"),  # sec_bhavdata_full_05072024.csv
    _Layout("tckrsymb", "sctysrs", "traddt", "clspric"),  # UDiFF: BhavCopy_NSE_CM_0_0_0_20240708_F_0000.csv
)


def close_events(paths: Iterable[Path], series: Sequence[str], at: time, reading: Reading) -> Iterator[Event]:
    seen: dict[date, tuple[Path, int]] = {}
    for path in paths:
        for day, closes in sorted(read_bhavcopy(path, reading, series).items()):
            content = hash(frozenset(closes.items()))
            if day not in seen:
                seen[day] = path, content
                log.info("%s: %d closes of %s", path, len(closes), day)
                ts = in_mumbai(day, at)
                for symbol, price in closes.items():
                    yield {"type": "close", "ts": ts, "symbol": symbol, "date": day, "price": price}
            elif seen[day][1] == content:  # as NSE's file for a holiday does
                log.info("%s: repeats the closes of %s", path, day)
            else:
                raise InputError(f"{path}: its closes of {day} differ from those in {seen[day][0]}")


def read_bhavcopy(path: Path, reading: Reading, series: Sequence[str] = EQUITY_SERIES) -> dict[date, Closes]:
    """By the date inside the file. A symbol in several of the `series` has the close of the first."""
    table = read_table(path, (), reading, usual={name for layout in _LAYOUTS for name in layout})
    layout = _layout_of(table)
    if any(session.upper().startswith("I") for session in table.text("ssnid")):
        raise InputError(f"{path}: is the bhavcopy of an interim session, whose closes are not final")

    rank = {name: n for n, name in enumerate(series)}
    ranks = [rank.get(name.upper(), -1) for name in table.text(layout.series)]
    kept = [n for n in range(len(table)) if ranks[n] >= 0]
    if not kept:
        raise InputError(f"{path}: has no row in the series {', '.join(series)}; --series names others")
    if "" in (written := table.text(layout.series)):
        raise InputError(f"{table.where(written.index(''), layout.series)}: is empty")
    table = table.only(kept)
    days = checked(table, layout.date, Day, table.dates(layout.date))
    symbols = checked(table, layout.symbol, Name, table.text(layout.symbol))

    offers: dict[tuple[date, str], dict[int, Decimal]] = {}
    for n, price in enumerate(positives(table, layout.close)):
        if offers.setdefault((days[n], symbols[n]), {}).setdefault(ranks[kept[n]], price) != price:
            raise InputError(f"{table.where(n, layout.close)}: a second, different close of {symbols[n]}")
    closes: dict[date, Closes] = {}
    for (day, symbol), by_rank in offers.items():
        closes.setdefault(day, {})[symbol] = by_rank[min(by_rank)]
    return closes


def _layout_of(table: Table) -> _Layout:
    for layout in _LAYOUTS:
        if set(layout) <= table.columns.keys():
            return layout
    expected = "; or ".join(", ".join(layout).upper() for layout in _LAYOUTS)
    raise InputError(f"{table.path}: is not a bhavcopy, which has the columns {expected}")
