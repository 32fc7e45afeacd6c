"""What `init custom` writes: commented rules, and a synthetic market on which to back-test them."""

from collections.abc import Iterator
from datetime import date, timedelta
from decimal import Decimal
from importlib.resources import files
from random import Random

from streamcalc.demo.samples import COMPANIES, START_RATES
from streamcalc.formats.definitions.calendar_file import load_calendar
from streamcalc.formats.files.csv_text import csv_bytes

_START = date(2021, 12, 31)  # as in custom.toml
_BEFORE, _AFTER = timedelta(days=140), timedelta(days=730)
_SECTORS = ("Banks", "Energy", "Health", "Software", "Transport")
_SPLIT_DAY, _DIVIDEND_EVERY = 330, 250  # in trading days
_MEMBER = ("symbol", "exchange", "currency", "country", "price", "shares", "free_float")
_UNIVERSE = (*_MEMBER, "company", "usd_rate", "member", "sector", "advt_6m")
_ACTION = ("type", "ts", "id", "symbol", "ex_date", "action", "amount", "new", "held")


class _Market:
    """A random walk, with a dividend a year from each company, and one split."""

    def __init__(self) -> None:
        self._draw = Random(4).random
        self.prices = {symbol: float(price) for symbol, (price, _, _) in COMPANIES.items()}
        self._shares = {symbol: shares for symbol, (_, shares, _) in COMPANIES.items()}

    def move(self, n: int, day: date) -> Iterator[tuple[object, ...]]:
        """To the close of its `n`th day. Yields that day's actions."""
        market, announced = (self._draw() - 0.485) * 0.028, f"{day - timedelta(days=7)}T17:00:00+05:30"
        largest = max(self.prices, key=self.float_cap)
        for place, symbol in enumerate(self.prices):
            head = "action", announced, f"{symbol}-{day}", symbol, day
            if n == _SPLIT_DAY and symbol == largest:
                self.prices[symbol], self._shares[symbol] = self.prices[symbol] / 2, self._shares[symbol] * 2
                yield *head, "split", None, 2, 1
            elif n % _DIVIDEND_EVERY == 10 * place + 5:
                self.prices[symbol] -= (amount := round(self.prices[symbol] * 0.015, 2))
                yield *head, "dividend", amount, None, None
            self.prices[symbol] = round(self.prices[symbol] * (1 + market + (self._draw() - 0.5) * 0.05), 2)

    def float_cap(self, symbol: str) -> float:
        return self.prices[symbol] * self._shares[symbol] * float(COMPANIES[symbol][2])

    def universe(self) -> list[tuple[object, ...]]:
        rate = START_RATES["USDINR"]
        return [
            (
                *(
                    symbol,
                    "XNSE",
                    "INR",
                    "IN",
                    Decimal(str(price)),
                    self._shares[symbol],
                    COMPANIES[symbol][2],
                ),
                *(
                    f"{symbol.title()} Ltd",
                    rate,
                    False,
                    "Tobacco" if symbol == "QUAIL" else _SECTORS[place % 5],
                ),
                int(self.float_cap(symbol) / float(rate) * (0.0003 + self._draw() * 0.0003)),
            )
            for place, (symbol, price) in enumerate(self.prices.items())
        ]


def custom_files(start: date | None = None) -> dict[str, bytes]:
    """By path. The market runs from some months before `start` to two years after it."""
    start, calendar, market = start or _START, load_calendar("XBOM"), _Market()
    text = files(__package__).joinpath("custom.toml").read_text(encoding="utf-8")
    days = [d for n in range(-_BEFORE.days, _AFTER.days + 1) if calendar.is_open(d := start + timedelta(n))]
    closes, actions, benchmark, members = (list[tuple[object, ...]]() for _ in range(4))
    universes = {}
    for n, (day, following) in enumerate(zip(days, [*days[1:], days[-1]], strict=True)):
        actions += market.move(n, day)
        closes.append((day, *market.prices.values()))
        benchmark.append(
            ("All birds (synthetic)", day, round(sum(map(market.float_cap, COMPANIES)) / 1e9, 2))
        )
        if following.month != day.month and day.month % 3 == 2:
            universes[f"universes/{day}.csv"] = csv_bytes([_UNIVERSE, *market.universe()])
        if day <= start < following:
            largest = sorted(COMPANIES.keys() - {"QUAIL"}, key=market.float_cap)[-12:]
            members = [row[: len(_MEMBER)] for row in market.universe() if row[0] in largest]
    return {
        "custom.toml": text.replace(f"date = {_START}", f"date = {start}").encode(),
        "custom.csv": csv_bytes([_MEMBER, *members]),
        "benchmark.csv": csv_bytes([("index", "date", "level"), *benchmark]),
        "data/closes.csv": csv_bytes([("Date", *market.prices), *closes]),
        "data/actions.csv": csv_bytes([_ACTION, *actions]),
        **universes,
    }
