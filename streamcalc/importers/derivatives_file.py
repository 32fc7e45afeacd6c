"""NSE's daily bhavcopy of derivatives, in either layout: the settlement prices of its futures."""

from collections import Counter
from collections.abc import Mapping, Sequence
from datetime import date
from decimal import Decimal
from typing import NamedTuple

from streamcalc.core.errors import InputError
from streamcalc.core.model.definitions import MONTH_CODES
from streamcalc.core.model.field_rules import Day, Name, NonNegative
from streamcalc.formats.files.validation import shown
from streamcalc.formats.tables.whole_table import Table
from streamcalc.importers.cells import checked

_FUTURES = {"FUTIDX", "FUTSTK", "IDF", "STF"}
_OTHERS = {"OPTIDX", "OPTSTK", "IDO", "STO", "FUTIVX"}  # India VIX futures were weekly, so no month names one
_MOST_NAMED = 10


class _Layout(NamedTuple):
    instrument: str
    symbol: str
    expiry: str
    date: str
    settlement: str


LAYOUTS = (
    _Layout("instrument", "symbol", "expiry_dt", "timestamp", "settle_pr"),  # fo05JUL2024bhav.csv
    _Layout("fininstrmtp", "tckrsymb", "xprydt", "traddt", "sttlmpric"),  # UDiFF: BhavCopy_NSE_FO_0_0_0_...
)


def derivatives_layout(columns: Mapping[str, Sequence[str]]) -> _Layout | None:
    """UDiFF has the same columns for shares, so the rows decide."""
    for layout in LAYOUTS:
        if columns.keys() >= set(layout):
            kinds = map(str.upper, columns[layout.instrument])
            return None if "sctysrs" in columns and (_FUTURES | _OTHERS).isdisjoint(kinds) else layout
    return None


def read_settlements(table: Table, layout: _Layout) -> tuple[dict[date, dict[str, Decimal]], list[str]]:
    """By date and contract, such as NIFTYN24; and warnings."""
    kinds = [kind.upper() for kind in table.text(layout.instrument)]
    unknown = Counter(kind for kind in kinds if kind not in _FUTURES and kind not in _OTHERS)
    warnings = [
        f"{table.path}: {count} rows left out, whose instrument {shown(kind)} is not known"
        for kind, count in unknown.items()
    ]
    table = table.only([n for n, kind in enumerate(kinds) if kind in _FUTURES]).without("-")
    days: dict[date, dict[str, Decimal]] = {}
    unpriced = []
    for (day, contract), by_expiry in _offers(table, layout).items():
        if price := by_expiry[max(by_expiry)]:  # any that ends earlier in the month is a weekly one
            days.setdefault(day, {})[contract] = price
        else:
            unpriced.append(contract)
    if not days:
        raise InputError(f"{table.path}: is a bhavcopy of derivatives, but has no future's settlement price")
    if unpriced:
        more = f" and {len(unpriced) - _MOST_NAMED} more" if len(unpriced) > _MOST_NAMED else ""
        warnings.append(
            f"{table.path}: has no settlement price for {', '.join(unpriced[:_MOST_NAMED])}{more}"
        )
    return days, warnings


def _offers(table: Table, layout: _Layout) -> dict[tuple[date, str], dict[date, Decimal | None]]:
    days, expiries = (checked(table, name, Day, table.dates(name)) for name in (layout.date, layout.expiry))
    roots = checked(table, layout.symbol, Name, table.text(layout.symbol))
    prices = checked(table, layout.settlement, NonNegative, table.numbers(layout.settlement), optional=True)
    offers: dict[tuple[date, str], dict[date, Decimal | None]] = {}
    for n, (day, root, expiry, price) in enumerate(zip(days, roots, expiries, prices, strict=True)):
        contract = f"{root}{MONTH_CODES[expiry.month - 1]}{expiry:%y}"
        if offers.setdefault((day, contract), {}).setdefault(expiry, price) != price:
            raise InputError(f"{table.where(n, layout.settlement)}: a second, different price of {contract}")
    return offers
