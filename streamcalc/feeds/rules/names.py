"""A vendor may give an id to another instrument, and its messages then say which name the id has now."""

import re
from collections.abc import Callable

from streamcalc.core.limits import MAX_SYMBOLS
from streamcalc.feeds.events import Misfit


def _words(text: str) -> set[str]:
    return set(re.findall(r"[^\W_]+", text.upper()))


class Names:
    """Turns an id into the token by which the table knows its instrument. Without a table, ids stay.

    `forget` is called when an answer that was given may no longer hold.
    """

    def __init__(self, warn: Callable[[str], None], forget: Callable[[], None]) -> None:
        self._warn, self._forget = warn, forget
        self._names: dict[str, str] = {}  # by id
        self._table: dict[str, str] | None = None
        self._tokens: dict[str, str] = {}  # the table's, by symbol
        self._symbols: dict[str, str] = {}  # by name
        self._holders: dict[str, str] = {}  # the id that each symbol has now
        self._answered: set[str] = set()  # ids and symbols

    def use(self, table: dict[str, str] | None) -> None:
        if table is self._table:
            return
        names, self._names, self._symbols, self._holders = self._names, {}, {}, {}
        self._table, self._tokens = table, {}
        for token, name in names.items():
            self.pair(token, name)
        self._forget()

    def pair(self, token: str, name: str) -> None:
        """Raises Misfit."""
        if name == token:
            return
        if (earlier := self._names.get(token)) is None and len(self._names) >= MAX_SYMBOLS:
            raise Misfit("token", f"token: {MAX_SYMBOLS:,} have names already, which is the limit")
        symbol = None
        if self._table is None:
            if earlier not in (None, name):
                self._warn(f"the token {token} was {earlier} and is now {name}; give --symbols to part them")
        elif symbol := self._symbol(self._table, token, name, is_first=earlier is None):
            self._symbols[name] = symbol
        self._names[token] = name
        if earlier != name or (symbol and self._holders.get(symbol) != token):
            if symbol:
                self._holders[symbol] = token
            if not self._answered.isdisjoint((token, symbol)):
                self._answered.clear()
                self._forget()

    def _symbol(self, table: dict[str, str], token: str, name: str, *, is_first: bool) -> str | None:
        self._tokens = self._tokens or {symbol: each for each, symbol in table.items()}
        listed, known = table.get(token), table.get(name) or self._symbols.get(name)
        if known and is_first and listed not in (None, known) and name not in table and name != known:
            # Either the id was reused, or the name has moved on, as a continuous contract's does.
            raise Misfit(
                "token", f"token: {token} is {listed} in the table, but its name {name} was {known}'s"
            )
        if known:
            return known
        if listed and is_first and listed not in self._holders and _words(name) <= _words(listed):
            return listed
        if name in self._tokens:
            return name
        if listed and is_first and self._is_held_by(table, listed, token):
            self._warn(f"the vendor calls the token {token} {name}, and the table calls it {listed}")
            return listed
        return None

    def _is_held_by(self, table: dict[str, str], symbol: str, token: str) -> bool:
        """The table may give one symbol several ids."""
        holder = self._holders.get(symbol, token)
        return holder == token or table.get(holder) == table.get(token) == symbol

    def token(self, token: str) -> str:
        """Raises Misfit for an id whose instrument has since got another."""
        if (table := self._table) is None:
            return token
        name = self._names.get(token)
        symbol = self._symbols.get(name) if name else table.get(token)
        if len(self._answered) < 2 * MAX_SYMBOLS:
            self._answered.update((token, symbol or token))
        else:
            self._forget()
        if not symbol:
            return name or token  # which the table lacks
        if not self._is_held_by(table, symbol, token):
            raise Misfit("token", f"token: {token} is no longer {symbol}, which is {self._holders[symbol]}")
        return token if table.get(token) == symbol else self._tokens[symbol]
