"""TOML files as people save them."""

import re
import tomllib
from decimal import Decimal
from functools import lru_cache
from pathlib import Path
from typing import Any, TypeVar

from streamcalc.core.errors import InputError
from streamcalc.formats.files.encodings import read_text
from streamcalc.formats.files.validation import SharedTable, read_fields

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
    return _table_by_table(text) or tomllib.loads(text, parse_float=Decimal)


def _table_by_table(text: str) -> dict[str, Any] | None:
    """Definitions share most tables and lines. None unless each line is a plain header or a whole pair."""
    top, *sections = ("\n" + text).split("\n[")
    if (pairs := _pairs(top)) is None:
        return None
    root, arrays = dict(pairs), set()
    for section in map(_section, sections):
        match section:
            case ("table", key, table) if key not in root:
                root[key] = table
            case ("array", key, table) if key in arrays or key not in root:
                arrays.add(key)
                root.setdefault(key, []).append(table)
            case _:
                return None
    return root


@lru_cache(maxsize=256)
def _section(text: str) -> tuple[str, str, SharedTable] | None:
    """From just after the first bracket of its header."""
    first, _, rest = text.partition("\n")
    if not (header := _HEADER.fullmatch("[" + first)) or (table := _pairs(rest)) is None:
        return None
    return "table" if header[1] else "array", header[1] or header[2], table


def _pairs(text: str) -> SharedTable | None:
    table = SharedTable()
    for pair in map(_line, text.split("\n")):
        if pair is None or (pair and pair[0] in table):
            return None
        if pair:
            table[pair[0]] = pair[1]
    return table


@lru_cache(maxsize=4096)
def _line(line: str) -> tuple[str, Any] | tuple[()] | None:
    """A key and its value; nothing for a blank line; or None for any other."""
    pair = _PAIR.fullmatch(line)
    if pair and pair[2] is not None:
        return pair[1], pair[2]
    try:
        parsed = tomllib.loads(line, parse_float=Decimal)
    except (ValueError, ArithmeticError, RecursionError):
        return None
    if not pair:
        return None if parsed else ()
    return pair[1], SharedTable(value) if isinstance(value := parsed[pair[1]], dict) else value
