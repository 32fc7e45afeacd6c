"""The symbol in a tick file's name: RELIANCE, of `NSE_RELIANCE_2021-05-20 (1).csv.gz`."""

import re
from collections.abc import Iterable
from pathlib import Path

from streamcalc.core.errors import InputError

_REMEDY = "rename it, or import it alone with --symbol"

_YEAR, _MONTH, _DAY = r"(?:19|20)\d\d", r"(?:0[1-9]|1[0-2])", r"(?:0[1-9]|[12]\d|3[01])"
_MONTH_NAME = (
    "(?:jan(?:uary)?|feb(?:ruary)?|mar(?:ch)?|apr(?:il)?|may|june?|july?|aug(?:ust)?|sep(?:t|tember)?"
    "|oct(?:ober)?|nov(?:ember)?|dec(?:ember)?)"
)
# A date with a month's name must stand apart: in NIFTY28MAR24 it is part of a contract's symbol.
_DATE = re.compile(
    rf"(?:(?<!\d)(?:{_YEAR}(?P<a>[-_. ])\d\d?(?P=a)\d\d?|\d\d?(?P<b>[-_.])\d\d?(?P=b)(?:{_YEAR}|\d\d)"
    rf"|{_YEAR}{_MONTH}{_DAY}|{_DAY}{_DAY}{_YEAR})"
    rf"|(?<![a-z\d])(?:{_YEAR}[-_ ]?{_MONTH_NAME}[-_ ]?\d\d?|{_YEAR}-{_MONTH}"
    rf"|(?:\d\d?[-_ ]?{_MONTH_NAME}|{_MONTH_NAME}(?:[-_ ]\d\d?,?)?)[-_ ]?(?:{_YEAR}|\d\d)))"
    r"(?:[-_T ]?\d\d[-_.:]?\d\d(?:[-_.:]?\d\d)?)?(?![a-z\d])",
    re.IGNORECASE,
)
_ENDINGS = re.compile(
    r"(?:\.(?:csv|tsv|txt|gz|zip)| ?\(\d+\)| (?:- )?copy(?: \d+)?)+$|^copy of ", re.IGNORECASE
)
_EXCHANGES = "nse|bse|nfo|bfo|mcx|cds|xnse|xbom"
_EXCHANGE_PREFIX = re.compile(rf"^({_EXCHANGES})[-.:]", re.IGNORECASE)
_is_exchange = re.compile(_EXCHANGES, re.IGNORECASE).fullmatch
_LISTED_EXCHANGES = ("BSE", "MCX")  # whose own shares trade under these symbols
_FILLERS = r"ticks?|tick-?data|data|trades|quotes|prices|ltp|live|feed|dump|export|intraday|part-?\d*"
_DASHED_FILLER = re.compile(rf"(?<![^-_ ])(?:{_FILLERS})(?![^-_ ])", re.IGNORECASE)
_is_filler = re.compile(r"eq|cm|fo|to|\d\d?|0\d{2,3}", re.IGNORECASE).fullmatch  # a segment, a part's number
_is_symbol = re.compile(r"(?!.*[-.]\d+$)[^\W_][\w&.-]*").fullmatch


def symbols_in_names(paths: Iterable[Path]) -> dict[Path, str]:
    """Files share a symbol only if their names differ by no more than dates, numbering and such."""
    symbols = {}
    owners: dict[str, tuple[Path, set[str]]] = {}
    for path in paths:
        symbol, others = _read_name(path)
        if symbol != symbol.upper():  # as in ACME/day.csv, it may be only a word
            others.add(_DATE.sub("", path.resolve().parent.name).lower())
        owner, its_others = owners.setdefault(symbol, (path, others))
        if others != its_others:
            raise InputError(
                f"{path}: its name gives {symbol}, as does that of {owner}, but they may hold different"
                f" securities; {_REMEDY}"
            )
        symbols[path] = symbol
    return symbols


def _read_name(path: Path) -> tuple[str, set[str]]:
    """The symbol, and the other words that may tell two securities apart."""
    name = _DASHED_FILLER.sub("_", _DATE.sub("_", _ENDINGS.sub("", path.name)))
    parts = (_EXCHANGE_PREFIX.sub(r"\1 ", part.strip("-.()[]")) for part in re.split(r"[_ |]", name))
    words = [word for word in " ".join(parts).split() if not _is_filler(word)]
    exchanges = [word for word in words if _is_exchange(word)]
    rest = [word for word in words if not _is_exchange(word)]
    if not rest and exchanges and exchanges[-1] in _LISTED_EXCHANGES:
        rest = [exchanges.pop()]
    # Beside a symbol in capitals, numbers and words in lower case only describe the file.
    found = [word for word in rest if word != word.lower()] or [w for w in rest if not w.isdigit()] or rest
    if len(found) != 1 or not _is_symbol(found[0]):
        doubt = f"may be {' or '.join(found)}, or all of that" if len(found) > 1 else "is not clear"
        raise InputError(f"{path}: the symbol in its name {doubt}; {_REMEDY}")
    return found[0], {word.lower() for word in (*exchanges, *rest)}
