"""The peers' arithmetic: the same definitions as flat arrays, and numpy at the cut."""

import csv
import tomllib
from datetime import UTC, datetime
from pathlib import Path

import numpy as np


class Baskets:
    """`prices` holds the last price of each symbol and pair. The job writes to it, and asks for cuts."""

    def __init__(self, folder):
        families = [tomllib.loads(path.read_text()) for path in sorted(Path(folder).glob("*.toml"))]
        self.indices = [family["index"][0] for family in families]
        self.prices = {"USDUSD": 1.0} | families[0]["start"]["fx"]
        members, self._starts = [], []
        for family in families:
            self._starts.append(len(members))
            with Path(folder, family["start"]["members"]).open() as file:
                members += csv.DictReader(file)
        self.prices |= {member["symbol"]: float(member["price"]) for member in members}
        slot = {name: n for n, name in enumerate(self.prices)}
        self._slots = np.array([slot[member["symbol"]] for member in members])
        self._units = np.array([float(member["shares"]) * float(member["free_float"]) for member in members])
        self._rates = np.zeros(len(slot), int)
        self._rates[self._slots] = [slot["USD" + member["currency"]] for member in members]
        self._index_rates = np.array([slot["USD" + index["currency"]] for index in self.indices])
        self._divisors = self._values(self.table()) / [index["level"] for index in self.indices]

        schedule = families[0]["schedule"]
        self.day = np.busday_offset(families[0]["start"]["date"], 1).item()
        first, last = (
            datetime.combine(self.day, schedule[key], UTC).timestamp() for key in ("open", "until")
        )
        self.cuts = range(int(first) * 1000, int(last) * 1000 + 1, schedule["every"] * 1000)

    def table(self):
        return np.fromiter(self.prices.values(), float, len(self._rates))  # symbols of no index come last

    def _values(self, table):
        in_usd = table / table[self._rates]
        return np.add.reduceat(in_usd[self._slots] * self._units, self._starts) * table[self._index_rates]

    def levels(self, table):
        return (self._values(table) / self._divisors).round(2)

    def heading(self, ts):
        """What a cut's records have in common."""
        text = f"{datetime.fromtimestamp(ts / 1000, UTC):%Y-%m-%dT%H:%M:%SZ}"
        return {"type": "intraday", "ts": text, "date": str(self.day), "seq": self.cuts.index(ts) + 1}

    def records(self, ts):
        heading = self.heading(ts)
        return [
            {**heading, "index": index["id"], "level": level, "currency": index["currency"]}
            for index, level in zip(self.indices, self.levels(self.table()).tolist(), strict=True)
        ]
