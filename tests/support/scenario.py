"""Small markets written in a test, run in process by the path that `streamcalc replay` takes.

    scenario = Scenario(tmp_path).add("demo", members=[member("A", 100, 10)])
    run = scenario.run(trade(at(MON, "10:00"), "A", 110))
    assert run.close("PR", MON) == 1100

Unless told otherwise, a family starts at 1000 on START, cuts at 10:00, 10:01 and 10:02 in India on weekdays,
closes at 16:00, and has the indices PR, NTR and GTR in rupees. Numbers come back as Decimals. Most tests
price only the members that they are about, so the check for unpriced members is off unless `checks` says
CHECKED.
"""

import csv
import json
from datetime import date, datetime, time
from decimal import Decimal
from functools import cached_property
from itertools import count
from zoneinfo import ZoneInfo

from streamcalc.formats.event_files.data_folder import event_files
from streamcalc.formats.files.read_options import AS_WRITTEN
from streamcalc.replay import driver
from streamcalc.replay.results import Results, Wanted

START = date(2024, 1, 5)  # a Friday
MON, TUE, WED, THU, FRI, SAT = (date(2024, 1, day) for day in range(8, 14))
INDIA = "Asia/Kolkata"


def at(day, clock, zone=INDIA):
    return datetime.combine(day, time.fromisoformat(clock), ZoneInfo(zone))


def event(kind, ts, **fields):
    return {"type": kind, "ts": ts, **fields}


def trade(ts, symbol, price, **more):
    return event("trade", ts, symbol=symbol, price=price, **more)


def quote(ts, symbol, bid, ask):
    return event("quote", ts, symbol=symbol, bid=bid, ask=ask)


def close(ts, symbol, day, price):
    return event("close", ts, symbol=symbol, date=day, price=price)


def closes(day, **prices):
    """Official closes, stamped 15:30 in India."""
    return [close(at(day, "15:30"), symbol, day, price) for symbol, price in prices.items()]


def settlement(ts, symbol, day, price):
    return event("settlement", ts, symbol=symbol, date=day, price=price)


def fx(ts, pair, rate):
    return event("fx", ts, pair=pair, rate=rate)


def fixing(ts, pair, day, rate, name="WM4PM"):
    return event("fixing", ts, pair=pair, date=day, rate=rate, name=name)


def rate(ts, name, day, value):
    return event("rate", ts, name=name, date=day, value=value)


def action(kind, symbol, ex_date, ts=None, **terms):
    """Announced on START unless `ts` is given. Its id is KIND-SYMBOL unless `id` is."""
    head = {"id": f"{kind}-{symbol}", "symbol": symbol, "ex_date": ex_date, "action": kind}
    return event("action", ts or at(START, "12:00"), **head | terms)


def rebalance(day, members, family="demo", ts=None, **more):
    head = {"id": f"review-{day}", "family": family, "date": day, "members": members}
    return event("rebalance", ts or at(START, "12:00"), **head | more)


def operator(kind, ts, **fields):
    """A hold, a resume, an override or a confirm."""
    return event(kind, ts, who="desk", why="checking", **fields)


def through(day):
    """Lets a default family calculate up to the close of `day`."""
    return event("heartbeat", at(day, "16:00"))


def member(symbol, price=None, shares=None, **more):
    row = {"symbol": symbol, "exchange": "XNSE", "currency": "INR", "country": "IN"}
    return {k: v for k, v in (row | {"price": price, "shares": shares} | more).items() if v is not None}


def index(name, returns="price", currency="INR", level=1000):
    return {"id": name, "return": returns, "currency": currency, "level": level}


CHECKED = {"unpriced_weight": None}  # every check at its default
DEFAULTS = {
    "method": "divisor",
    "decimals": 2,
    "schedule": {
        "calendar": "weekdays",
        "timezone": INDIA,
        "open": time(10),
        "until": time(10, 2),
        "every": 60,
        "close": time(16),
    },
    "start": {"date": START},
    "checks": {"unpriced_weight": 0},
    "index": [index("PR"), index("NTR", "net"), index("GTR", "gross")],
}


class Scenario:
    """A DATA folder in the making."""

    def __init__(self, folder):
        self.folder, self.data, self.indices = folder, folder / "data", folder / "data" / "indices"
        self.indices.mkdir(parents=True, exist_ok=True)
        self._runs = count(1)

    def add(self, name="demo", members=(), reserves=(), **settings):
        """Defines a family. `settings` are the TOML file's keys; tables are merged into the defaults'."""
        family = {"name": name} | DEFAULTS | settings
        for table in ("schedule", "start", "checks"):
            family[table] = DEFAULTS[table] | settings.get(table, {})
        for key, rows in (("members", members), ("reserves", reserves)):
            if rows:
                family["start"][key] = f"{name}-{key}.csv"
                _write_csv(self.indices / family["start"][key], rows)
        lines = (f"{key} = {_toml(value)}\n" for key, value in family.items())
        (self.indices / f"{name}.toml").write_text("".join(lines))
        return self

    def add_futures(self, name="demo", twap_end=time(10, 2)):
        """The index ER, from 1000, on the contract FH24 at 100. Its window begins at 10:00."""
        table = "H H H M M M U U U Z Z Z"
        futures = {
            "root": "F",
            "active": table,
            "next": table,
            "roll_days": 1,
            "roll_start": 3,
            "twap": [time(10), twap_end],
        }
        return self.add(
            name,
            method="futures",
            futures=futures,
            start={"prices": {"FH24": 100}},
            index=[index("ER", "excess")],
        )

    def write(self, *events, file="events.jsonl"):
        """Each of `events` is an event, a raw line, or a list of them."""
        lines = (each if isinstance(each, str) else json.dumps(each, default=_text) for each in _flat(events))
        (self.data / file).write_text("".join(line + "\n" for line in lines))
        return self

    def run(self, *events, state=None, **wanted):
        """Replays the folder, with `events` as its events.jsonl. `wanted` are the fields of Wanted."""
        if events:
            self.write(*events)
        return replay(self.data, self.folder / f"out-{next(self._runs)}", state, **wanted)


def replay(data, out, state=None, indices=None, **wanted):
    out.mkdir(parents=True, exist_ok=True)
    engine = driver.start_engine([data], indices, state, AS_WRITTEN)
    with Results(out, engine, Wanted(**wanted)) as results:
        files, closes_only = event_files([data]), wanted.get("closes_only", False)
        for outputs in driver.replay(engine, files, AS_WRITTEN, results.reject, closes_only=closes_only):
            results.write(outputs)
    return Run(out)


class Run:
    """The output folder of a replay."""

    def __init__(self, out):
        self.out = out

    @cached_property
    def lines(self):
        return (self.out / "levels.jsonl").read_bytes().splitlines()

    @cached_property
    def records(self):
        return [json.loads(line, parse_float=Decimal) for line in self.lines]

    @cached_property
    def rejects(self):
        return [json.loads(line) for line in (self.out / "rejects.jsonl").read_bytes().splitlines()]

    def of(self, name, kind=None, day=None):
        """One index's records."""
        wanted = {"index": name, "type": kind, "date": day and str(day)}
        return [r for r in self.records if all(r[key] == value for key, value in wanted.items() if value)]

    def levels(self, name, day=None):
        """Intraday."""
        return [record["level"] for record in self.of(name, "intraday", day)]

    def closes(self, name):
        return [record["level"] for record in self.of(name, "close")]

    def close(self, name, day):
        [record] = self.of(name, "close", day)
        return record["level"]

    def notices(self, name, cause=None):
        return [notice for notice in self.of(name, "notice") if cause in (None, notice["cause"])]

    def priced(self, name, day=None):
        """Intraday levels and closes."""
        return [record for record in self.of(name, day=day) if record["type"] != "notice"]

    def table(self, path):
        """The rows of a CSV file in the output, as text."""
        return list(csv.DictReader((self.out / path).read_text().splitlines()))

    def adjustments(self, name, field=None):
        rows = self.table("adjustments.csv")
        return [row for row in rows if row["index"] == name and field in (None, row["field"])]

    def holdings(self, name, day, family="demo", side="closing"):
        """By symbol: the numbers of an index's composition file."""
        rows = self.table(f"days/{day}/{family}.{side}.csv")
        words = ("date", "index", "symbol", "exchange", "currency", "country")
        return {
            row["symbol"]: {key: Decimal(value) for key, value in row.items() if value and key not in words}
            for row in rows
            if row["index"] == name
        }

    def state(self, day):
        return self.out / "state" / f"{day}.json.zst"


def _flat(items):
    for item in items:
        yield from [item] if isinstance(item, dict | str) else _flat(item)


def _text(value):
    return value.isoformat() if isinstance(value, date | time) else str(value)


def _toml(value):
    if isinstance(value, dict):
        pairs = (f"{key} = {_toml(each)}" for key, each in value.items() if each is not None)
        return "{ " + ", ".join(pairs) + " }"
    if isinstance(value, list | tuple):
        return "[" + ", ".join(map(_toml, value)) + "]"
    return json.dumps(value) if isinstance(value, str | bool) else _text(value)


def _write_csv(path, rows):
    with path.open("w", newline="") as file:
        writer = csv.DictWriter(file, list(dict.fromkeys(key for row in rows for key in row)))
        writer.writeheader()
        writer.writerows(rows)
