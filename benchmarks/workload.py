"""The market as files, made once and kept in the work folder."""

import shutil
import zlib
from dataclasses import dataclass
from datetime import UTC, date, datetime, time, timedelta
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from benchmarks import market
from benchmarks.market import CURRENCIES, FX_A_SECOND, START_RATES, Market, heartbeat

EVERY = 15  # seconds between cuts
START = date(2024, 1, 19)
OPEN = time(9)
CLOSE = time(18)
_RETURNS = ("price", "net", "gross")
# A change to the generator must not meet files that the old one made.
_VERSION = f"{zlib.crc32(Path(__file__).read_bytes() + Path(market.__file__).read_bytes()):08x}"


def day(number):
    """The calculation days, from 0."""
    return np.busday_offset(START, number + 1).item()


def epoch_ms(number, clock):
    return int(datetime.combine(day(number), clock, UTC).timestamp()) * 1000


def cached(folder, fill):
    """The rename keeps an interrupted `fill` from passing as finished."""
    if not folder.exists():
        partial = folder.with_name(folder.name + ".partial")
        shutil.rmtree(partial, ignore_errors=True)
        partial.mkdir(parents=True)
        fill(partial)
        partial.rename(folder)
    return folder


def write_families(folder, count, schedule, start, tick_topic=None, every=EVERY, method="divisor"):
    """One family file for each index. `schedule` is the TOML of its zone and hours."""
    rates = ", ".join(f"{pair} = {rate}" for pair, rate in START_RATES.items())
    topics = f'tick_topics = ["{tick_topic}"]\n' if tick_topic else ""
    for n in range(count):
        (folder / f"I{n:05d}.toml").write_text(
            f'name = "Index {n}"\nmethod = "{method}"\ndecimals = 2\n{topics}\n'
            f'[schedule]\ncalendar = "weekdays"\nevery = {every}\n{schedule}\n\n'
            f'[start]\ndate = {start}\nmembers = "I{n:05d}.csv"\nfx = {{ {rates} }}\n\n'
            f'[[index]]\nid = "I{n:05d}"\nreturn = "{_RETURNS[n % len(_RETURNS)]}"\n'
            f'currency = "{CURRENCIES[n % len(CURRENCIES)]}"\nlevel = 1000\n'
        )


@dataclass(frozen=True)
class Workload:
    work: Path
    seconds: int = 600  # of event time in a day
    rate: int = 5000  # trades a second
    indices: int = 1000
    days: int = 1
    closes_at_once: bool = False  # with its last cut, when no feed has yet been silent
    method: str = "divisor"

    @classmethod
    def scaled(cls, options, seconds=600, **sizes):
        return cls(options.work, max(2, round(seconds * options.scale / EVERY)) * EVERY, **sizes)

    @property
    def ticks(self):
        return self.days * self.seconds * (self.rate + FX_A_SECOND)

    @property
    def cuts(self):
        """In a day, from the open to the last tick."""
        return self.seconds // EVERY + 1

    @property
    def levels(self):
        return self.days * self.cuts * self.indices

    def cut(self, number, day_number=0):
        return epoch_ms(day_number, OPEN) + number * EVERY * 1000

    def topic(self, layout):
        return f"bench-{_VERSION}-{self._name(layout)}"

    def _name(self, layout):
        return f"{layout}-{self.days}x{self.seconds}s-at-{self.rate}"

    def members(self, folder):
        source = Market()
        for n in range(self.indices):
            (folder / f"I{n:05d}.csv").write_text(source.members_file(n))

    def definitions(self, layout=None):
        """With `layout`, they read its shared topic, so that each run can have a new prefix and no reload."""
        until = (datetime.combine(START, OPEN) + timedelta(seconds=self.seconds)).time()
        close = until if self.closes_at_once else CLOSE
        schedule = f'timezone = "UTC"\nopen = {OPEN}\nuntil = {until}\nclose = {close}'

        def fill(folder):
            self.members(folder)
            write_families(
                folder, self.indices, schedule, START, layout and self.topic(layout), method=self.method
            )

        name = f"indices-{self.indices}-{self.method}-{self._name(layout) if layout else f'{self.seconds}s'}"
        return cached(self.work / _VERSION / (name + "-closing" * self.closes_at_once), fill)

    def data(self, layout):
        """A folder with a file a day of the same ticks, as "parquet" or a method of `Ticks` writes them."""

        def fill(folder):
            source = Market()
            for n in range(self.days):
                times = range(self.cut(0, n), self.cut(self.cuts - 1, n), 1000)
                seconds = (source.ticks(after, 1000, self.rate) for after in times)
                if layout == "parquet":
                    pq.write_table(pa.concat_tables(map(_table, seconds)), folder / f"{day(n)}.parquet")
                    continue
                with (folder / f"{day(n)}.jsonl").open("wb") as file:
                    for ticks in seconds:
                        file.write(b"\n".join([*getattr(ticks, layout)(), b""]))
                    file.write(heartbeat(times.stop) + b"\n")

        return cached(self.work / _VERSION / self._name(layout), fill)

    def file(self, layout):
        """The first day's."""
        return min(self.data(layout).iterdir())


def _table(ticks):
    parts = [
        pa.table({"type": pa.repeat(kind, len(columns["ts"]))} | columns)
        for kind, columns in (("trade", ticks.trades), ("fx", ticks.fx))
    ]
    return pa.concat_tables(parts, promote_options="default").take(ticks.time_order())
