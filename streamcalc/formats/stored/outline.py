"""Readies a stored value for encoding, as its types direct.

What is declared `Lasting` may give way to a mark, and be encoded apart. A set gives way to a sorted list,
since its own order differs from one process to the next.
"""

from collections.abc import Callable
from copy import copy
from functools import cache
from typing import Any, get_args, get_origin

from msgspec import Struct
from msgspec.structs import fields, force_setattr

from streamcalc.core.model.field_rules import LASTING

Mark = Callable[[Any], object | None]  # gives what stands for a lasting value, unless it stays in its place
_CROWD = 1000  # in a table of so many, such as families, looking for what lasts costs more than it saves


def outline(value: Any, mark: Mark | None) -> Any:
    """A copy, as far as it differs."""
    if isinstance(value, Struct):
        changed = value
        for name, is_lasting, holds_more in _fields_to_see(type(value), mark is not None):
            if not (own := getattr(value, name)):
                continue
            new = (mark and is_lasting and mark(own)) or (outline(own, mark) if holds_more else own)
            if new is not own:  # `replace` would check the marks, as though they were what they stand for
                force_setattr(changed := copy(value) if changed is value else changed, name, new)
        return changed
    if isinstance(value, dict):
        mark = mark if len(value) < _CROWD else None
        return {key: outline(each, mark) for key, each in value.items()}
    if isinstance(value, list | tuple):
        return [outline(each, mark) for each in value]
    return sorted(value) if isinstance(value, frozenset) else value


@cache
def _fields_to_see(record: type[Struct], marking: bool) -> list[tuple[str, bool, bool]]:
    """Those that are lasting, or hold more that is lasting or a set. So no time goes on the others."""
    found = (
        (each.name, marking and LASTING in get_args(each.type), _holds_more(each.type, marking))
        for each in fields(record)
    )
    return [each for each in found if any(each[1:])]


def _holds_more(kind: Any, marking: bool) -> bool:
    if isinstance(kind, type) and issubclass(kind, Struct):
        return bool(_fields_to_see(kind, marking))
    return get_origin(kind) is frozenset or any(_holds_more(each, marking) for each in get_args(kind))
