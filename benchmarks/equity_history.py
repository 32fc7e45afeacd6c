"""Synthetic years of a market to back-test on: closes, dividends, and a universe for each review."""

import json
from datetime import date, timedelta

import numpy as np
import pyarrow as pa
import pyarrow.csv
import pyarrow.json
import pyarrow.parquet as pq

from benchmarks.workload import cached
from streamcalc.formats.definitions.calendar_file import load_calendar

UNIVERSE, MEMBERS, CAP = 2000, 500, 0.02
FORMATS = {"JSON lines": "closes.jsonl", "Parquet": "closes.parquet", "CSV": "closes.csv"}
START = date(2013, 12, 31)

_SCHEDULE = """\
[schedule]
calendar = "XNYS"
timezone = "America/New_York"
open = 09:30:00
until = 16:00:00
close = 18:00:00
"""

_WHOLE_MARKET = f"""\
name = "The whole market (synthetic)"
method = "divisor"
decimals = 2
withholding = {{ US = 0.3 }}
index = [
    {{ id = "ALL", return = "price", currency = "USD", level = 1000 }},
    {{ id = "ALL-NET", return = "net", currency = "USD", level = 1000 }},
    {{ id = "ALL-GROSS", return = "gross", currency = "USD", level = 1000 }},
]

{_SCHEDULE}
[start]
date = {START}
members = "all.csv"
"""

_DEFINITION = f"""\
name = "The largest {MEMBERS} (synthetic)"
method = "{{method}}"
decimals = 2

{_SCHEDULE}
[start]
date = {START}

[[index]]
id = "LARGEST"
return = "{{returns}}"
currency = "USD"
level = 1000

[review]
rulebook = "custom"
months = [3, 6, 9, 12]
effective = "last trading day"
screens = [{{{{ column = "advt", min = 1e6 }}}}]
rank_by = "float_cap"
count = {MEMBERS}
weight_by = "float_cap"
caps = [{CAP}]
"""


def history(work, quarters, universe=UNIVERSE):
    """A folder. It has the closes as events, in each of FORMATS; and for bt, as a column for each symbol."""
    return cached(work / f"history-{quarters}-{universe}", lambda folder: _write(folder, quarters, universe))


def whole_market(work, quarters, universe):
    """A history, and the definitions of a price, a net and a gross index that hold all of it."""
    source = history(work, quarters, universe)

    def fill(folder):
        rows = pa.csv.read_csv(source / f"universes/{START}.csv")
        columns = "symbol", "exchange", "currency", "country", "price", "shares", "free_float"
        pa.csv.write_csv(rows.select(columns), folder / "all.csv")
        (folder / "all.toml").write_text(_WHOLE_MARKET)

    return source, cached(work / f"{source.name}-indices", fill)


def _write(folder, quarters, universe):
    calendar, random = load_calendar("XNYS"), np.random.default_rng(17)
    end = date(START.year + 1 + quarters // 4, 1 + 3 * (quarters % 4), 1)
    days = [day for n in range((end - START).days) if calendar.is_open(day := START + timedelta(n))]
    symbols = [f"S{n:04}" for n in range(universe)]
    moves = random.normal(0, 0.015, (len(days), universe)) + random.normal(0.0003, 0.01, (len(days), 1))
    prices = np.round(random.uniform(50, 500, universe) * np.exp(moves.cumsum(axis=0)), 2)
    shares, floats = random.lognormal(17, 1.4, universe), np.round(random.uniform(0.2, 1, universe), 2)

    (folder / "largest.toml").write_text(_DEFINITION.format(method="divisor", returns="price"))
    # This method reinvests a dividend in its payer, as adjusted prices do.
    (folder / "total.toml").write_text(_DEFINITION.format(method="shares", returns="gross"))
    table = pa.table({"date": days} | dict(zip(symbols, prices.T, strict=True)))
    pq.write_table(table, folder / "wide.parquet")
    (folder / "universes").mkdir()
    with (folder / "closes.jsonl").open("w") as file:
        for day, following, closes in zip(days, [*days[1:], end], prices.tolist(), strict=True):
            head = f'{{"type":"close","ts":"{day}T21:30:00Z","date":"{day}","symbol":"'
            file.writelines(f'{head}{s}","price":{p}}}\n' for s, p in zip(symbols, closes, strict=True))
            if day.month % 3 == 0 and following.month != day.month:
                shares *= random.lognormal(0, 0.01, universe)
                traded = shares * closes * random.lognormal(-6, 1, universe)
                rows = zip(symbols, closes, shares.astype(int), floats, traded.astype(int), strict=True)
                (folder / f"universes/{day}.csv").write_text(
                    "symbol,company,exchange,currency,country,price,usd_rate,shares,free_float,member,advt\n"
                    + "".join(f"{s},{s},XNYS,USD,US,{p},1,{q},{f},,{t}\n" for s, p, q, f, t in rows)
                )
    _convert(folder)
    _write_dividends(folder, days, symbols, prices, random)


def _write_dividends(folder, days, symbols, prices, random):
    """Each stock pays about 0.4% a quarter, and says so three weeks ahead."""
    is_ex = (np.arange(len(days))[:, None] + random.integers(63, size=len(symbols))) % 63 == 0
    is_ex[:15] = False
    amounts = np.round(0.004 * np.roll(prices, 1, axis=0), 2) * is_ex
    table = pa.table({"date": days} | dict(zip(symbols, amounts.T, strict=True)))
    pq.write_table(table, folder / "wide-dividends.parquet")
    with (folder / "dividends.jsonl").open("w") as file:
        for n, m in zip(*amounts.nonzero(), strict=True):
            head = {"type": "action", "ts": f"{days[n - 15]}T12:00:00Z", "id": f"{symbols[m]}-{days[n]}"}
            terms = {"symbol": symbols[m], "ex_date": str(days[n]), "action": "dividend"}
            file.write(json.dumps(head | terms | {"amount": amounts[n, m]}) + "\n")


def _convert(folder):
    text = pa.schema([(name, pa.string()) for name in ("type", "ts", "date", "symbol")])
    events = pa.json.read_json(folder / "closes.jsonl", parse_options=pa.json.ParseOptions(text))
    pa.csv.write_csv(events, folder / "closes.csv", pa.csv.WriteOptions(quoting_style="none"))
    typed = events.schema.set(1, pa.field("ts", pa.timestamp("ms", "UTC"))).set(
        2, pa.field("date", pa.date32())
    )
    pq.write_table(events.cast(typed), folder / "closes.parquet")
