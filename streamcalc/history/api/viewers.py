"""Whoever is asking, and what an answer is once all that they may not see is taken out."""

import re
from collections.abc import Callable
from contextvars import ContextVar
from decimal import Decimal
from typing import Any, TypeVar

import msgspec

from streamcalc.formats.files.json_text import as_json
from streamcalc.history.api.names import Names

WITHHELD = "the details are not available with this token"

_Handler = TypeVar("_Handler", bound=Callable[..., Any])
from_json = msgspec.json.Decoder(float_hook=Decimal).decode
_is_figure = re.compile(r"[-+0-9.:TZ]*").fullmatch
# Keys whose text is a fixed word, or a name that belongs to the index itself. All other text is searched.
_PLAIN = frozenset(
    {"type", "status", "state", "method", "return", "kind", "cause", "action", "source", "timezone"}
    | {"index", "name", "family", "symbol", "exchange", "currency", "isin", "ric", "ticker"}
)
_OF_PARENTS = ("formula", "terms")  # they give a parent's level, or its weight


class Viewer:
    """The desk, whose `indices` are None, or a client. `grant` says what its token opens at this moment."""

    def __init__(
        self,
        names: Names,
        grant: Callable[[], frozenset[str] | None] = lambda: None,
        token_hash: int | None = None,
    ) -> None:
        self.names, self._grant, self.token_hash = names, grant, token_hash

    @property
    def indices(self) -> frozenset[str] | None:
        return self._grant()

    def sees(self, index: str) -> bool:
        return (indices := self.indices) is None or index in indices

    def may_read(self, text: str) -> bool:
        """Whether it names no other index, and no family but those of the viewer's indices."""
        indices = self.indices
        return indices is None or not any(indices.isdisjoint(each) for each in self.names.mentioned(text))

    def json(self, answer: bytes) -> bytes:
        """JSON about the viewer's own indices. It is the very same bytes, unless it names others."""
        if self.indices is None:
            return answer
        shown = self.shown(whole := from_json(answer))
        return answer if shown == whole else as_json(shown)

    def shown(self, value: Any) -> Any:
        """A text that names another index goes whole, since it may go on to that index's level or members."""
        if self.indices is None:
            return value
        if isinstance(value, str):
            return value if _is_figure(value) or self.may_read(value) else WITHHELD
        if isinstance(value, list | tuple):
            return [self.shown(each) for each in value if not isinstance(each, str) or self.may_read(each)]
        if not isinstance(value, dict):
            return value
        shown = {key: each if key in _PLAIN else self.shown(each) for key, each in value.items()}
        if self._has_other_parents(value) or self._has_other_parents(value.get("formula")):
            return {key: each for key, each in shown.items() if key not in _OF_PARENTS}
        return shown

    def _has_other_parents(self, value: Any) -> bool:
        parents = value.get("parents") or () if isinstance(value, dict) else ()
        return not all(self.may_read(each["id"] if isinstance(each, dict) else each) for each in parents)


VIEWER = ContextVar[Viewer]("viewer")  # of the request that is being answered


def open_to_clients(handler: _Handler) -> _Handler:
    """Marks a handler that answers only with what its viewer may see. Every other is for the desk alone."""
    handler.is_open_to_clients = True  # type: ignore[attr-defined]
    return handler


def is_open_to_clients(handler: object) -> bool:
    return hasattr(handler, "is_open_to_clients")
