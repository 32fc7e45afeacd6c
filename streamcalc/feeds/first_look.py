"""For `ingest --check`: signs that a mapping has the wrong zone or unit, which no single message shows."""

from collections.abc import Iterator, Mapping, Sequence
from datetime import datetime, time
from statistics import median
from zoneinfo import ZoneInfo

from streamcalc.feeds.events import Quote, Tick, Trade
from streamcalc.feeds.times import MAX_AHEAD_MS, span

_INDIA_MS = 19_800_000  # ahead of UTC
_DAY_MS = 86_400_000
_HALF_HOUR_MS = 1_800_000
_DEAR = 10_000  # few prices are this high in major units, and fewer still have no fraction
_ZONE_ADVICE = "check the zone in which the feed writes its times, and see --timezone"
_UNIT_ADVICE = "if they are in paise or cents, set divide_by = 100"


def live_clock_doubts(leads: Sequence[int]) -> Iterator[str]:
    """`leads` are each tick's time less its arrival. The newest tells, since a last trade may be old."""
    if not leads or abs(lead := max(leads)) <= MAX_AHEAD_MS:
        return
    # A time of day that is 5:30 ahead is taken for yesterday's.
    for shift, way in ((_INDIA_MS, "ahead"), (-_INDIA_MS, "behind"), (_INDIA_MS - _DAY_MS, "ahead")):
        if abs(lead - shift) <= MAX_AHEAD_MS:
            yield f"the feed's clock looks 5:30 {way}, as if IST and UTC were mixed up; {_ZONE_ADVICE}"
            return
    if lead > 0:
        yield f"the feed's clock is {span(lead)} ahead of this host's; {_ZONE_ADVICE}"
    else:
        yield f"the newest tick is {span(lead)} old: the market is shut, or the feed is late"


def recorded_clock_doubts(ticks: Sequence[Tick], hours: tuple[time, time], zone: str) -> Iterator[str]:
    def in_hours(ts: int) -> bool:
        return hours[0] <= datetime.fromtimestamp(ts / 1000, ZoneInfo(zone)).time() <= hours[1]

    def mostly_in_hours(shift: int) -> bool:
        times = [tick.ts - shift for tick in ticks]  # closing trades come a little after the hours
        return 2 * sum(in_hours(ts) or in_hours(ts - _HALF_HOUR_MS) for ts in times) > len(times)

    if ticks and not mostly_in_hours(0):
        outside = f"most ticks are outside the market's hours, {hours[0]:%H:%M} to {hours[1]:%H:%M} in {zone}"
        ways = [
            way for shift, way in ((_INDIA_MS, "ahead"), (-_INDIA_MS, "behind")) if mostly_in_hours(shift)
        ]
        yield f"the feed's clock looks 5:30 {ways[0]}: {outside}; {_ZONE_ADVICE}" if ways else outside


def price_doubts(ticks: Sequence[Tick], expected: Mapping[str, float]) -> Iterator[str]:
    """`expected` are rough prices by symbol."""
    trades = {tick.symbol: float(tick.price) for tick in ticks if isinstance(tick, Trade)}
    bids = {tick.symbol: float(tick.bid) for tick in ticks if isinstance(tick, Quote)}
    prices = bids | trades
    for own, others, what in ((prices, expected, "the table's"), (trades, bids, "its bid")):
        ratios = {symbol: own[symbol] / others[symbol] for symbol in own if others.get(symbol)}
        for low, high, way in ((50, 200, "large"), (1 / 200, 1 / 50, "small")):
            if odd := [symbol for symbol, ratio in ratios.items() if low < ratio < high]:
                example = f"{odd[0]} is {own[odd[0]]:.10g}, and {what} is {others[odd[0]]:.10g}"
                yield f"prices look 100 times too {way}: {example}; check divide_by"
                return
    unchecked = [
        float(tick.price) for tick in ticks if isinstance(tick, Trade) and tick.symbol not in expected
    ]
    unchecked += [
        float(tick.bid) for tick in ticks if isinstance(tick, Quote) and tick.symbol not in expected
    ]
    if unchecked and all(price.is_integer() for price in unchecked) and median(unchecked) >= _DEAR:
        sign = f"all are whole, around {median(unchecked):,.0f}"
        yield f"prices look 100 times too large: {sign}; {_UNIT_ADVICE}"
