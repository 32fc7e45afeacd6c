"""The types of the arguments that Python programs give us."""

from os import PathLike
from pathlib import Path
from typing import Any

from streamcalc.core.errors import InputError


def expect(value: object, kinds: Any, key: str, words: str) -> None:
    """`kinds` is as for `isinstance`, and `words` says the same."""
    if not isinstance(value, kinds):
        raise InputError(f"{key}: must be {words}, got {'None' if value is None else type(value).__name__}")


def path_of(value: str | PathLike[str], key: str) -> Path:
    expect(value, str | PathLike, key, "a path")
    return Path(value)
