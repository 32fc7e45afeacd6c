"""TOML files as people save them."""

import re
import tomllib
from decimal import Decimal
from functools import lru_cache
from pathlib import Path
from typing import Any, TypeVar

from streamcalc.core.errors import InputError
from streamcalc.formats.files.encodings import read_text
from streamcalc.formats.files.validation import read_fields

_T = TypeVar("_T")

_HEADER = re.compile(r"\[(\w+)\]|\[\[(\w+)\]\]", re.ASCII)
_PAIR = re.compile(r'(\w+) *= *(?:"([ !#-\[\]-~]*)"|.*)', re.ASCII)  # the second group is plain text


def read_toml(kind: type[_T], path: Path, encoding: str | None = None) -> _T:
    """Raises InputError with every problem in the file."""
    text = read_text(path, encoding)
    try:
        return read_fields(kind, parse_toml(text), typed_by_hand=True)
    except (ValueError, ArithmeticError, RecursionError) as error:
        raise InputError(f"{path}: not valid TOML: {error}") from None
    except InputError as error:
        raise InputError(*(f"{path}: {problem}" for problem in error.args)) from None


def parse_toml(text: str) -> dict[str, Any]:
    """Values may be shared with other files', so they must not be changed."""
    return _line_by_line(text) or tomllib.loads(text, parse_float=Decimal)


def _line_by_line(text: str) -> dict[str, Any] | None:
    """Definitions have most lines in common. None unless each is a plain header or a whole pair."""
    root: dict[str, Any] = {}
    table, arrays = root, set()
    for line in map(_line, text.split("\n")):
        match line:
            case ("pair", key, value) if key not in table:
                table[key] = value
            case ("table", key, _) if key not in root:
                table = root[key] = {}
            case ("array", key, _) if key in arrays or key not in root:
                arrays.add(key)
                root.setdefault(key, []).append(table := {})
            case ("blank", _, _):
                pass
            case _:
                return None
    return root


@lru_cache(maxsize=4096)
def _line(line: str) -> tuple[str, str, Any] | None:
    if header := _HEADER.fullmatch(line):
        return "table" if header[1] else "array", header[1] or header[2], None
    pair = _PAIR.fullmatch(line)
    if pair and pair[2] is not None:
        return "pair", pair[1], pair[2]
    try:
        parsed = tomllib.loads(line, parse_float=Decimal)
    except (ValueError, ArithmeticError, RecursionError):
        return None
    return ("pair", pair[1], parsed[pair[1]]) if pair else None if parsed else ("blank", "", None)
