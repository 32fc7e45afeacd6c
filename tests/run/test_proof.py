"""record, audit, explain and restate."""

import json

import pytest

from tests.support.either_log import embedded_when_long, kafka_when_long
from tests.support.live import by_index, line
from tests.support.processes import cli, no_room
from tests.support.scenario import (
    MON,
    THU,
    TUE,
    WED,
    Scenario,
    action,
    at,
    close,
    closes,
    index,
    member,
    rebalance,
    replay,
    through,
    trade,
)

DAYS = [
    trade(at(MON, "10:00"), "A", 101),
    closes(MON, A=102, B=104),
    trade(at(TUE, "10:01"), "B", 95),
    closes(TUE, A=103, B=96),
    closes(WED, A=105, B=97),
    through(WED),
]
MISSED = action("dividend", "B", TUE, ts=at(WED, "17:00"), amount=8)


@pytest.fixture
def three_days(live, pair):
    pair.add(members=[member("A", 100, 10), member("B", 100, 10)], index=[index("PR"), index("TR", "gross")])
    worker = live.worker(pair.indices, "--partitions", 1)
    live.command("feed", pair.write(*DAYS).data)
    live.lines(2 * 4 * 3)
    return worker


def restate(live, first, *events, flags=("--yes",), **settings):
    path = live.folder / "corrections.jsonl"
    path.write_text("".join(line(event) + "\n" for event in events))
    return live.command(
        "restate", path, "--from", first, "--who", "desk", "--why", "missed", *flags, **settings
    )


@embedded_when_long
def test_one_days_archive_is_a_data_folder_that_replays_and_audits(live, three_days, tmp_path):
    archive = tmp_path / "archive"
    live.command("record", "--date", TUE, "--out", archive)
    tuesday = [each for each in live.read("levels") if json.loads(each)["date"] == str(TUE)]
    assert by_index(replay(archive, tmp_path / "out").lines) == by_index(tuesday)
    assert "ok: 8 records" in cli("audit", archive).stdout
    assert "not empty" in live.command("record", "--out", archive, status=2).stderr
    assert "nothing for 2024-02-01" in live.command("audit", "--date", "2024-02-01", status=2).stderr

    assert "no level" in cli("explain", "PR", archive, "--at", at(WED, "17:00").isoformat(), status=2).stderr
    for source in ([archive], live.options):
        shown = cli("explain", "PR", "--at", at(TUE, "10:01:30").isoformat(), *source).stdout.splitlines()
        assert json.loads(shown[0])["level"] == 5 * (102 + 95)
        assert shown[3].split() == [
            "A",
            "102",
            "INR",
            "2024-01-08T10:00:00Z",
            "1",
            "10",
            "1",
            "1",
            "51.7766%",
            "510.000000",
        ]
        assert "Divisor: 2" in shown


@kafka_when_long
def test_a_copy_that_finds_no_room_names_its_folder(live, three_days, tmp_path):
    full = {"status": 1, "preexec_fn": no_room, "env": {"TMPDIR": str(tmp_path)}}
    said = live.command("record", "--out", tmp_path / "archive", **full).stderr
    assert f"{tmp_path / 'archive'}: cannot be written: File too large" in said
    assert f"{tmp_path}: cannot be written: File too large; TMPDIR" in live.command("audit", **full).stderr


def test_a_record_that_we_did_not_publish_fails_the_audit(live, three_days):
    live.send("levels", live.read("levels")[-1])
    failed = live.command("audit", status=1).stdout
    assert "after 24 records that agree" in failed and "recalculated: nothing" in failed


def test_restatements_revise_closes_and_carry_the_state_forward(live, three_days):
    preview = restate(live, TUE, MISSED, flags=(), stdin=-3).stdout
    assert "2 closes would change" in preview and "Nothing was published" in preview
    assert "bears on 2024-01-09" in restate(live, WED, MISSED, status=2).stderr
    assert len(live.read("levels")) == 24

    misspelt = rebalance(TUE, [member("A", 1, 1)], family="dmeo")
    assert "line 1: family: there is none named dmeo" in restate(live, TUE, misspelt, status=2).stderr

    restate(live, TUE, MISSED)
    shown = live.command("explain", "TR", "--at", at(TUE, "17:00").isoformat()).stdout
    assert "as first published. It was then restated from 2024-01-09 by desk: missed" in shown
    first, revised = (json.loads(each) for each in shown.splitlines() if each.startswith("{"))
    assert (first["revision"], revised["revision"]) == (0, 1) and revised["level"] > first["level"]
    as_restated, as_first = shown.split("As restated:")[1].split("As first published:")
    assert f"Level before rounding: {str(revised['level'])[:4]}" in as_restated
    assert "dividend-B" in as_restated and "dividend-B" not in as_first
    # A second one, from a later day, must keep the first one's dividend.
    restate(live, WED, close(at(THU, "08:00"), "A", WED, 106))
    live.heartbeat(at(THU, "16:00"))
    records = {
        name: list(map(json.loads, lines)) for name, lines in by_index(live.lines(24 + 2 + 2 + 8)).items()
    }

    def gross(a, b):
        return round(1030 * (a + b) / (102 + 104 - 8), 2)

    def revised(name):
        return [(r["date"], r["revision"], r["level"]) for r in records[name] if r.get("revision")]

    assert revised("TR") == [
        (str(TUE), 1, gross(103, 96)),
        (str(WED), 1, gross(105, 97)),
        (str(WED), 2, gross(106, 97)),
    ]
    assert revised("PR") == [(str(WED), 1, 5 * (106 + 97))]
    thursday = records["TR"][-1]
    assert (thursday["date"], thursday["level"], thursday["previous_close"]) == (
        str(THU),
        gross(106, 97),
        gross(106, 97),
    )
    assert all([r["seq"] for r in own] == list(range(1, len(own) + 1)) for own in records.values())
    assert "ok: 36 records (4 as their restatement gave them)" in live.command("audit").stdout


@kafka_when_long
def test_correcting_one_trade_by_its_id_keeps_the_others_of_its_instant(live, tmp_path):
    scenario, ts = Scenario(tmp_path).add_futures(), at(MON, "10:01")
    live.worker(scenario.indices, "--partitions", 1)
    live.send("ticks", trade(ts, "FH24", 110, id=2), trade(ts, "FH24", 120, id=3))
    live.heartbeat(at(MON, "16:00"))
    live.lines(4)
    assert "replace 1 tick" in restate(live, MON, trade(ts, "FH24", 112, id="2")).stdout
    assert [(r["revision"], r["level"]) for r in live.records(5)[3:]] == [(0, 1150), (1, 1160)]
