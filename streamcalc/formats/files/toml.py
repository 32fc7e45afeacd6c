"""TOML files as people save them."""

import tomllib
from decimal import Decimal
from pathlib import Path
from typing import TypeVar

from streamcalc.core.errors import InputError
from streamcalc.formats.files.encodings import read_text
from streamcalc.formats.files.validation import read_fields

_T = TypeVar("_T")


def read_toml(kind: type[_T], path: Path, encoding: str | None = None) -> _T:
    """Raises InputError with every problem in the file."""
    text = read_text(path, encoding)
    try:
        return read_fields(kind, tomllib.loads(text, parse_float=Decimal), typed_by_hand=True)
    except (ValueError, ArithmeticError, RecursionError) as error:
        raise InputError(f"{path}: not valid TOML: {error}") from None
    except InputError as error:
        raise InputError(*(f"{path}: {problem}" for problem in error.args)) from None
