"""A real run's history, through the commands, Python and HTTP. The markets are synthetic."""

import csv
import json
import shutil
import sqlite3
import urllib.request
from contextlib import closing, suppress
from decimal import Decimal
from itertools import pairwise
from urllib.error import HTTPError

import pytest

import streamcalc
from streamcalc.core.errors import InputError
from streamcalc.history.keeping.filling import sole_writer
from streamcalc.logs.subscribing import log_of
from tests.backtest.test_launch import Eventful
from tests.history.support import streamed
from tests.support.either_log import embedded, kafka_when_long
from tests.support.live import by_index, line
from tests.support.processes import free_port, real_data, wait_for
from tests.support.scenario import MON, TUE, WED, Scenario, at, closes, index, member, replay, through


def get(port, path):
    with urllib.request.urlopen(f"http://127.0.0.1:{port}/v1{path}") as response:
        return json.loads(response.read(), parse_float=str)


def latest(port, path):
    with suppress(HTTPError):
        return get(port, path)["latest"]


def rows(text):
    return list(csv.DictReader(text.splitlines()))


def levels(text):
    return [(row["date"], row["level"]) for row in rows(text)]


@pytest.fixture
def pair(tmp_path):
    scenario = Scenario(tmp_path).add(
        members=[member("A", 100, 10), member("B", 100, 10)], index=[index("PR")]
    )
    return scenario.write(closes(MON, A=110, B=100), closes(TUE, A=112, B=96), through(TUE))


@embedded
def test_a_run_keeps_its_history_unasked_and_the_commands_are_never_stale(live, pair, caplog):
    path, port = live.path / "history.sqlite", free_port()
    worker = live.worker(pair.indices, "--http", f"127.0.0.1:{port}")
    live.do("feed", pair.data)
    live.lines(8)
    assert levels(live.do("history", "PR")) == [(str(MON), "1050.00"), (str(TUE), "1040.00")]
    wait_for(lambda: streamed(path) == by_index(live.read("levels")))
    assert get(port, "/indices/PR/closes?format=json")["data"][1]["level"] == "1040.00"
    with closing(sqlite3.connect(path)) as db:  # the manual's backup
        db.execute("VACUUM INTO ?", [str(backup := live.folder / "backup.sqlite")])
    live.stop(worker)
    assert streamed(backup) == streamed(path)

    (fix := live.folder / "fix.jsonl").write_text(line(closes(TUE, B=98)[0]))
    live.do("restate", fix, "--from", TUE, "--who", "asha", "--why", "a typo", "--yes")
    assert levels(live.do("history", "PR", "--from", TUE)) == [(str(TUE), "1050.00")]
    every = streamcalc.closes_table(live.path, "PR", TUE, all_revisions=True).to_pydict()
    assert (every["level"], every["restated"]) == ([1040, 1050], [None, "asha: a typo"])
    points = rows(live.do("attribution", "PR", "--from", MON, "--to", TUE))
    assert {(row["symbol"], row["source"]): float(row["points"]) for row in points} == {
        ("A", "price"): 10,
        ("B", "price"): -10,
    }
    assert "did you mean PR?" in live.do("history", "pr", status=2)

    kept = live.do("history", "PR", "--all-revisions")
    path.unlink()  # as in the folder of an earlier release
    assert live.do("history", "PR", "--all-revisions") == kept and not caplog.records

    live.logged(live.start("monitor", "--http", f"127.0.0.1:{(port := free_port())}"), "http://")
    wait_for(lambda: len(get(port, f"/indices/PR/levels?date={MON}")["data"]) == 3)


@embedded
def test_a_history_that_cannot_be_kept_stops_no_level_and_is_said(live, pair):
    live.do("feed", pair.data)
    (live.path / "history.sqlite").write_text("damaged " * 100)
    worker = live.worker(pair.indices)
    live.lines(8)
    live.logged(worker, "the history is not being kept")
    assert "history.sqlite: is damaged" in live.do("history", "PR", status=2)
    live.stop(worker)


@pytest.mark.long
@embedded
def test_a_command_says_so_if_whoever_keeps_the_history_is_behind(live, pair, caplog):
    worker = live.worker(pair.indices)
    live.do("feed", pair.data)
    live.lines(8)
    live.do("history", "PR")
    live.stop(worker)
    live.send("history", b'{"type":"later"}')
    with sole_writer(live.path / "history.sqlite", log_of(live.place)):
        assert len(rows(live.do("history", "PR"))) == 2
        assert "another process is keeping" in live.do(
            "monitor", "--history", live.path / "history.sqlite", status=2
        )
    assert "the history is not up to date" in caplog.text


@kafka_when_long
def test_it_begins_with_the_back_tests_closes_which_are_published_once(live, tmp_path):
    market = Eventful(tmp_path, "points", 2)
    tested = market.backtest("tested", "--to", market.days[3])
    live.do("feed", market.written("rest", [e for e in market.events if e["ts"][:10] <= str(market.days[6])]))
    for _ in range(2):
        worker = live.worker(tested / "live")
        wait_for(lambda: [r for r in live.read("history") if b'"close","index":"OWN"' in r][1:])
        live.stop(worker)
    assert sum(b'"past_closes"' in record for record in live.read("history")) == 2  # one for each index

    port, path = free_port(), tmp_path / "kept.sqlite"
    live.logged(live.start("monitor", "--history", path, "--http", f"127.0.0.1:{port}"), "http://")
    wait_for(lambda: "gaps" not in get(port, "/indices"))
    found = get(port, "/indices/OWN/closes")["data"]
    past = [row for row in rows((tested / "live/own.history.csv").read_text()) if row["index"] == "OWN"]
    assert [(c["date"], c["level"]) for c in found if c.get("backtested")] == [
        (r["date"], r["level"]) for r in past
    ]
    assert [c["date"] for c in found] == list(map(str, market.days[1 : len(found) + 1]))
    assert found[len(past)]["date"] == str(market.days[4]) and len(found) > len(past) + 1
    levels = [Decimal(close["level"]) for close in found]
    assert [Decimal(close["previous_close"]) for close in found] == [1000, *levels[:-1]]
    since_start = get(port, f"/indices/OWN/attribution?from={market.days[0]}&to={found[-1]['date']}")["data"]
    assert sum(Decimal(row["points"]) for row in since_start) == levels[-1] - 1000
    assert json.loads(streamed(path)["OWN"][0])["seq"] == 1
    assert set(streamcalc.closes_table(tested, "OWN")["backtested"].to_pylist()) == {True}


def test_a_replays_output_gives_the_same_answers(pair):
    out = pair.run().out
    assert streamcalc.closes_table(out, "PR").select(["date", "level", "backtested"]).to_pylist() == [
        {"date": MON, "level": 1050, "backtested": False},
        {"date": TUE, "level": 1040, "backtested": False},
    ]
    for first, points in ((None, {"A": 60, "B": -20}), (MON, {"A": 10, "B": -20})):
        found = streamcalc.attribution_table(out, "PR", first, str(WED)).to_pylist()
        assert {row["symbol"]: row["points"] for row in found} == points
    for args, why in (
        ((out, "PR", TUE, MON), "ends on 2024-01-08, before it begins"),
        ((pair.data, "PR"), "neither a run's folder nor a replay's output"),
        ((out / "none", "PR"), "no such file"),
        ((out / "closes.csv", "PR"), "is no history"),
    ):
        with pytest.raises(InputError, match=why):
            streamcalc.closes_table(*args)


@pytest.mark.long
@embedded
def test_three_years_of_nifty_run_live_give_every_close_and_each_quarters_attribution(live, tmp_path):
    data, port = real_data("nifty50-years"), free_port()
    indices = shutil.copytree(data / "indices", tmp_path / "indices", copy_function=shutil.copyfile)
    path = indices / "nifty50.toml"  # it has only closes, so a level an hour loses nothing
    path.write_text(path.read_text().replace("[schedule]\n", "[schedule]\nevery = 3600\n"))
    replayed = replay(data, tmp_path / "out", indices=indices, levels_only=True).lines
    live.worker(indices, "--http", f"127.0.0.1:{port}")
    live.command("feed", data, "--speed", "max")
    live.heartbeat(json.loads(replayed[-1])["ts"], ticks=4)  # the input ends before the last close
    expected = by_index(line for line in replayed if line.startswith(b'{"type":"close"'))
    for name, lines in expected.items():
        closes = [json.loads(line, parse_float=str) for line in lines]
        wait_for(lambda own=f"/indices/{name}", last=closes[-1]: latest(port, own) == last, 400, every=1)
        live.do("history", name)  # which waits for the last day's members too
        assert get(port, f"/indices/{name}/closes")["data"] == closes and len(closes) > 700
        ends = list(
            {(close["date"][:4], (int(close["date"][5:7]) - 1) // 3): close for close in closes}.values()
        )
        base, worst = {"date": "2021-06-30", "level": closes[0]["previous_close"]}, Decimal(0)
        for first, last in pairwise([base, *ends]):
            found = get(port, f"/indices/{name}/attribution?from={first['date']}&to={last['date']}")
            assert not found.get("gaps") and not found["next"]
            of_members = sum(Decimal(row["points"]) for row in found["data"] if row["symbol"][0] != "(")
            worst = max(worst, abs(of_members - Decimal(last["level"]) + Decimal(first["level"])))
        print(
            f"{name}: {len(closes)} closes, {len(ends)} quarters; members' points are out by at most {worst}"
        )
        assert worst <= Decimal("0.02") and len(ends) >= 12


@pytest.mark.long
@embedded
def test_a_run_serves_a_history_that_a_monitor_is_keeping_and_takes_it_over(live, pair):
    live.do("feed", pair.data)
    monitor = live.start("monitor", "--history", live.path / "history.sqlite", "--http", "127.0.0.1:0")
    live.logged(monitor, "http://")
    worker = live.worker(pair.indices, "--http", f"127.0.0.1:{(port := free_port())}")
    wait_for(lambda: (latest(port, "/indices/PR") or {}).get("seq") == 8, 20)
    live.stop(monitor)
    live.heartbeat(at(WED, "16:00"), ticks=4)
    wait_for(lambda: latest(port, "/indices/PR")["seq"] >= 12, 20)
    live.stop(worker)
