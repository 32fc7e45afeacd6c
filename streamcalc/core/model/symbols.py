"""Numbers symbols and currency pairs, so that ticks can be arrays."""

import re
from collections.abc import Sequence
from functools import lru_cache
from operator import itemgetter

import numpy as np

from streamcalc.core.exact import Ints
from streamcalc.core.limits import MAX_SYMBOLS
from streamcalc.core.model.field_rules import is_name

REFUSED = -1

_EXCHANGE = r"(?:NSE|BSE|NFO|NYSE|NASDAQ|LSE|ASX|XETRA|X[A-Z]{3})(?:[_ ]?(?:EQ|CM))?"
_CODES = "NS|BO|EQ|BE|BZ|SM|EQUITY|IN|IS|IB|US|UN|UW|LN"  # of exchanges and series, as vendors write them
_PREFIX = re.compile(rf"^(?:{_EXCHANGE}[-._/ :|]|[A-Z_]+[:|](?!{_EXCHANGE}$|[A-Z]{{2}}$))")
# After a dot, any short code is an exchange's, but for the letters of share classes.
_SUFFIX = re.compile(rf"(?:[-._:@/ ](?:{_EXCHANGE}|{_CODES})|[.:](?:[A-Z]{{2,3}}|[D-Z]))+$")


class Symbols:
    """Gives each name a slot when it is first looked up; REFUSED if it cannot have one."""

    def __init__(self) -> None:
        self.names = names = list[str]()
        self._slots: dict[str, int] = {}
        self._by_form: dict[str, list[str]] = {}
        self._filed = 0  # how many of `names` are in `_by_form`
        # Each day's tables have much the same symbols, and a slot's name never changes.
        self._named = lru_cache(8)(lambda slots: tuple([names[n] for n in memoryview(slots).cast("q")]))

    def __len__(self) -> int:
        return len(self.names)

    def __getitem__(self, name: str) -> int:
        if (known := self._slots.get(name)) is not None:
            return known
        return self.slot(name) if is_name(name) and len(self) < MAX_SYMBOLS else REFUSED

    def slot(self, name: str) -> int:
        """For members, which are never refused."""
        if name not in self._slots:
            self._slots[name] = len(self.names)
            self.names.append(name)
        return self._slots[name]

    def named(self, slots: Ints) -> tuple[str, ...]:
        return self._named(slots.astype(np.int64).tobytes())

    def member_slots(self, names: Sequence[str]) -> Ints:
        try:
            return np.fromiter(map(self._slots.__getitem__, names), np.int64, len(names))
        except KeyError:
            return np.fromiter(map(self.slot, names), np.int64, len(names))

    def slots(self, names: Sequence[str]) -> Ints:
        try:
            return np.array(itemgetter(*names)(self._slots), np.int64, ndmin=1)
        except KeyError:
            return np.array([self[name] for name in names], np.int64)

    def like(self, symbol: str) -> set[str]:
        """The other names that share one of its forms."""
        for name in self.names[self._filed :]:
            for form in forms_of(name):
                self._by_form.setdefault(form, []).append(name)
            self._filed += 1
        return {name for form in forms_of(symbol) for name in self._by_form.get(form, ())} - {symbol}


def forms_of(symbol: str) -> frozenset[str]:
    """Without case or punctuation; and without an exchange's prefix and suffix, too."""
    bare = _PREFIX.sub("", upper := symbol.upper())
    return frozenset(re.sub(r"[\W_]", "", form) for form in (upper, bare, _SUFFIX.sub("", bare))) - {""}
