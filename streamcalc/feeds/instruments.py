"""A vendor's tokens to our symbols."""

import re
import unicodedata
from dataclasses import dataclass, field
from pathlib import Path

from streamcalc.core.errors import InputError
from streamcalc.core.limits import MAX_NAME
from streamcalc.core.model.field_rules import is_name, is_pair
from streamcalc.feeds.events import Misfit
from streamcalc.feeds.lists.layouts import LAYOUTS
from streamcalc.feeds.lists.listing import Listing
from streamcalc.feeds.lists.reading import read_listing
from streamcalc.formats.files.read_options import Reading
from streamcalc.formats.files.validation import shown
from streamcalc.formats.tables.whole_table import read_table

_MOST_PROBLEMS = 20
_EXPONENT = re.compile(r"(\d)(?:[.,](\d+))?[Ee]\+(\d{1,2})")
_GROUPED = re.compile(r"\d{1,3}(?:[,.' ]\d{2,3})*[,.' ]\d{3}")
_ZERO_FRACTION = re.compile(r"(\d+)[.,]0{1,2}")


@dataclass(frozen=True)
class Instruments:
    """Without a table, the symbol is the token. `prices` are rough ones, by symbol, for --check."""

    table: dict[str, str] | None = None
    prices: dict[str, float] = field(default_factory=dict)
    listing: Listing | None = None  # the vendor's own list, if the table was made from that

    @property
    def own_tokens(self) -> list[str]:
        """Those that the user chose. A vendor's whole list is no choice."""
        return [] if self.listing else list(self.table or ())

    def symbol(self, token: str) -> str | None:
        return token if self.table is None else self.table.get(token)

    def pair(self, token: str) -> str | None:
        """Raises Misfit."""
        name = self.symbol(token) or self.symbol(pair_letters(token))
        if name and not is_pair(pair_letters(name)):
            raise Misfit("token", f"token: must be two currencies, such as USD/INR, got {shown(name)}")
        return name and pair_letters(name)


def pair_letters(pair: str) -> str:
    return re.sub(r"[/_ .-]", "", pair).upper()


def _bare(text: str) -> str:
    """An SDK may leave a field's padding in it, or quote it twice."""
    return text.strip().strip("\"'").replace("\\u0000", "").rstrip("\0").strip()


def token_text(parts: tuple[object, ...], paths: tuple[str, ...]) -> str:
    """Raises Misfit."""
    texts = []
    for part, path in zip(parts, paths, strict=True):
        whole = int(part) if type(part) is float and part.is_integer() else part
        texts.append(_bare(str(whole)) if type(whole) in (int, str) else "")
        if not is_name(texts[-1]):
            raise Misfit("token", f"token: {path} must be a whole number or short text, got {shown(part)}")
    if len(token := ":".join(texts)) > MAX_NAME:
        raise Misfit("token", f"token: may have {MAX_NAME} characters, got {shown(token)}")
    return token


def _as_sent(cell: str) -> str | None:
    """A token that a spreadsheet has formatted as a number. None if that has cost it digits."""
    text = unicodedata.normalize("NFKC", cell)
    if match := _EXPONENT.fullmatch(text):
        return match[1] + match[2] if len(match[2] or "") == int(match[3]) > 0 else None
    if match := _ZERO_FRACTION.fullmatch(text):
        return match[1]
    return re.sub(r"\D", "", text) if _GROUPED.fullmatch(text) else text


def read_instruments(path: Path, reading: Reading, feed: str = "") -> Instruments:
    """A table of token and symbol, or a vendor's own list. `feed` is the name of the mapping."""
    if listing := read_listing(path, reading.encoding):
        # Two brokers may write their tokens alike, and mean other instruments.
        if feed != listing.vendor and any(feed == layout.vendor for layout in LAYOUTS):
            raise InputError(f"{path}: is {listing.vendor}'s list of instruments, but the feed is {feed}")
        return Instruments(listing.table(), listing=listing)
    table = read_table(path, ("token", "symbol"), reading)
    symbols: dict[str, str] = {}
    problems = []
    for n, (cell, symbol) in enumerate(zip(table.text("token"), table.text("symbol"), strict=True)):
        token, where = _as_sent(cell), table.where(n, "token")
        if token is None:
            problems.append(f"{where}: {shown(cell)} has lost digits; save the column as text")
        elif not (is_name(token) and is_name(symbol)):
            where = table.where(n, "symbol") if is_name(token) else where
            problems.append(f"{where}: must be 1 to {MAX_NAME} printable characters")
        elif symbols.setdefault(token, symbol) != symbol:
            problems.append(f"{where}: {shown(token)} is already {shown(symbols[token])}")
    if problems or not symbols:
        raise InputError(*problems[:_MOST_PROBLEMS] or [f"{path}: has no rows, so all would be left out"])
    prices = (
        zip(table.text("symbol"), table.numbers("price"), strict=True) if "price" in table.columns else ()
    )
    return Instruments(symbols, {symbol: float(price) for symbol, price in prices if price})
