"""A seeded market: symbols in several currencies, baskets of them, and ticks in a random walk."""

import re
from dataclasses import dataclass
from datetime import datetime, timedelta, timezone
from functools import cache
from random import Random

import numpy as np
import orjson

SEED = 7
SYMBOLS = 5000
MEMBERS = 100
FRAME_ROWS = 500
FX_A_SECOND = 20
# Each currency's units per USD at the start, its exchange and its country.
MARKETS = {
    "USD": (1.0, "XNYS", "US"),
    "EUR": (0.92, "XETR", "DE"),
    "GBP": (0.79, "XLON", "GB"),
    "INR": (83.1, "XNSE", "IN"),
    "JPY": (148.2, "XTKS", "JP"),
}
CURRENCIES = list(MARKETS)
START_RATES = {f"USD{currency}": MARKETS[currency][0] for currency in CURRENCIES[1:]}
NAMES = np.array([f"S{n:04d}" for n in range(SYMBOLS)], object)
PAIRS = np.array(list(START_RATES), object)
_SPACINGS = [(b",", b":"), (b", ", b": "), (b" , ", b" : ")]
_EPOCH = datetime.fromtimestamp(0, timezone(timedelta(hours=5, minutes=30)))
_MILLISECONDS = re.compile(rb'(?<="ts":)\d+')


@dataclass(frozen=True)
class Ticks:
    """Columns by field name, each in time order."""

    trades: dict
    fx: dict

    def lines(self):
        trade = '{"type":"trade","ts":%d,"symbol":"%s","price":%.2f,"size":%d}'
        rate = '{"type":"fx","ts":%d,"pair":"%s","rate":%.4f}'
        lines = [trade % row for row in _rows(self.trades)] + [rate % row for row in _rows(self.fx)]
        return [lines[n].encode() for n in self.time_order().tolist()]

    def shuffled(self):
        """The lines, each with its keys in an order of its own, and with one of several spacings."""
        draw = Random(int(self.trades["ts"][0]))

        def anew(line):
            fields, (comma, colon) = line[1:-1].split(b","), draw.choice(_SPACINGS)
            draw.shuffle(fields)
            return b"{%b}" % comma.join(fields).replace(b":", colon)

        return list(map(anew, self.lines()))

    def rfc3339(self):
        """The lines, with times such as 2024-01-22T14:30:00.001+05:30."""

        @cache
        def written(ms):
            moment = _EPOCH + timedelta(milliseconds=int(ms))
            return b'"%b"' % moment.isoformat(timespec="milliseconds").encode()

        return [_MILLISECONDS.sub(lambda found: written(found[0]), line) for line in self.lines()]

    def without(self, symbols):
        kept = ~np.isin(self.trades["symbol"].astype(str), symbols.astype(str))
        return Ticks({name: column[kept] for name, column in self.trades.items()}, self.fx)

    def time_order(self):
        """Of the trades followed by the rates."""
        return np.concatenate([self.trades["ts"], self.fx["ts"]]).argsort(kind="stable")

    def frames(self):
        """They overlap in time, so no cut may fall inside the span of these ticks."""
        return [
            orjson.dumps({"type": kind} | {k: v[n : n + FRAME_ROWS].tolist() for k, v in columns.items()})
            for kind, columns in (("fx", self.fx), ("trade", self.trades))
            for n in range(0, len(columns["ts"]), FRAME_ROWS)
        ]


def _rows(columns):
    return zip(*(column.tolist() for column in columns.values()), strict=True)


def heartbeat(ts):
    return orjson.dumps({"type": "heartbeat", "ts": ts})


class Market:
    def __init__(self):
        self._random = random = np.random.default_rng(SEED)
        self._prices = random.lognormal(4.5, 0.8, SYMBOLS).clip(5).round(2)
        self._rates = np.array(list(START_RATES.values()))
        shares = random.lognormal(19, 1, SYMBOLS).astype(int)
        free_floats = random.integers(20, 101, SYMBOLS) / 100
        self._members = []
        for n, name in enumerate(NAMES):
            currency = CURRENCIES[n % len(CURRENCIES)]
            _, exchange, country = MARKETS[currency]
            self._members.append(
                f"{name},{exchange},{currency},{country},{self._prices[n]:.2f},{shares[n]},{free_floats[n]}\n"
            )

    def members_file(self, index):
        """An index has the same members however many others there are."""
        chosen = np.random.default_rng([SEED, index]).choice(SYMBOLS, MEMBERS, replace=False)
        header = "symbol,exchange,currency,country,price,shares,free_float\n"
        return header + "".join(self._members[n] for n in chosen.tolist())

    def ticks(self, after, milliseconds, trades_a_second):
        """The next ticks, stamped later than `after` by up to `milliseconds`."""
        count = trades_a_second * milliseconds // 1000
        ts, slots, prices = self._walk(self._prices, 3e-4, count, after, milliseconds)
        sizes = self._random.integers(1, 1000, count)
        trades = {"ts": ts, "symbol": NAMES[slots], "price": prices.round(2), "size": sizes}
        count = FX_A_SECOND * milliseconds // 1000
        ts, slots, rates = self._walk(self._rates, 2e-5, count, after, milliseconds)
        return Ticks(trades, {"ts": ts, "pair": PAIRS[slots], "rate": rates.round(4)})

    def _walk(self, latest, volatility, count, after, milliseconds):
        """Each tick moves one of `latest` by a step from where its last tick left it."""
        ts = after + np.sort(self._random.integers(1, milliseconds + 1, count))
        slots = self._random.integers(0, len(latest), count, np.int16)
        order = slots.argsort(kind="stable")
        grouped = slots[order]
        walked = np.concatenate([[0], self._random.normal(0, volatility, count).cumsum()])
        values = np.empty(count)
        values[order] = latest[grouped] * np.exp(walked[1:] - walked[grouped.searchsorted(grouped)])
        latest[slots] = values
        return ts, slots, values

    def actions(self, announced, ex_date):
        """On one symbol in twenty, which touches nearly every index."""
        terms = [
            {"action": "dividend", "amount": 0.05},
            {"action": "special_dividend", "amount": 0.1},
            {"action": "bonus", "new": 1, "held": 20},
        ]
        common = {"type": "action", "ts": announced, "ex_date": ex_date}
        return [
            orjson.dumps(common | {"id": f"{name}-{ex_date}", "symbol": name} | terms[n % len(terms)])
            for n, name in enumerate(self._random.choice(NAMES, SYMBOLS // 20, replace=False))
        ]

    def dividends(self, announced, ex_date, number):
        """Of the calculation day with that number. Every symbol pays once a quarter."""
        common = {"type": "action", "ts": announced, "ex_date": ex_date, "action": "dividend", "amount": 0.02}
        return [
            orjson.dumps(common | {"id": f"{name}-{ex_date}", "symbol": name})
            for name in NAMES[number % 63 :: 63]
        ]
