"""Prices as an index sees them: its rows of a column that the whole group shares."""

from collections.abc import Collection, Iterator, Mapping, Sequence
from functools import lru_cache
from typing import Any, Protocol, TypeVar

import numpy as np
from numpy.typing import NDArray

from streamcalc.core.exact import Objects
from streamcalc.core.numbering import Numbering

Rows = NDArray[np.int32]  # half the size of the usual, since there is one for each member of each index

_T = TypeVar("_T")
_NONE: Mapping[int, Any] = {}


class Shared(Protocol):
    """Values that never change, read as from an array of objects."""

    def __len__(self) -> int: ...
    def item(self, row: int, /) -> Any: ...
    def take(self, rows: Rows, /) -> Objects: ...


class Column(Sequence[_T]):
    """An entry for each member. `own` has those that maintenance has changed, by the member's place."""

    __slots__ = "own", "rows", "shared"

    def __init__(self, shared: Shared, rows: Rows, own: Mapping[int, _T] = _NONE) -> None:
        self.shared, self.rows, self.own = shared, rows, own

    @classmethod
    def of(cls, values: Collection[_T]) -> "Column[_T]":
        return cls(np.fromiter(values, object, len(values)), _every_row(len(values)))

    def with_own(self, changed: Mapping[int, _T]) -> "Column[_T]":
        return Column(self.shared, self.rows, {**self.own, **changed})

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Column) and list(self) == list(other)

    def __hash__(self) -> int:
        return hash(tuple(self))

    def __len__(self) -> int:
        return len(self.rows)

    def __getitem__(self, place: int) -> _T:  # type: ignore[override]
        return self.own[place] if place in self.own else self.shared.item(self.rows.item(place))

    def __iter__(self) -> Iterator[_T]:
        values: list[_T] = self.shared.take(self.rows).tolist()
        for place, value in self.own.items():
            values[place] = value
        return iter(values)


class Values(Numbering[_T]):
    """Numbers the values of many columns. What they share is looked up once."""

    def __init__(self) -> None:
        self._rows_in: dict[int, Rows] = {}  # of each shared column, by its identity

    def rows_of(self, column: Column[_T]) -> Rows:
        if id(shared := column.shared) not in self._rows_in:
            numbers = map(self.__getitem__, shared.take(_every_row(len(shared))).tolist())
            self._rows_in[id(shared)] = np.fromiter(numbers, np.int32, len(shared))
        rows = self._rows_in[id(shared)].take(column.rows)
        for place, each in column.own.items():
            rows[place] = self[each]
        return rows


@lru_cache(maxsize=256)
def _every_row(count: int) -> Rows:
    return np.arange(count, dtype=np.int32)
