"""How soon one index's closes come from a large history, and what keeping one costs."""

import asyncio
import json
import random
import sys
import time
import zlib
from contextlib import closing
from datetime import date, timedelta
from pathlib import Path
from statistics import mean, median
from tempfile import TemporaryDirectory

import aiohttp

from benchmarks.levels import BenchmarkError
from benchmarks.processes import started
from benchmarks.report import against
from benchmarks.workload import cached
from streamcalc.history.store import shelves, tables
from streamcalc.history.store.shelves import SLOTS, Kind
from streamcalc.history.store.writing import Writer

INDICES, DAYS, CUTS = 10_000, 2_520, 4 * SLOTS
_WALKS, _LOOSE, _ASKED_A_ROUND, _CUTS_A_DAY = 20, 24, 40, 1_500
_VERSION = f"{zlib.crc32(Path(__file__).read_bytes() + Path(tables.__file__).read_bytes()):08x}"
_LEVEL = '"seq":%d,"level":%.2f,"currency":"INR","status":"firm","coverage":%.4f'


def _weekdays(count):
    days = (date(2014, 1, 1) + timedelta(n) for n in range(2 * count + 7))
    return [day for day in days if day.weekday() < 5][:count]


def _walk(seed, days):
    """The closes of an index whose id is ??????."""
    draw, level, lines = random.Random(seed), 1000, []
    for n, day in enumerate(days, 1):
        before, opened = level, level * draw.gauss(1, 0.003)
        level = opened * draw.gauss(1, 0.01)
        high, low = max(opened, level) * draw.uniform(1, 1.01), min(opened, level) * draw.uniform(0.99, 1)
        lines.append(
            f'{{"type":"close","index":"??????","ts":"{day}T12:30:00Z","date":"{day}",'
            f'{_LEVEL % (n * (_CUTS_A_DAY + 1), level, 1)},"revision":0,"open":{opened:.2f},'
            f'"high":{high:.2f},"low":{low:.2f},"previous_close":{before:.2f}}}'.encode()
        )
    return lines


def _fill(folder, days):
    """Packs are written whole, but in the order of time, so each index's are strewn through the file."""
    walks, ids = [_walk(seed, days) for seed in range(_WALKS)], [b"I%05d" % n for n in range(INDICES)]
    packed = max(0, len(days) - _LOOSE)
    with closing(Writer(folder / "history.sqlite")) as writer:
        with writer.transaction():
            writer.add(b'{"type":"directory","index":"%b","family":"%b"}' % (id, id) for id in ids)
        for start in range(0, packed, SLOTS):
            end = min(start + SLOTS, packed)
            texts = [b"\n".join(walk[start:end]) for walk in walks]
            seqs = (start + 1) * (_CUTS_A_DAY + 1), end * (_CUTS_A_DAY + 1)
            bounds = *seqs, days[start].toordinal(), days[end - 1].toordinal()
            with writer.transaction():
                for n, id in enumerate(ids):
                    text = texts[n % _WALKS].replace(b"??????", id)
                    shelves.add_pack(writer.db, Kind.CLOSE, n + 1, bounds, text)
        with writer.transaction():
            lasts = ((id, line) for n, id in enumerate(ids) for line in walks[n % _WALKS][packed:])
            writer.add(line.replace(b"??????", id) for id, line in lasts)


async def _asking(path, count, days):
    """Seconds from each request to the end of its last page. No index is asked for twice."""
    options = "--live", path.parent / "no-run", "--history", path, "--http", "127.0.0.1:0"
    async with started(sys.executable, "-m", "streamcalc", "monitor", *options) as monitor:
        await monitor.says("http://")
        await monitor.quiet()
        url, seconds = next(line for line in monitor.lines if line.startswith("http://")), []
        async with aiohttp.ClientSession(raise_for_status=True) as session:
            for n in random.Random(1).sample(range(INDICES), count):
                began, following, closes = time.perf_counter(), f"{url}v1/indices/I{n:05d}/closes", []
                while following:
                    async with session.get(following) as response:
                        page = json.loads(await response.read())
                    following, closes = page["next"], closes + page["data"]
                seconds.append(time.perf_counter() - began)
                if [(c["index"], c["date"]) for c in closes] != [(f"I{n:05d}", str(day)) for day in days]:
                    raise BenchmarkError(
                        f"I{n:05d}: gave {len(closes)} closes, not those of {len(days)} days"
                    )
        await monitor.stop()
    return seconds


def _keeping(work, cuts):
    """The seconds that each cut takes to store, and the bytes of a level once it is packed."""
    draw, levels, seconds = random.Random(1), [1000.0] * INDICES, []
    with TemporaryDirectory(dir=work) as folder, closing(Writer(Path(folder) / "history.sqlite")) as writer:
        for cut in range(cuts):
            levels = [level * draw.gauss(1, 0.0003) for level in levels]
            when = (
                f'"ts":"2024-01-22T{cut // 240:02}:{cut // 4 % 60:02}:{cut % 4 * 15:02}Z","date":"2024-01-22"'
            )
            records = [
                f'{{"type":"intraday","index":"I{n:05d}",{when},{_LEVEL % (cut + 1, level, 1)}}}'.encode()
                for n, level in enumerate(levels)
            ]
            began = time.perf_counter()
            with writer.transaction():
                writer.add_levels(records)
            seconds.append(time.perf_counter() - began)
        return seconds, _bytes_a_level(writer.db)


def _bytes_a_level(db):
    [count] = db.execute("SELECT sum(last_seq - first_seq + 1) FROM packs").fetchone()
    db.execute("DELETE FROM loose")
    query = "SELECT (page_count - freelist_count) * page_size FROM pragma_page_count, pragma_freelist_count, "
    return db.execute(query + "pragma_page_size").fetchone()[0] / count


async def closes_by_http(options):
    """One index's closes through HTTP, with ten years of 10,000 indices stored; and the cost of a cut."""
    days = _weekdays(max(1, round(DAYS * options.scale)))
    name = f"history-{len(days)}-{_VERSION}"
    path = await asyncio.to_thread(cached, options.work / name, lambda folder: _fill(folder, days))
    path /= "history.sqlite"
    asked = [1000 * each for each in await _asking(path, min(INDICES, _ASKED_A_ROUND * options.rounds), days)]
    stored, size = await asyncio.to_thread(_keeping, options.work, max(SLOTS, round(CUTS * options.scale)))
    figures = {
        "Closes of one index, median ms": (median(asked), 50),
        "The slowest, ms": (max(asked), None),
        f"The file, with {len(days) * INDICES:,} closes, MB": (path.stat().st_size / 1e6, None),
        f"Storing a cut of {INDICES:,} levels, mean ms": (1000 * mean(stored), None),
        "The slowest cut, ms": (1000 * max(stored), None),
        "Bytes for a packed level": (size, None),
    }
    return [
        {"Measure": label, "Figure": f"{figure:,.1f}"} | against(figure, most=most)
        for label, (figure, most) in figures.items()
    ]
