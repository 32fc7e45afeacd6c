"""Lets many entries name one value by its place in a list."""

from typing import TypeVar

_T = TypeVar("_T")


class Numbering(dict[_T, int]):
    """Numbers its keys as it first meets them."""

    def __missing__(self, key: _T) -> int:
        self[key] = number = len(self)
        return number
