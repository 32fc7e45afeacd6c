"""What the readers, of JSON and of binary frames, hand to the rules: snapshots as columns."""

from collections import Counter
from collections.abc import Hashable
from dataclasses import dataclass, field, fields
from math import inf, nan
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from streamcalc.feeds.events import LeftOutCause, Misfit, RejectCause

Column = NDArray[Any]

ABSENT = nan  # the message has no such field, which is not the same as a zero
UNREADABLE = inf  # a reject, if the value turns out to be needed; `Batch.faults` may say why
MOST_REJECTS = 100  # of one message

# A row's kind. RELAYED is a snapshot whose `time` is a relay's clock, and not the exchange's.
SNAPSHOT, RELAYED, SINGLE, FX = range(4)


class Pair(NamedTuple):
    """The token of a row of the kind FX."""

    token: str


@dataclass
class Counts:
    messages: int = 0
    events: Counter[str] = field(default_factory=Counter)
    left_out: Counter[str] = field(default_factory=Counter)
    rejects: Counter[str] = field(default_factory=Counter)


@dataclass
class Snapshots:
    """One row for each item, as the vendor sent it. Prices are in major units, and times in epoch ms.

    A price column holds floats, or objects where a Decimal may be among them.
    """

    message: Column  # its place in the batch
    item: Column  # its number in the message, or 0 if it is the whole message
    kind: Column
    token: Column  # text, a whole number or a Pair
    price: Column
    size: Column  # 0 if there is none
    volume: Column
    bid: Column
    ask: Column
    time: Column
    trade_time: Column

    def merged(self, other: "Snapshots") -> "Snapshots":
        """In the order of the messages."""
        order = np.argsort(np.concatenate([self.message, other.message]), kind="stable")
        pairs = ((getattr(self, each.name), getattr(other, each.name)) for each in fields(self))
        return Snapshots(*(np.concatenate(pair)[order] for pair in pairs))


_TYPES = (int, int, int, object, object, object, float, object, object, float, float)


class Batch:
    """All that some messages hold. `message` is the place of the one being read."""

    def __init__(self, counts: Counts) -> None:
        self.message = 0
        self.arrived: int | None = None
        self.counts = counts
        self.faults: dict[tuple[int, int, str], tuple[RejectCause, str]] = {}  # by message, item and column
        self.rejects: dict[int, list[tuple[int, str]]] = {}  # by message: each item, and its reason
        self.errors: list[tuple[int, str | None]] = []  # the vendor's
        self.is_dated_by_hand = False  # whether a time of day took its date from --date
        self._cells: list[Any] = []

    def add(
        self,
        item: int,
        kind: int,
        token: Hashable,
        price: Any = ABSENT,
        size: Any = 0,
        volume: float = ABSENT,
        bid: Any = ABSENT,
        ask: Any = ABSENT,
        time: float = ABSENT,
        trade_time: float = ABSENT,
    ) -> None:
        self._cells += self.message, item, kind, token, price, size, volume, bid, ask, time, trade_time

    def unreadable(self, item: int, column: str, misfit: Misfit) -> float:
        self.faults[self.message, item, column] = misfit.cause, misfit.reason
        return UNREADABLE

    def leave_out(self, cause: LeftOutCause, count: int = 1) -> None:
        if count:
            self.counts.left_out[cause] += count

    def vendor_error(self, meaning: str | None = None) -> None:
        """Without `meaning`, the message speaks for itself."""
        self.leave_out("vendor_error")
        self.errors.append((self.message, meaning))

    def reject(self, misfit: Misfit, item: int = 0, message: int | None = None) -> None:
        self.counts.rejects[misfit.cause] += 1
        own = self.rejects.setdefault(self.message if message is None else message, [])
        if len(own) < MOST_REJECTS:
            own.append((item, misfit.reason))

    def snapshots(self) -> Snapshots | None:
        """Those that were added one by one."""
        if not self._cells:
            return None
        width = len(_TYPES)
        count = len(self._cells) // width
        return Snapshots(*(np.fromiter(self._cells[n::width], kind, count) for n, kind in enumerate(_TYPES)))
