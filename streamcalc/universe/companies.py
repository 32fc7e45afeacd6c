"""Follows a security through its renames, splits and bonuses."""

from collections.abc import Iterable
from datetime import date
from decimal import Decimal
from math import prod
from typing import NamedTuple

from streamcalc.core.exact import ONE
from streamcalc.core.model.action_terms import Bonus, Split
from streamcalc.core.model.events import Action


class Company(NamedTuple):
    symbols: list[tuple[date, str]]  # each with its first day, in order
    issues: list[tuple[date, Decimal]]  # each ex-date, with its factor on a holding

    def symbol_on(self, day: date) -> str:
        return next((symbol for since, symbol in self.symbols[::-1] if since <= day), self.symbols[0][1])

    def growth(self, of: date, to: date) -> Decimal:
        """What one share of one day is on another, which may be earlier."""
        first, last = sorted((of, to))
        factor = prod((ratio for day, ratio in self.issues if first < day <= last), start=ONE)
        return factor if of <= to else 1 / factor


class Companies:
    """`actions` are in the order in which they apply."""

    def __init__(self, actions: Iterable[Action]) -> None:
        self._now: dict[str, Company] = {}
        self._former: dict[str, list[tuple[date, Company]]] = {}  # with the day on which each gave it up
        for action in actions:
            symbol, day = action.symbol, action.ex_date
            if isinstance(action.terms, Split | Bonus):
                self._holder(symbol).issues.append((day, action.terms.ratio))
            elif action.new_symbol:
                company = self._holder(symbol)
                company.symbols.append((day, action.new_symbol))
                self._former.setdefault(symbol, []).append((day, company))
                del self._now[symbol]
                self._now[action.new_symbol] = company

    def _holder(self, symbol: str) -> Company:
        free_from = self._former[symbol][-1][0] if symbol in self._former else date.min
        return self._now.setdefault(symbol, Company([(free_from, symbol)], []))

    def named(self, symbol: str, day: date) -> Company:
        """The one that has `symbol` on `day`, or else will be the next to have it."""
        later = (company for until, company in self._former.get(symbol, ()) if day < until)
        return next(later, None) or self._holder(symbol)
