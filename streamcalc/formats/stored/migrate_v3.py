"""Opens a state of version 3, and a checkpoint of version 4. Their columns were lists of JSON numbers."""

from base64 import b64encode
from collections.abc import Iterator
from typing import Any

import msgspec
import numpy as np

_TICKS = {"ts": np.int64, "kind": np.uint8, "low": np.float64, "high": np.float64}
_CHANGES = dict.fromkeys(("watched_from", "changed", "close_day"), np.int64) | dict.fromkeys(
    ("price", "close", "previous_close"), np.float64
)


def migrate_checkpoint(checkpoint: Any) -> None:
    migrate_state(checkpoint["snapshot"])
    if restatement := checkpoint.get("restatement"):
        _pack(restatement["ticks"], _TICKS)


def migrate_state(state: Any) -> None:
    for ticks in filter(None, _ticks_in(state)):
        _pack(ticks, _TICKS)
    for group in state["sessions"]:
        if changes := group.get("changes"):
            _pack(changes, _CHANGES)


def _ticks_in(state: Any) -> Iterator[Any]:
    yield state["waiting_ticks"]
    tables = [market["prices"] for market in (state, *state.get("other_markets", ()))]
    for group in state["sessions"]:
        if group["type"] == "equities":
            tables += (prices for _, prices in group["closings"].values())
        elif group["type"] == "futures":
            for family in group["families"].values():
                yield from family["prices"].get("tapes", ())
    for table in tables:
        yield from (table["last"], table.get("earlier"))


def _pack(table: Any, dtypes: dict[str, Any]) -> None:
    for name, dtype in dtypes.items():
        numbers = msgspec.convert(table[name], list[float] if dtype is np.float64 else list[int])
        table[name] = b64encode(np.array(numbers, dtype).tobytes()).decode()
