"""Changed definitions, against real workers."""

import json
import shutil
import urllib.request
from datetime import date, time

import pytest

from tests.support.either_log import embedded_when_long, kafka_when_long
from tests.support.live import by_index, line
from tests.support.processes import free_port, wait_for
from tests.support.scenario import MON, THU, TUE, WED, action, at, index, member, through, trade


@pytest.fixture
def after_monday(live, pair):
    worker = live.worker(pair.indices, "--partitions", 1)
    pair.write(trade(at(MON, "10:00"), "A", 110), action("split", "B", MON, new=2, held=1), through(MON))
    live.command("feed", pair.data)
    live.lines(4)
    live.stop(worker)
    return [member("A", 100, 10), member("B", 100, 10)]


def test_a_family_is_added_and_another_changed_without_loss(live, pair, after_monday):
    pair.add(members=after_monday, index=[index("PR")], schedule={"until": time(10, 1)})
    pair.add("late", members=[member("A", 100, 1)], index=[index("NEW")])
    live.worker(pair.indices)
    live.heartbeat(at(TUE, "16:00"))
    records = {name: list(map(json.loads, lines)) for name, lines in by_index(live.lines(4 + 3 + 4)).items()}
    assert [(r["seq"], r["level"]) for r in records["PR"]] == [(n, 1050) for n in range(1, 8)]
    assert [(r["seq"], r["date"], r["level"]) for r in records["NEW"]] == [
        (n, str(TUE), 1100) for n in range(1, 5)
    ]
    assert ["late: added", "demo: changed schedule"] in [entry.get("notes") for entry in live.journal()]
    assert "ok: 11 records" in live.command("audit").stdout


@kafka_when_long
def test_a_refused_family_goes_on_as_it_was_and_so_does_every_other(live, pair, after_monday):
    pair.add(members=after_monday, index=[index("PR")], method="shares", schedule={"until": time(10)})
    pair.add("late", members=after_monday, index=[index("LATE")])
    pair.add("sound", members=after_monday, index=[index("NEW")], start={"date": MON})
    (pair.indices / "typo.toml").write_text("name = ")
    refusals = "demo: method changed", "late: it starts on 2024-01-05, so it has missed split", "typo.toml"
    told = live.command("check", pair.indices, status=2)
    assert all(each in told.stderr for each in refusals) and "would apply: sound: added" in told.stdout
    worker = live.worker(pair.indices, "--http", f"127.0.0.1:{(port := free_port())}")
    live.heartbeat(at(TUE, "16:00"))
    assert {name: len(lines) for name, lines in by_index(live.lines(12)).items()} == {"PR": 8, "NEW": 4}
    assert all(each in worker.log.read_text() for each in refusals)
    with urllib.request.urlopen(f"http://127.0.0.1:{port}/metrics") as metrics:
        assert b'streamcalc_definitions_refused{shard="0"} 3.0' in metrics.read()
    assert "ok: 12 records" in live.command("audit").stdout


@embedded_when_long
def test_a_change_rolls_through_and_only_an_edit_takes_it_back(live, pair, after_monday):
    def cuts_on(day):
        live.heartbeat(at(day, "16:00"))
        wait_for(lambda: (live.records(1)[-1]["type"], live.records(1)[-1]["date"]) == ("close", str(day)))
        return sum((r["type"], r["date"]) == ("intraday", str(day)) for r in live.records(1))

    def replaced(worker, indices):
        """On Kafka the next stands by first. A folder takes one run at a time."""
        standby = live.address and live.worker(indices)
        live.stop(worker)
        return standby or live.worker(indices)

    before = shutil.copytree(pair.indices, pair.folder / "before")
    old = live.worker(before)
    pair.add(members=after_monday, index=[index("PR")], schedule={"until": time(10)})
    new = replaced(old, pair.indices)
    live.logged(new, "demo: changed schedule")
    assert cuts_on(TUE) == 1

    (fix := pair.folder / "fix.jsonl").write_text(line(trade(at(TUE, "10:00"), "A", 111)))
    live.command("restate", fix, "--from", TUE, "--who", "desk", "--why", "a missed trade", "--yes")
    old = replaced(new, before)  # as a supervisor would start it again
    live.logged(old, "refused demo: changed schedule in files that later ones have replaced")
    assert cuts_on(WED) == 1

    with (before / "demo.toml").open("a") as file:
        file.write("# back to the old hours\n")
    new = replaced(old, before)
    live.logged(new, "demo: changed schedule")
    assert cuts_on(THU) == 3
    assert [r["seq"] for r in live.records(13)] == list(range(1, 14))
    assert "ok: 13 records" in live.command("audit").stdout


@kafka_when_long
def test_no_index_begins_its_seq_again_by_moving_or_by_being_renamed(live, pair):
    def define(name, shard):
        for path in pair.indices.glob("*.toml"):
            path.unlink()
        pair.add(name, members=[member("A", 100, 10)], index=[index("PR")], shard=shard)

    define("demo", 0)
    worker = live.worker(pair.indices, "--shards", 2, "--partitions", 1)
    live.heartbeat(at(MON, "10:00"))
    live.lines(1)
    wait_for(lambda: worker.log.read_text().count("calculating") == 2)
    live.stop(worker)
    define("renamed", 1)
    refusal = live.command("check", pair.indices, "--retire", "demo", status=2).stderr
    assert "renamed: PR has been published already" in refusal
    define("demo", 1)
    worker = live.worker(pair.indices)
    live.logged(worker, "cannot move to another")
    live.logged(worker, "demo: PR has been published already")
    live.heartbeat(at(MON, "10:01"))
    assert [r["seq"] for r in live.records(2)] == [1, 2]


@kafka_when_long
def test_a_first_run_has_nothing_to_go_on_under(live, pair):
    (pair.indices / "typo.toml").write_text("name = ")
    assert "typo.toml" in live.command("run", "--indices", pair.indices, status=2).stderr


@kafka_when_long
def test_a_futures_family_added_inside_its_window_waits_for_its_next_day(live, pair):
    worker = live.worker(pair.indices, "--partitions", 1)
    live.send("ticks", trade(at(MON, "10:00"), "FH24", 100))
    live.heartbeat(at(MON, "10:00"))
    live.lines(1)
    live.stop(worker)
    live.worker(pair.add_futures("added").indices)
    live.send("ticks", trade(at(MON, "10:01"), "FH24", 110), trade(at(TUE, "10:01"), "FH24", 104))
    live.heartbeat(at(TUE, "16:00"))
    closes = [r for r in live.records(12) if (r["index"], r["type"]) == ("ER", "close")]
    assert [(r["date"], r["level"]) for r in closes] == [(str(TUE), 1040)]


@kafka_when_long
def test_next_years_holidays_are_added_by_a_restart(live, pair):
    (calendar := pair.indices / "calendars/OURS.toml").parent.mkdir()
    calendar.write_text("[years]\n2024 = [2024-12-25]\n")
    tables = {"schedule": {"calendar": "OURS"}, "start": {"date": date(2024, 12, 27)}}
    pair.add(members=[member("A", 100, 10)], index=[index("PR")], **tables)
    worker = live.worker(pair.indices, "--partitions", 1)
    live.heartbeat(at(date(2024, 12, 30), "16:00"))
    live.lines(4)
    live.stop(worker)
    calendar.write_text("[years]\n2024 = [2024-12-25]\n2025 = [2025-01-01]\n")
    live.worker(pair.indices)
    live.heartbeat(at(date(2025, 1, 2), "16:00"))
    closes = [(r["date"], r["seq"]) for r in live.records(12) if r["type"] == "close"]
    assert closes == [("2024-12-30", 4), ("2024-12-31", 8), ("2025-01-02", 12)]
    assert "ok: 12 records" in live.do("audit")
