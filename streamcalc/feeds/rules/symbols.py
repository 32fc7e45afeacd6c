"""Numbers for the symbols that a feed's tokens stand for."""

from collections.abc import Callable, Hashable

import numpy as np

from streamcalc.core.limits import MAX_SYMBOLS
from streamcalc.feeds.batch import Column, Pair
from streamcalc.feeds.events import Misfit
from streamcalc.feeds.instruments import Instruments

UNLISTED, REFUSED = -1, -2


class SymbolNumbers(dict[Hashable, int]):
    """By token. A symbol keeps its number when the table is replaced."""

    def __init__(self, instruments: Instruments, warn: Callable[[str], None]) -> None:
        self.instruments, self._warn = instruments, warn
        self._by_symbol: dict[str, int] = {}
        self._names = np.empty(0, object)

    @property
    def names(self) -> Column:
        if len(self._names) < len(self._by_symbol):
            self._names = np.fromiter(self._by_symbol, object)
        return self._names

    def of(self, tokens: Column) -> Column:
        return np.fromiter(map(self.__getitem__, tokens.tolist()), np.intp, len(tokens))

    def symbol(self, token: Hashable) -> str | None:
        """Raises Misfit."""
        table = self.instruments
        symbol = table.pair(token.token) if isinstance(token, Pair) else table.symbol(str(token))
        if symbol and symbol not in self._by_symbol and len(self._by_symbol) >= MAX_SYMBOLS:
            raise Misfit("token", f"token: there are already {MAX_SYMBOLS:,}, which is the limit")
        return symbol

    def __missing__(self, token: Hashable) -> int:
        try:
            symbol = self.symbol(token)
        except Misfit:
            return REFUSED
        if not symbol:
            text = token.token if isinstance(token, Pair) else token
            self._warn(f"the token {text} is not in the table of symbols, and is left out")
        number = self._by_symbol.setdefault(symbol, len(self._by_symbol)) if symbol else UNLISTED
        if len(self) < MAX_SYMBOLS:
            self[token] = number
        return number


def grown(column: Column, length: int, fill: object) -> Column:
    """A column by symbol's number, with room for new symbols."""
    if len(column) >= length:
        return column
    return np.concatenate([column, np.full(max(length - len(column), len(column)), fill, column.dtype)])
