"""Ticks as frames, with each symbol on one partition."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from typing import Any

from streamcalc.feeds.events import Quote, Tick, Trade
from streamcalc.formats.files.json_text import as_json
from streamcalc.logs.records import Partition, Spread

_MOST_ROWS = 1000  # which keeps a frame under Kafka's default limit on a record, whatever its symbols


def frames_by_partition(ticks: Sequence[Tick], spread: Spread) -> dict[Partition, list[bytes]]:
    own: dict[int, list[Tick]] = defaultdict(list)
    for tick in ticks:
        own[spread[tick.symbol][0]].append(tick)
    return {spread.partitions[n]: list(_frames(rows)) for n, rows in own.items()}


def _frames(ticks: list[Tick]) -> Iterator[bytes]:
    """Trades and quotes are parted only between two whole seconds, so that none falls behind its cut."""
    kinds: dict[type, list[Tick]] = defaultdict(list)
    second = 0
    for tick in ticks:
        if tick.ts > second:
            yield from _encoded(kinds)
            kinds.clear()
            second = -(-tick.ts // 1000) * 1000
        kinds[type(tick)].append(tick)
    yield from _encoded(kinds)


def _encoded(kinds: dict[type, list[Any]]) -> Iterator[bytes]:
    for kind, ticks in kinds.items():
        for start in range(0, len(ticks), _MOST_ROWS):
            rows = ticks[start : start + _MOST_ROWS]
            ts, names = [row.ts for row in rows], [row.symbol for row in rows]
            if kind is Trade:
                frame = {"type": "trade", "ts": ts, "symbol": names, "price": [row.price for row in rows]}
                sizes = [row.size for row in rows]
                yield as_json(frame | {"size": sizes} if any(sizes) else frame)
            elif kind is Quote:
                bids, asks = [row.bid for row in rows], [row.ask for row in rows]
                yield as_json({"type": "quote", "ts": ts, "symbol": names, "bid": bids, "ask": asks})
            else:
                yield as_json({"type": "fx", "ts": ts, "pair": names, "rate": [row.rate for row in rows]})
