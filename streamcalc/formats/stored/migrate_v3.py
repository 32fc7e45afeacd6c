"""Opens a state of version 3, and a checkpoint of version 4. Their columns were lists of JSON numbers."""

from base64 import b64encode
from collections.abc import Iterator
from typing import Any

import msgspec
import numpy as np

from streamcalc.formats.stored.arrays import stored_array

_TICKS = {"ts": "<i8", "kind": "u1", "low": "<f8", "high": "<f8"}
_CHANGES = {
    "watched_from": "<i8",
    "changed": "<i8",
    "price": "<f8",
    "close_day": "<i8",
    "close": "<f8",
    "previous_close": "<f8",
}


def migrate_checkpoint(checkpoint: Any) -> None:
    migrate_state(checkpoint["snapshot"])
    if restatement := checkpoint.get("restatement"):
        _pack(restatement["ticks"], _TICKS)


def migrate_state(state: Any) -> None:
    for ticks in filter(None, _ticks_in(state)):
        _pack(ticks, _TICKS)
    for group in state["sessions"]:
        if group["type"] == "equities":
            _migrate_equities(group)


def _migrate_equities(group: Any) -> None:
    carried = group.pop("marks")  # each a `CarriedPrice`, which a sheet has only for a special row
    group["sheet"] = {
        "securities": [each[0] for each in carried],
        "price": _array([float(each[1]) for each in carried], "<f8"),
        "asof": _array([each[2] for each in carried], "<i8"),
        "special": {str(row): each for row, each in enumerate(carried)},
        "places": None,
    }
    for family in group["families"].values():
        for basket in family["baskets"]:
            basket |= {name: _array(basket[name], "<i4") for name in ("marks", "closes")}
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


def _pack(table: Any, dtypes: dict[str, str]) -> None:
    if len({len(table[name]) for name in dtypes}) > 1:
        raise ValueError("the columns of a table differ in length")
    table |= {name: _array(table[name], dtype)[1] for name, dtype in dtypes.items()}


def _array(numbers: Any, dtype: str) -> list[str]:
    numbers = msgspec.convert(numbers, list[float] if dtype == "<f8" else list[int])
    stored_as, content = stored_array(np.array(numbers, dtype))
    return [stored_as, b64encode(content).decode()]
