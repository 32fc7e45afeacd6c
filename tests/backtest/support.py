"""A small market of weekdays, with one review: selected on 22 March 2024, weighted on the 27th."""

import json
from datetime import date, timedelta
from fractions import Fraction

from tests.review.support import read_rows, streamcalc, write_rows

START, UNIVERSE_DAY = date(2024, 3, 1), date(2024, 3, 8)
SELECTION, WEIGHTING, EFFECTIVE, END = (
    date(2024, 3, 22),
    date(2024, 3, 27),
    date(2024, 3, 29),
    date(2024, 4, 3),
)
DAY = timedelta(1)
DEFINITION = """name = "{name}"
method = "{method}"
decimals = 6
schedule = {{ calendar = "weekdays", timezone = "Europe/Berlin", open = 09:00:00, until = 17:30:00 }}
start = {{ date = {start}, fx = {{ USDEUR = 0.5 }}{members} }}
index = [{{ id = "OWN", return = "price", currency = "USD", level = 1000 }}]
{more}
[review]
rulebook = "custom"
"""
DATES = {"months": [3], "selection_days": 5, "weighting_days": 2}


def weekdays(first, last):
    return [day for n in range((last - first).days + 1) if (day := first + n * DAY).weekday() < 5]


def security(symbol, shares, price=10, **cells):
    return {
        **{"symbol": symbol, "company": symbol, "exchange": "XETR", "currency": "USD", "country": "DE"},
        **{"price": price, "usd_rate": 1, "shares": shares, "free_float": 1, "member": False},
    } | cells


def close(symbol, day, price, stamped=None):
    return {
        "type": "close",
        "ts": f"{stamped or day}T15:00:00Z",
        "symbol": symbol,
        "date": str(day),
        "price": price,
    }


def closes(symbol, price, first=START, last=END):
    return [close(symbol, day, price) for day in weekdays(first, last)]


def action(symbol, ex_date, kind, announced=START, **terms):
    head = {"type": "action", "ts": f"{announced}T06:00:00Z", "id": f"{symbol}-{kind}", "symbol": symbol}
    return head | {"ex_date": str(ex_date), "action": kind} | terms


class Run:
    """`members` are rows of a members file. `rules` are TOML values, by key."""

    def __init__(
        self,
        folder,
        universes,
        events,
        *options,
        members=None,
        start=START,
        method="divisor",
        name="Own",
        more="",
        **rules,
    ):
        self.folder, self.out, self.family = folder, folder / "out", folder / "indices/own.toml"
        for each in ("indices", "universes", "data"):
            (folder / each).mkdir(parents=True, exist_ok=True)
        named = ', members = "own.csv"' if members else ""
        text = DEFINITION.format(name=name, method=method, start=start, members=named, more=more)
        self.family.write_text(text + "".join(f"{key} = {value}\n" for key, value in (DATES | rules).items()))
        if members:
            write_rows(folder / "indices/own.csv", members)
        for day, rows in universes.items():
            write_rows(folder / f"universes/{day}.csv", rows)
        (folder / "data/events.jsonl").write_text("".join(json.dumps(event) + "\n" for event in events))
        self.stdout, _ = streamcalc(
            "backtest",
            self.family,
            folder / "data",
            "--universes",
            folder / "universes",
            "--out",
            self.out,
            *options,
        )
        self.levels = {row["date"]: Fraction(row["level"]) for row in read_rows(self.out / "closes.csv")}

    def rows(self, name, day=SELECTION):
        return {row["symbol"]: row for row in read_rows(self.out / f"reviews/{day}/{name}.csv")}

    def column(self, name, day=SELECTION):
        return {symbol: Fraction(row[name]) for symbol, row in self.rows("proforma", day).items()}
