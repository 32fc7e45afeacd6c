"""A screen of custom rules: bounds on a column, or the values that it may have."""

import re
from collections.abc import Callable, Iterator, Sequence
from decimal import Decimal
from difflib import get_close_matches
from itertools import pairwise
from typing import Any

from msgspec import Struct

from streamcalc.core.model.field_rules import Name, Signed
from streamcalc.formats.files.validation import shown
from streamcalc.review.candidates import Candidate, folded
from streamcalc.review.custom.columns import Column
from streamcalc.review.screens import Failure, at_least, at_most, figure, given

_DIGIT = re.compile(r"\d")
_BOUNDS = ("member_min", "min", "max", "member_max")  # from the lowest


class Screen(Struct, frozen=True, rename={"among": "in"}):
    column: Name
    min: Signed | None = None
    max: Signed | None = None
    member_min: Signed | None = None
    member_max: Signed | None = None
    among: tuple[Any, ...] | None = None
    not_in: tuple[Any, ...] | None = None

    def problems(self) -> Iterator[str]:
        bounds = [(key, bound) for key in _BOUNDS if (bound := getattr(self, key)) is not None]
        if not bounds and self.among is None and self.not_in is None:
            yield f"column: {self.column} has no test; give {', '.join(_BOUNDS)}, in or not_in"
        for (lower, value), (higher, limit) in pairwise(bounds):
            if value > limit:
                yield f"{lower}: must not be above {higher} ({figure(limit)}), got {figure(value)}"
        if self.among == ():
            yield "in: must not be empty"
        for key, values in (("in", self.among), ("not_in", self.not_in)):
            for value in values or ():
                if not isinstance(value, str | int | Decimal) or value != value:
                    yield f"{key}: must list text, numbers, true or false, got {shown(value)}"
        if len({_kind(value) for value in self._listed}) > 1:
            key = "in" if self.among else "not_in"
            yield f"{key}: must list values of one kind; put them all in quotes to compare them as text"

    @property
    def _listed(self) -> tuple[Any, ...]:
        return (*(self.among or ()), *(self.not_in or ()))

    @property
    def columns(self) -> list[Column]:
        """As numbers if it has bounds, and then as whatever it lists."""
        kinds = [Decimal] if any(getattr(self, key) is not None for key in _BOUNDS) else []
        return [Column.named(self.column, kind) for kind in (*kinds, *map(_kind, self._listed[:1]))]

    def tests(self) -> Iterator[Callable[[Candidate], Failure]]:
        if any(getattr(self, key) is not None for key in _BOUNDS):
            yield self._bounds_test(self.columns[0])
        if self._listed:
            yield self._list_test(self.columns[-1])

    def in_words(self) -> str:
        def bounds(least: Decimal | None, most: Decimal | None) -> list[str]:
            given = (("at least", least), ("at most", most))
            return [f"{words} {bound.normalize():,f}" for words, bound in given if bound is not None]

        tests = bounds(self.min, self.max)
        for words, values in (("one of", self.among), ("not", self.not_in)):
            tests += [f"{words} {', '.join(map(as_text, values))}"] if values else []
        eased = " and ".join(bounds(self.member_min, self.member_max))
        return " ".join(
            filter(None, (self.column, " and ".join(tests), eased and f"(for a member, {eased})"))
        )

    def misspellings(self, universe: Sequence[Candidate]) -> Iterator[str]:
        """Listed words that no row has, though some row nearly does. Numbered codes are alike by design."""
        if words := [value for value in self._listed if isinstance(value, str) and not _DIGIT.search(value)]:
            column = self.columns[-1]
            found = {folded(value): value for value in dict.fromkeys(map(column.reader(), universe)) if value}
            others = found.keys() - set(map(folded, words))
            for word in (word for word in words if folded(word) not in found):
                if near := get_close_matches(folded(word), others, 1, 0.85):
                    yield f"review.screens: no {column.name} is {word}; did you mean {found[near[0]]}?"

    def _bounds_test(self, column: Column) -> Callable[[Candidate], Failure]:
        name, read = column.name, column.reader()
        of_members = (
            self.min if self.member_min is None else self.member_min,
            self.max if self.member_max is None else self.member_max,
        )

        def test(stock: Candidate) -> Failure:
            (least, most), value = of_members if stock.member else (self.min, self.max), read(stock)
            failure = None if least is None else at_least(name, value, least)
            return failure or (None if most is None else at_most(name, value, most))

        return test

    def _list_test(self, column: Column) -> Callable[[Candidate], Failure]:
        name, read = column.name, column.reader()
        allowed, excluded = (set(map(comparable, values or ())) for values in (self.among, self.not_in))
        choices = ", ".join(map(as_text, self.among or ()))

        def test(stock: Candidate) -> Failure:
            if (value := read(stock)) is None:
                return given(name, value)
            if allowed and comparable(value) not in allowed:
                return f"{name} {as_text(value)} is not among {choices}"
            return f"{name} {as_text(value)} is excluded" if comparable(value) in excluded else None

        return test


def _kind(value: object) -> type:
    return bool if isinstance(value, bool) else str if isinstance(value, str) else Decimal


def comparable(value: object) -> object:
    return folded(value) if isinstance(value, str) else value


def as_text(value: Any) -> str:
    return (
        value
        if isinstance(value, str)
        else shown(value)
        if isinstance(value, bool)
        else figure(Decimal(value))
    )
