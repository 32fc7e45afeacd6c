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


def outline(value: Any, mark: Mark) -> Any:
    """A copy, as far as it differs."""
    if isinstance(value, Struct):
        changed = value
        for name, is_lasting, holds_more in _fields_to_see(type(value)):
            own = getattr(value, name)
            new = (is_lasting and mark(own)) or (outline(own, mark) if holds_more and own else own)
            if new is not own:  # `replace` would check the marks, as though they were what they stand for
                force_setattr(changed := copy(value) if changed is value else changed, name, new)
        return changed
    if isinstance(value, dict):
        return {key: outline(each, mark) for key, each in value.items()}
    if isinstance(value, list | tuple):
        return [outline(each, mark) for each in value]
    return sorted(value) if isinstance(value, frozenset) else value


@cache
def _fields_to_see(record: type[Struct]) -> list[tuple[str, bool, bool]]:
    """Those that are lasting, or hold more that is lasting or a set. So no time goes on the others."""
    found = ((each.name, LASTING in get_args(each.type), _holds_more(each.type)) for each in fields(record))
    return [
        (name, is_lasting, holds_more) for name, is_lasting, holds_more in found if is_lasting or holds_more
    ]


def _holds_more(kind: Any) -> bool:
    if isinstance(kind, type) and issubclass(kind, Struct):
        return bool(_fields_to_see(kind))
    return get_origin(kind) is frozenset or any(map(_holds_more, get_args(kind)))
