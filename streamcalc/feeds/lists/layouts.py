"""The columns of each vendor's list, and what one row of it means.

Each function takes a row's cells as text, in the order of its layout's columns. It gives None for a row that
no index of ours could hold, such as an option.
"""

import re
from collections.abc import Callable
from contextlib import suppress
from datetime import date, datetime
from functools import lru_cache
from typing import NamedTuple

from streamcalc.core.instants import MILLISECOND, local_date
from streamcalc.feeds.lists.listing import ANYWHERE, MICS, Listed, future

# NSE moves a share from one series to another. Its other series are bonds, warrants and partly paid shares.
_SERIES = {"EQ": 0, "BE": 1, "BZ": 2, "SM": 3, "ST": 4, "SZ": 5, "RR": 6, "IV": 6}
_OTHER, _INDEX = 8, 9  # ranks
_BSE_DEBT = ("F", "G")
_DERIVATIVES = {"NFO": "XNSE", "CDS": "XNSE", "BFO": "XBOM", "BCD": "XBOM", "MCX": "XIMC"}
_ANGEL_TYPES = {"NSE": 1, "NFO": 2, "BSE": 3, "BFO": 4, "MCX": 5, "CDS": 13}
_DHAN_SEGMENTS = {"NSE E": 1, "NSE D": 2, "NSE C": 3, "BSE E": 4, "MCX M": 5, "BSE C": 7, "BSE D": 8}
_DAY_FORMATS = ("%Y-%m-%d", "%d%b%Y", "%d-%b-%y", "%d-%b-%Y", "%d-%m-%Y", "%d/%m/%Y", "%d/%m/%y")
_MONTHLY = re.compile(r"(.+)(\d\d[A-Z]{3})FUT").fullmatch  # NIFTY24MARFUT
_DATED = re.compile(r"(.+)\d\d[A-Z]{3}\d\dFUT").fullmatch  # NIFTY28MAR24FUT
_DASHED = re.compile(r"(.+)-(?:\d\d)?([A-Za-z]{3}\d{4})-FUT").fullmatch  # NIFTY-Mar2024-FUT


@lru_cache(4096)
def _day(cell: str) -> date | None:
    """None too if the day and the month could be either way round."""
    if re.fullmatch(r"[0-9]{13}", cell):
        return local_date(int(cell) * MILLISECOND, "Asia/Kolkata")
    text = re.split(r"[ T](?=\d+:)", cell)[0]
    for form in _DAY_FORMATS:
        with suppress(ValueError):
            day = datetime.strptime(text, form).date()  # noqa: DTZ007
            is_unclear = form[3:5] == "%m" and form[:2] == "%d" and day.day <= 12 and day.day != day.month
            return None if is_unclear else day
    return None


def _month(text: str, form: str) -> date | None:
    try:
        return datetime.strptime(text, form).date()  # noqa: DTZ007
    except ValueError:
        return None


def _monthly(token: str, name: str, exchange: str, expiry: str) -> Listed | None:
    match = _MONTHLY(name)
    return future(token, match[1], exchange, _day(expiry) or _month(match[2], "%y%b")) if match else None


def _suffixed(token: str, name: str, exchange: str) -> Listed:
    """INFY-EQ is INFY, but BAJAJ-AUTO is itself."""
    stem, _, series = name.rpartition("-")
    if stem and series in _SERIES:
        return Listed(token, stem, exchange, _SERIES[series])
    return Listed(token, name, exchange)


def _in_series(token: str, symbol: str, exchange: str, series: str) -> Listed | None:
    if exchange == "XBOM":
        return Listed(token, symbol, exchange, _OTHER if series in _BSE_DEBT else 0)
    return (
        Listed(token, symbol, exchange, _SERIES.get(series, 0)) if series in _SERIES or not series else None
    )


def _kite(token: str, name: str, exchange: str, kind: str, segment: str, expiry: str) -> Listed | None:
    if kind in ("CE", "PE") or not token.isdecimal():
        return None
    if exchange in _DERIVATIVES or kind == "FUT":
        return _monthly(token, name, _DERIVATIVES.get(exchange, exchange), expiry)
    if exchange and exchange not in MICS:
        return None
    mic = MICS.get(exchange, ANYWHERE)
    return Listed(token, name, mic, _INDEX) if segment == "INDICES" else _suffixed(token, name, mic)


def _upstox(key: str, name: str, kind: str, expiry: str, root: str) -> Listed | None:
    segment, _, code = key.partition("|")
    venue, _, market = segment.partition("_")
    if not (exchange := MICS.get({"NCD": "NSE", "BCD": "BSE"}.get(venue, venue))):
        return None
    if kind.startswith("FUT"):
        root = root or (name.partition(" FUT ")[0] if " FUT " in name else "")
        return future(key, root, exchange, _day(expiry)) if root else _monthly(key, name, exchange, expiry)
    if market == "INDEX":
        return Listed(key, name or code, exchange, _INDEX)
    if market != "EQ":
        return None
    if kind in ("EQUITY", ""):  # the CSV has no series, but an ISIN has 01 here for a share
        return Listed(key, name, exchange, 0 if code[7:9] == "01" else _OTHER)
    return _in_series(key, name, exchange, kind)


def _dhan(
    number: str, name: str, venue: str, market: str, kind: str, series: str, expiry: str
) -> Listed | None:
    if kind.startswith("OPT") or not number.isdecimal() or venue not in MICS:
        return None
    if market == "I" or kind == "INDEX":
        return Listed(f"0:{number}", name, MICS[venue], _INDEX)
    if not (segment := _DHAN_SEGMENTS.get(f"{venue} {market}")):
        return None
    token, exchange = f"{segment}:{number}", MICS[venue]
    if market == "E":
        return _in_series(token, name, exchange, "" if series == "NA" else series)
    if match := _DASHED(name):
        return future(token, match[1], exchange, _day(expiry) or _month(match[2], "%b%Y"))
    if not kind.startswith("FUT"):
        return None
    return _monthly(token, name, exchange, expiry) or future(token, name, exchange, _day(expiry))


def _angel_one(number: str, name: str, venue: str, kind: str, root: str, expiry: str) -> Listed | None:
    if kind.startswith("OPT") or venue not in _ANGEL_TYPES or not number.isdecimal():
        return None
    token = f"{_ANGEL_TYPES[venue]}:{number}"
    if venue in _DERIVATIVES:
        return future(token, root, _DERIVATIVES[venue], _day(expiry)) if kind.startswith("FUT") else None
    if kind == "AMXIDX":
        return Listed(token, name, MICS[venue], _INDEX)
    return _suffixed(token, name, MICS[venue])


def _openalgo(name: str, _: str, venue: str, expiry: str) -> Listed | None:
    token = f"{venue}:{name}"
    if venue in _DERIVATIVES:
        return future(token, match[1], _DERIVATIVES[venue], _day(expiry)) if (match := _DATED(name)) else None
    if venue in MICS:
        return _suffixed(token, name, MICS[venue])
    return Listed(token, name, MICS[venue[:3]], _INDEX) if venue in ("NSE_INDEX", "BSE_INDEX") else None


def _truedata(number: str, name: str, series: str, _: str, venue: str) -> Listed | None:
    exchange = MICS.get(venue) or _DERIVATIVES.get(venue)
    if not exchange or series in ("CE", "PE"):
        return None
    if series in ("XX", "FUT"):
        found = _monthly(name, name, exchange, "")
    else:
        found = Listed(name, name.removesuffix("_BSE"), exchange, _SERIES.get(series, _OTHER))
    return found._replace(number=number) if found else None


def _polygon(ticker: str, market: str) -> Listed | None:
    if market == "fx":
        pair = ticker.removeprefix("C:")
        return Listed(f"{pair[:3]}/{pair[3:]}", pair, ANYWHERE)
    return Listed(ticker, ticker, "US") if market in ("stocks", "otc") else None


class Layout(NamedTuple):
    vendor: str  # the name of its shipped mapping
    telling: str  # the columns by which it is known
    further: str  # those that it may lack
    read: Callable[..., Listed | None]

    @property
    def columns(self) -> list[str]:
        return f"{self.telling} {self.further}".split()


TRUEDATA = Layout("truedata", "symbolid symbol series isin exchange", "", _truedata)
LAYOUTS = (
    Layout("kite", "instrument_token tradingsymbol", "exchange instrument_type segment expiry", _kite),
    Layout("upstox", "instrument_key trading_symbol", "instrument_type expiry underlying_symbol", _upstox),
    Layout("upstox", "instrument_key tradingsymbol", "instrument_type expiry underlying_symbol", _upstox),
    Layout(
        "dhan",
        "sem_smst_security_id sem_trading_symbol sem_exm_exch_id sem_segment",
        "sem_instrument_name sem_series sem_expiry_date",
        _dhan,
    ),
    Layout(
        "dhan", "security_id underlying_symbol exch_id segment", "instrument series sm_expiry_date", _dhan
    ),
    Layout("angel-one", "token symbol exch_seg", "instrumenttype name expiry", _angel_one),
    Layout("openalgo", "symbol brsymbol exchange", "expiry", _openalgo),
    TRUEDATA,
    Layout("polygon", "ticker market", "", _polygon),
)
