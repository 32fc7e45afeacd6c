"""A fund's holdings, to a plain list of the shares among them, by NSE's symbols."""

import logging
import re
from dataclasses import replace
from decimal import Decimal
from pathlib import Path
from statistics import median

from streamcalc.core.errors import InputError
from streamcalc.core.model.field_rules import NonNegative
from streamcalc.formats.files.read_options import Reading
from streamcalc.formats.tables.typed_numbers import Stored
from streamcalc.formats.tables.whole_table import Table, read_table
from streamcalc.importers.baskets.holdings_file import read_holdings
from streamcalc.importers.baskets.pricing import closes_of_one_day
from streamcalc.importers.bhavcopy_file import LAYOUTS, Closes
from streamcalc.importers.cells import checked, refuse_if_empty

log = logging.getLogger(__name__)

_is_other_kind = re.compile(
    r"cash|currenc|^fx$|future|forward|swap|option|derivative|money|debt|bond|fixed|short.term|fund|warrant"
    r"|\brights?\b|bill",
    re.IGNORECASE,
).search
_is_no_share = re.compile(
    r"\bcash(\b|_)|\b(dollar|rupee|euro|sterling)$|money m(arke|k)t|liquidity|\bfut(ures?)?\b"
    r"|\btreps\b|\brepo\b|receivable|payable|net (current|other) assets|margin|t.?bill|\b[a-z]{3} ?\d\d$",
    re.IGNORECASE,
).search
_is_debt = re.compile(r"IN(?:[0-4F]\w{9}|E\w{4}(?:0[4-9]|1\d)\w{3})").fullmatch  # or units of a fund
_IN_INDIA = {
    "exchange": r".*india.*|.*bombay.*|[bn]se\b.*|xnse|xbom",
    "country": r"india|ind?",
    "currency": r"inr",
}
_SUFFIX = re.compile(r"([ .:-](NS|BO|IN|IS|IB)( EQUITY)?)$")
_MOST_OF_A_FUND = Decimal("0.9")
_LIKELY_MOVE = Decimal("0.15")  # of one share against the rest, between the fund's day and the bhavcopy's
_MOST_NAMED = 20


def fund_as_list(
    path: Path, bhavcopy: Path | None, reading: Reading, *, by_weight: bool = False
) -> Table | None:
    """With `symbol`, and `shares` or else `weight`. None if the file is not a fund's holdings.

    The fund's prices are in its own currency, so they are not used.
    """
    if (table := read_holdings(path, reading)) is None:
        return None
    if not bhavcopy:
        raise InputError(f"{path}: is a fund's holdings, which need --bhavcopy for NSE's symbols and prices")
    closes = closes_of_one_day(bhavcopy, reading)[1]
    symbols = _symbols(table, bhavcopy, closes)
    kept = [n for n, symbol in enumerate(symbols) if not _is_other_asset(table, n, is_listed=bool(symbol))]
    if others := [_label(table, n) for n in sorted(set(range(len(table))) - set(kept))]:
        log.info("%s: left out %d rows that are not shares: %s", path, len(others), _some(others))
    table, symbols = table.only(kept), [symbols[n] for n in kept]
    refuse_if_empty(table, "shares among its holdings")
    if problems := [why for n, s in enumerate(symbols) if (why := _problem(table, n, s, bhavcopy))]:
        raise InputError(*problems[:_MOST_NAMED])

    sums = {name: _summed(table, name, symbols) for name in ("shares", "weight") if name in table.columns}
    size = "weight" if by_weight or "shares" not in sums else "shares"
    if size not in sums:
        raise InputError(f"{path}: has no column of weights")
    if weights := sums.get("weight"):
        _check_weights(path, weights, sums["shares"] if size == "shares" else {}, closes)
    if nil := [symbol for symbol, number in sums[size].items() if not number]:
        log.warning("%s: left out, since their %s is 0: %s", path, size, _some(nil))
    whole = sum(sums[size].values()) if size == "weight" else 1
    sizes = {symbol: number / whole for symbol, number in sums[size].items() if number}
    return replace(
        table,
        rows=[table.rows[symbols.index(symbol)] for symbol in sizes],
        columns={"symbol": list(sizes), size: [Stored(f"{n.normalize():f}") for n in sizes.values()]},
    )


def _symbols(table: Table, bhavcopy: Path, closes: Closes) -> list[str]:
    """By ISIN, or else by ticker, in which a fund may drop NSE's marks: MM is M&M. "" if there is none."""
    listed = read_table(bhavcopy, (), table.reading, usual={name for each in LAYOUTS for name in each})
    names = next(listed.columns[each.symbol] for each in LAYOUTS if each.symbol in listed.columns)
    by_isin = {isin: s for isin, s in zip(listed.text("isin"), names, strict=True) if isin and s in closes}
    if "ticker" not in table.columns and not by_isin:
        raise InputError(
            f"{bhavcopy}: has no ISINs, by which {table.path} names its shares; give one that has"
        )
    alike: dict[str, list[str]] = {}
    for symbol in closes:
        alike.setdefault(_bare(symbol), []).append(symbol)

    def symbol_of(isin: str, ticker: str) -> str:
        if isin and by_isin:
            return by_isin.get(isin.upper(), "")
        found = [ticker] if ticker in closes else alike.get(_bare(_SUFFIX.sub("", ticker)), [])
        return found[0] if len(found) == 1 else ""

    return list(map(symbol_of, table.text("isin"), map(str.upper, table.text("ticker"))))


def _bare(symbol: str) -> str:
    return re.sub(r"\W", "", symbol)


def _is_other_asset(table: Table, n: int, *, is_listed: bool) -> bool:
    kind, name, ticker, isin = (table.text(column)[n] for column in ("kind", "name", "ticker", "isin"))
    if kind:
        return bool(_is_other_kind(kind))
    if is_listed or isin:
        return not is_listed and bool(_is_debt(isin))
    return bool(_is_no_share(name) or _is_no_share(ticker))


def _problem(table: Table, n: int, symbol: str, bhavcopy: Path) -> str | None:
    """A receipt abroad may have the ticker of its share in India."""
    place = f"{table.path}, row {table.rows[n]}: {_label(table, n)}"
    for column, pattern in _IN_INDIA.items():
        if (cell := table.text(column)[n]) and not re.fullmatch(pattern, cell, re.IGNORECASE):
            return f"{place} has the {column} {cell}, and only NSE's shares can be priced; remove the row"
    if re.search(
        r"\b[AG]DR\b|Deposit[ao]ry Receipt", f"{table.text('name')[n]} {table.text('kind')[n]}", re.I
    ):
        return f"{place} is a depositary receipt, and only NSE's shares can be priced; remove the row"
    return None if symbol else f"{place} has no close in {bhavcopy}; correct its code, or remove the row"


def _label(table: Table, n: int) -> str:
    code, name = table.text("ticker")[n] or table.text("isin")[n], table.text("name")[n]
    return f"{code} ({name})" if code and name else code or name


def _some(names: list[str]) -> str:
    return ", ".join(names[:_MOST_NAMED]) + ", ..." * (len(names) > _MOST_NAMED)


def _summed(table: Table, column: str, symbols: list[str]) -> dict[str, Decimal]:
    """A fund lists a share twice if some of it is locked in, or was bought on another exchange."""
    if column == "weight":  # one that rounds to nothing is written as <0.01%, or as a footnote's mark
        cells = [cell if re.match(r"[-(]?[.,]?\d", cell) else "0" for cell in table.text(column)]
        table = replace(table, columns=table.columns | {column: cells})
    sums = dict.fromkeys(symbols, Decimal())
    for symbol, number in zip(
        symbols, checked(table, column, NonNegative, table.numbers(column)), strict=True
    ):
        sums[symbol] += number
    return sums


def _check_weights(
    path: Path, weights: dict[str, Decimal], shares: dict[str, Decimal], closes: Closes
) -> None:
    """The fund's own weights show rows that are missing, a split since its day, or a mistaken ticker."""
    total = sum(weights.values(), Decimal())
    whole = 100 if total > Decimal("1.5") else 1
    if not _MOST_OF_A_FUND <= total / whole <= 1 / _MOST_OF_A_FUND:
        log.warning(
            "%s: its shares are %s of the fund; make sure that it is whole", path, f"{total / whole:.1%}"
        )
    precise = {s: w for s, w in weights.items() if w >= whole * Decimal("0.001") and shares.get(s)}
    ratios = {symbol: shares[symbol] * closes[symbol] / weight for symbol, weight in precise.items()}
    usual = median(ratios.values()) if ratios else Decimal(1)
    if odd := [f"{s} ({r / usual - 1:+.0%})" for s, r in ratios.items() if abs(r / usual - 1) > _LIKELY_MOVE]:
        log.warning(
            "%s: at the bhavcopy's closes these are far from the fund's weights, as after a split: %s;"
            " give the bhavcopy of the fund's own day",
            path,
            _some(odd),
        )
