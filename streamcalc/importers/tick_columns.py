"""Which column of a tick file holds what."""

from typing import NamedTuple

from streamcalc.core.errors import InputError
from streamcalc.formats.tables.header import require
from streamcalc.formats.tables.streamed_table import StreamedTable
from streamcalc.formats.tables.typed_words import keyword


class Columns(NamedTuple):
    """The name of each, if there is one. `--time-column` gives `time`, and so on."""

    time: str | None = None
    date: str | None = None
    symbol: str | None = None
    price: str | None = None
    size: str | None = None
    bid: str | None = None
    ask: str | None = None

    def given(self) -> dict[str, str]:
        return {role: keyword(name) for role, name in self._asdict().items() if name}


_VOLUMES = ("volume", "vol", "volume_traded", "total_volume", "cum_volume", "cumulative_volume")
_USUAL = {
    "time": ("ts", "timestamp", "time", "datetime", "date_time"),
    "date": ("date", "trade_date"),
    "symbol": ("symbol", "ticker", "tradingsymbol", "trading_symbol"),
    "price": ("price", "ltp", "last", "last_price", "last_traded_price", "trade_price"),
    "size": ("size", "ltq", "qty", "quantity", "last_quantity", "last_traded_quantity"),
}
SECURITY_NAMES = (*_USUAL["symbol"], "instrument_token", "token", "security_id", "isin")
USUAL_NAMES = frozenset(name for names in _USUAL.values() for name in names)


def find_columns(table: StreamedTable, given: Columns, *, cumulative: bool, has_symbol: bool) -> Columns:
    """Those not `given` are found by their usual names, where only one of those is there."""
    found = given.given()
    require(table.path, table.names, found.values())
    for role, usual in (_USUAL | {"size": _VOLUMES} if cumulative else _USUAL).items():
        if role in found or (role == "symbol" and has_symbol):
            continue
        names = [name for name in table.names if name in usual and name not in found.values()]
        if len(names) > 1:
            raise InputError(f"{table.path}: {' or '.join(names)} may be the {role}; give --{role}-column")
        if names:
            found[role] = names[0]
    if "time" not in found and "date" in found:  # which then holds the time of day too
        found["time"] = found.pop("date")

    header = ", ".join(filter(None, table.names))[:300]
    for role in ("time", "price", "size") if cumulative else ("time", "price"):
        if role not in found:
            raise InputError(f"{table.path}: give --{role}-column, one of: {header}")
    if "symbol" not in found and not has_symbol:
        raise InputError(
            f"{table.path}: names no symbol; give --symbol, --symbol-from-name or --symbol-column"
        )
    if "size" not in found and (volume := next((name for name in table.names if name in _VOLUMES), None)):
        raise InputError(
            f"{table.path}: {volume} may be the day's running total or each trade's size;"
            f" give --cumulative-volume or --size-column {volume}"
        )
    if ("bid" in found) != ("ask" in found):
        raise InputError("--bid-column and --ask-column go together")
    return Columns(**found)
