"""What the columns of a table of daily prices mean, from its header alone."""

import re
from collections import Counter
from collections.abc import Collection, Sequence
from dataclasses import dataclass
from pathlib import Path

from streamcalc.core.errors import InputError
from streamcalc.formats.files.validation import shown
from streamcalc.formats.tables.typed_words import keyword


def _words(text: str) -> tuple[str, ...]:
    return tuple(text.split())


# In each list, a name is preferred to those after it. Stooq's Polish site has its own.
_DATES = _words("date trade_date trading_date price_date dtyyyymmdd data day datetime timestamp time")
_SYMBOLS = _words("symbol ticker tradingsymbol code stock scrip security instrument ric isin name")
_CLOSES = _words("close close_price closing_price close/last px_last zamkniecie price")
_LASTS = _words("last last_price ltp")  # the price only where there is no close
_VOLUMES = _words("volume vol px_volume shares_traded total_traded_quantity tottrdqty wolumen")
_VALUES = _words("value_traded traded_value total_traded_value tottrdval turnover")
_ACTIONS = _words("dividends dividend stock_splits splits split capital_gains")
_ADJUSTED = _words("adj_close adj._close adjclose adjusted_close adjusted close_adj close_adjusted")
_OF_EVENTS = _words("type ts id size block bid ask pair rate action ex_date amount family who why")
_OF_MEMBERS = _words("shares free_float cap_factor weight member market_cap")
_OTHERS = _words(
    "open high low openint per vwap change return value level index total average currency exchange"
)
_FRAME_INDEXES = (
    "",
    "index",
    "level_0",
    "unnamed:_0",
    "_index_level_0_",
)  # as pandas names one that has none
# Companies' symbols, if they are in capitals.
_ALSO_SYMBOLS = _words("OPEN LOW TS ID BID DAY DATA TIME PER VOL SIZE TOTAL RIC PAIR")

NOR_DAILY_PRICES = "Daily prices need neither, but have their dates down a column named date"

FIELDS = frozenset(_CLOSES + _LASTS + _VOLUMES + _VALUES + _ACTIONS + _ADJUSTED + _OTHERS)
HEADINGS = frozenset((*_DATES, *_SYMBOLS, *_CLOSES, *_ADJUSTED, "type", "ts"))
_NO_SYMBOLS = FIELDS | HEADINGS | {*_OF_EVENTS, *_OF_MEMBERS}

_ENDING = re.compile(r"(\.(csv|tsv|txt|parquet|xlsx|gz|zip))+$", re.IGNORECASE)
_STOOQ_NAME = re.compile(r"([a-z0-9^-]+)(?:_([a-z]{2}))?_d")
_may_be_symbol = re.compile(r"[\w.&^=:+-]+").fullmatch
_says_what_it_holds = re.compile(
    r"(^|[_.-])(prices?|closes?|closing|daily|eod|data|quotes?|stocks?|download|export|table|output)\d*($|[_.-])"
    r"|histor|^(book|sheet|untitled)\d*$|\d{4}-\d\d|(19|20)\d{6}",
    re.IGNORECASE,
).search

Heading = str | tuple[str, str]  # a pair is a field and a symbol, in either order


@dataclass(frozen=True)
class Layout:
    """Columns by position. `closes` has one for each of `symbols`, or one for all if `symbol` names them."""

    date: int
    symbol: int | None
    symbols: Sequence[str]
    closes: Sequence[int]
    volumes: Sequence[int] = ()  # like `closes`, or none
    values: Sequence[int] = ()
    actions: Sequence[int] = ()  # dividends and splits
    period: int | None = None  # Stooq's, which is D for days
    may_be_lowered: bool = False  # it is yfinance's, and has no adjusted close beside the close

    @property
    def used(self) -> list[int]:
        single = (n for n in (self.date, self.symbol, self.period) if n is not None)
        return [*single, *self.closes, *self.volumes, *self.values, *self.actions]


def field(heading: str) -> str:
    """Stooq puts each name in angle brackets, and a spreadsheet may add a unit."""
    return keyword(re.sub(r"[<>*]|\(.*\)\s*$", "", heading))


def layout_of(headings: Sequence[Heading], source: Path | str, *, begins_with_date: bool) -> Layout | None:
    """None if the table is not meant as daily prices. Raises InputError if it could be read two ways.

    A `source` that is no file cannot name a symbol. `begins_with_date` is about the first row's first cell.
    """
    names = [
        field(each if isinstance(each, str) else "" if all(each) else "".join(each)) for each in headings
    ]
    date = _first(names, _DATES)
    if begins_with_date and names[0] in _FRAME_INDEXES and (date is None or headings[date] in _ALSO_SYMBOLS):
        date = 0
    if date is None or "type" in names:
        return None
    if pairs := {n: each for n, each in enumerate(headings) if isinstance(each, tuple) and all(each)}:
        return _stacked(date, pairs, source)
    written = ["".join(each).strip() for each in headings]
    fields = {name for n, name in enumerate(names) if n != date and written[n] not in _ALSO_SYMBOLS}
    if fields.isdisjoint(_SYMBOLS + _CLOSES + _LASTS + _ADJUSTED):
        return None if "ts" in fields else _wide(date, written, source)
    if "ts" in names:
        return None
    _refuse_twice([name for name in names if name in HEADINGS], source)
    if (close := _close(names, written, source)) is None:
        return None
    symbol = _first(names, _SYMBOLS)
    return Layout(
        date,
        symbol,
        [_named_by(source)] if symbol is None else [],
        [close],
        [n for n in [_first(names, _VOLUMES)] if n is not None],
        [n for n in [_first(names, _VALUES)] if n is not None],
        [n for n, name in enumerate(names) if name in _ACTIONS],
        _first(written, ["<PER>"]),
        {"dividends", "stock_splits"} <= set(names) and _first(names, _ADJUSTED) is None,
    )


def _first(names: Sequence[str], wanted: Collection[str]) -> int | None:
    return next((names.index(name) for name in wanted if name in names), None)


def _refuse_twice(names: Sequence[str], source: Path | str) -> None:
    if twice := [name for name, count in Counter(names).items() if count > 1]:
        raise InputError(f"{source}: two columns are named {shown(twice[0])}")


def _close(names: Sequence[str], written: Sequence[str], source: Path | str) -> int | None:
    found = [n for n, name in enumerate(names) if name in _CLOSES]
    found = found or [n for n, name in enumerate(names) if name in _LASTS]
    adjusted = [n for n, name in enumerate(names) if name in _ADJUSTED]
    adjusted += [n for n in found if "adj" in written[n].lower().replace("unadj", "")]
    if not (found := [n for n in found if n not in adjusted]):
        if adjusted:
            raise InputError(
                f"{source}: has only {shown(written[adjusted[0]])}, which is lowered for later dividends and"
                " splits; an index needs Close, the price as it was traded"
            )
        return None
    if len(found) > 1:
        both = " and ".join(shown(written[n]) for n in found)
        raise InputError(f"{source}: {both} could each be the close; keep one")
    if "clos" not in names[found[0]]:
        for others, kind in (
            (_OF_EVENTS, "events, which need the columns type and ts"),
            (_OF_MEMBERS, "members or a universe, which do not belong among events"),
        ):
            if (n := _first(names, others)) is not None:
                raise InputError(
                    f"{source}: with its column {shown(written[n])}, it looks like {kind};"
                    f" if it holds daily prices, rename {shown(written[found[0]])} to close"
                )
    return found[0]


def _wide(date: int, written: Sequence[str], source: Path | str) -> Layout | None:
    columns = [n for n, name in enumerate(written) if n != date and name]
    columns = [n for n in columns if n or field(written[n]) not in _FRAME_INDEXES]
    for name in (written[n] for n in columns):
        words = {field(name), *(field(name).split("_") if not name.isupper() else ())}
        if name not in _ALSO_SYMBOLS and not words.isdisjoint(_NO_SYMBOLS):
            raise InputError(
                f"{source}: has no column close, nor type and ts. So each column beside the date would be"
                f" a symbol's closes, but {shown(name)} is no symbol"
            )
    symbols = [written[n] for n in columns]
    _refuse_twice(symbols, source)
    return Layout(date, None, symbols, columns) if columns else None


def _stacked(date: int, pairs: dict[int, tuple[str, str]], source: Path | str) -> Layout | None:
    """yfinance's: a column for each field of each symbol."""
    at = max((0, 1), key=lambda level: sum(field(pair[level]) in FIELDS for pair in pairs.values()))
    _refuse_twice([" ".join(pair) for pair in pairs.values()], source)
    written = list(dict.fromkeys(pair[at] for pair in pairs.values()))
    names = list(map(field, written))
    if (close := _close(names, written, source)) is None:
        return None
    columns = {(pair[at], pair[1 - at]): n for n, pair in pairs.items()}
    symbols = list(dict.fromkeys(symbol for _, symbol in columns))
    if lacking := [symbol for symbol in symbols if (written[close], symbol) not in columns]:
        raise InputError(f"{source}: {lacking[0]} has no column {shown(written[close])}")

    def of_each(which: int | None) -> list[int]:
        keys = [] if which is None else [(written[which], symbol) for symbol in symbols]
        return [columns[key] for key in keys] if all(key in columns for key in keys) else []

    actions = [n for (name, _), n in columns.items() if field(name) in _ACTIONS]
    volumes, values = of_each(_first(names, _VOLUMES)), of_each(_first(names, _VALUES))
    may_be_lowered = {"open", "high", "low"} <= set(names) and _first(names, _ADJUSTED) is None
    return Layout(date, None, symbols, of_each(close), volumes, values, actions, None, may_be_lowered)


def _named_by(source: Path | str) -> str:
    if isinstance(source, str):
        raise InputError(f"{source}: has a close but no symbol; add a column symbol")
    name = _ENDING.sub("", source.name)
    if stooq := _STOOQ_NAME.fullmatch(name):
        return ".".join(filter(None, stooq.groups())).upper()
    if not _may_be_symbol(name) or _says_what_it_holds(name):
        raise InputError(
            f"{source}: has no column symbol, and its name {shown(name)} cannot be one;"
            " name the file after its symbol, or add that column"
        )
    return name
