"""The benchmarks' workload is what it is said to be, and their check of levels can fail. Nothing is timed."""

import csv
import json
import re
from datetime import datetime
from decimal import Decimal

import pyarrow.parquet as pq
import pytest

from benchmarks.broker import shared_out
from benchmarks.levels import BenchmarkError, check, intraday
from benchmarks.market import NAMES
from benchmarks.peers.baskets import Baskets
from benchmarks.workload import Workload
from tests.support.processes import cli


@pytest.fixture(scope="module")
def workload(tmp_path_factory):
    return Workload(tmp_path_factory.mktemp("work"), seconds=15, rate=1000, indices=10)


@pytest.fixture(scope="module")
def ticks(workload):
    return [json.loads(line) for line in workload.file("lines").read_bytes().splitlines()[:-1]]


def test_the_full_workload_has_its_stated_size(tmp_path):
    full = Workload(tmp_path)
    assert (full.indices, full.rate, full.cut(1) - full.cut(0)) == (1000, 5000, 15_000)
    assert full.ticks >= 3_000_000


def test_ticks_are_a_seeded_walk_of_5000_symbols(workload, ticks, tmp_path):
    text = workload.file("lines").read_text()
    assert Workload(tmp_path, seconds=15, rate=1000).file("lines").read_text() == text
    assert len(ticks) == workload.ticks
    assert len(re.findall(r'"price":\d+\.\d\d,', text)) == 15 * 1000
    times = [tick["ts"] for tick in ticks]
    assert times == sorted(times) and workload.cut(0) < times[0] < times[-1] <= workload.cut(1)
    assert len({tick["pair"] for tick in ticks if tick["type"] == "fx"}) == 4
    last = {}
    for tick in ticks:
        if tick["type"] == "trade":
            assert abs(tick["price"] / last.get(tick["symbol"], tick["price"]) - 1) < 0.005
            last[tick["symbol"]] = tick["price"]
    assert 4500 < len(last) <= len(set(NAMES)) == 5000


def test_each_index_has_a_family_of_100_members_in_several_currencies(workload):
    families = list(workload.definitions().glob("*.toml"))
    assert len(families) == workload.indices
    for family in families:
        members = list(csv.DictReader(family.with_suffix(".csv").read_text().splitlines()))
        assert len({member["symbol"] for member in members}) == 100
        assert len({member["currency"] for member in members}) == 5
        assert all(Decimal(member["price"]).as_tuple().exponent == -2 for member in members)


def test_every_layout_holds_the_same_ticks(workload, ticks):
    rows = pq.read_table(workload.file("parquet")).to_pylist()
    assert [{key: value for key, value in row.items() if value is not None} for row in rows] == ticks
    frames = [json.loads(line) for line in workload.file("frames").read_bytes().splitlines()[:-1]]
    assert {len(frame["ts"]) for frame in frames if frame["type"] == "trade"} == {500}
    rows = []
    for frame in frames:
        kind = frame.pop("type")
        rows += [dict(zip(frame, row, strict=True), type=kind) for row in zip(*frame.values(), strict=True)]
    assert sorted(rows, key=lambda row: (row["ts"], row["type"] == "fx")) == ticks


def test_the_other_spellings_and_the_partitions_hold_the_same_ticks(workload, ticks):
    shuffled, timed = (workload.file(name).read_bytes().splitlines()[:-1] for name in ("shuffled", "rfc3339"))
    assert list(map(json.loads, shuffled)) == ticks
    assert len({tuple(json.loads(line)) for line in shuffled}) > 120
    assert {line.count(b" ") for line in shuffled} >= {0, 9, 18}
    for row, tick in zip(map(json.loads, timed), ticks, strict=True):
        assert row | {"ts": round(datetime.fromisoformat(row["ts"]).timestamp() * 1000)} == tick

    *lines, beat = workload.file("lines").read_bytes().splitlines()
    partitions = shared_out([*lines, beat], 8)
    assert [own.pop() for own in partitions] == [beat] * 8
    assert sorted(line for own in partitions for line in own) == sorted(lines)
    names = [{row.get("symbol") or row["pair"] for row in map(json.loads, own)} for own in partitions]
    assert all(names) and sum(map(len, names)) == len(set().union(*names))


def test_the_peers_arithmetic_passes_the_check_unless_it_ignores_fx(workload, ticks, tmp_path):
    cli("replay", workload.data("lines"), "--indices", workload.definitions(), "--out", tmp_path / "out")
    ours = intraday((tmp_path / "out/levels.jsonl").read_bytes().splitlines())
    assert len(ours) == workload.levels

    def peer(ticks):
        baskets = Baskets(workload.definitions())
        records = baskets.records(workload.cut(0))
        for tick in ticks:
            baskets.prices[tick.get("symbol") or tick["pair"]] = tick.get("price") or tick["rate"]
        return intraday(map(json.dumps, records + baskets.records(workload.cut(1))))

    assert check("peer", peer(ticks), ours) == 0
    with pytest.raises(BenchmarkError, match="levels differ"):
        check("peer", peer([tick for tick in ticks if tick["type"] != "fx"]), ours)


def test_the_check_allows_only_a_rare_last_digit():
    a, b = ("A", "09:00"), ("B", "09:00")
    ours = {a: 100_000, b: 100_000}
    assert check("peer", ours | {a: 100_001}, ours) == 1
    for wrong in (ours | {a: 100_002}, {a: 100_001, b: 99_999}, {a: 100_000}, ours | {("C", "09:00"): 1}):
        with pytest.raises(BenchmarkError):
            check("peer", wrong, ours)
    with pytest.raises(BenchmarkError, match="twice"):
        intraday(['{"type":"intraday","index":"A","ts":"09:00","level":1}'] * 2)
