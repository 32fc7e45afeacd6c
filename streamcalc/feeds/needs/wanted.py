"""The tokens that a feed should be subscribed to."""

import asyncio
from collections.abc import Iterable

from streamcalc.feeds.events import Tick

# By a company's present symbol: those that it will have, each from a time in epoch milliseconds.
Renames = dict[str, list[tuple[int, str]]]


def rename(ticks: Iterable[Tick], renames: Renames) -> None:
    """By each tick's own time, so that none is lost while the news of the ex-date's open reaches us."""
    for tick in ticks:
        for since, symbol in renames.get(tick.symbol, ()):
            if tick.ts >= since:
                tick.symbol = symbol


class Wanted:
    """`tokens` has the most needed first, so a vendor's limit cuts off those that matter least.

    Each is as a table of symbols has it: 408065, NSE_EQ|INE009A01021, 1:1594, NSE:INFY or INFY.
    """

    def __init__(self, tokens: Iterable[str] = ()) -> None:
        self.tokens = tuple(dict.fromkeys(tokens))
        self._changed = asyncio.Event()

    def replace(self, tokens: Iterable[str]) -> None:
        if (new := tuple(dict.fromkeys(tokens))) != self.tokens:
            self.tokens = new
            self._changed.set()
            self._changed = asyncio.Event()

    async def other_than(self, known: tuple[str, ...]) -> tuple[str, ...]:
        """The tokens, as soon as they differ from `known`. No change is missed between two calls."""
        while self.tokens == known:
            await self._changed.wait()
        return self.tokens
