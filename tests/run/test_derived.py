"""Derived indices in a running calculator, on both logs. All data is synthetic."""

import json

import pytest

from tests.review.support import streamcalc
from tests.run.proof.test_late_restatements import files_in, published, standing
from tests.support.deriving import add_derived, add_parent, derived, leveraged, overnight, twice
from tests.support.either_log import kafka_when_long
from tests.support.live import by_index
from tests.support.operating import Operated
from tests.support.processes import wait_for
from tests.support.scenario import (
    MON,
    START,
    THU,
    TUE,
    WED,
    Scenario,
    at,
    closes,
    fixing,
    operator,
    settlement,
    through,
    trade,
)

RATES = [overnight(at(day, "17:00"), day, value) for day, value in ((START, 7.2), (MON, 7.3), (TUE, 7.4))]
TICKS = [trade(at(day, "10:00"), symbol, 100) for day in (MON, TUE, WED) for symbol in ("A", "B", "OUT")]
CLOSES = [
    closes(MON, A=110, B=100, OUT=102),
    closes(TUE, A=120, B=100, OUT=99),
    closes(WED, A=104, B=100, OUT=103),
]


@pytest.fixture
def tree(tmp_path):
    """C is twice P, with interest; G is twice C; and O is twice OUT, which is not ours."""
    scenario = add_parent(Scenario(tmp_path / "tree"), "p")
    add_derived(add_derived(scenario, "c", twice("C", "P", rate="ON")), "g", twice("G", "C"))
    return add_derived(scenario, "o", twice("O", "OUT"), start={"prices": {"OUT": 100}})


@pytest.fixture
def desk(live):
    with Operated(live.address, live.prefix, live.folder) as operated:
        yield operated


def expected(parent=(1050, 1100, 1020), rates=(7.2, 7.3, 7.4), outside=(102, 99, 103)):
    child = leveraged([1000, *parent], rates=rates, days=(3, 1, 1))
    levels = {"P": parent, "C": child, "G": leveraged([1000, *child]), "O": leveraged([100, *outside])}
    days = MON, TUE, WED
    return {
        (str(d), name): (x, "firm") for name, own in levels.items() for d, x in zip(days, own, strict=True)
    }


def feed(desk, tree, until, *events):
    desk.command("feed", tree.write(*events, through(until) | {"ts": at(until, "18:00")}).data)
    wait_for(lambda: {(str(until), name) for name in "GO"} <= standing(published(desk)).keys())


def restate(desk, tree, first, *corrections):
    files = [tree.write(*corrections, file="../fix.jsonl").folder / "fix.jsonl"] if corrections else []
    return desk.do("restate", *files, "--from", first, "--who", "desk", "--why", "a test", "--yes")


@kafka_when_long
def test_restating_a_parent_a_rate_or_an_outside_close_restates_all_that_derives_from_it(
    desk, tree, tmp_path
):
    folder = tmp_path / "files"
    worker = desk.worker(tree.indices, "--partitions", 1, "--shards", 2, "--files", folder)
    feed(desk, tree, WED, RATES, TICKS, CLOSES)
    assert standing(published(desk)) == expected()
    replayed = tree.run()
    assert by_index(desk.read("levels")) == by_index(replayed.lines)
    wait_for(lambda: files_in(folder, "days/*/*.csv") == files_in(replayed.out, "days/*/*.csv"))
    [opening] = replayed.table(f"days/{MON}/c.opening.csv")
    assert (opening["date"], float(opening["level"]), opening["parent_level"]) == (
        str(TUE),
        1099.4,
        "1050.00",
    )

    restate(desk, tree, MON, closes(MON, A=112))
    assert standing(published(desk)) == expected((1060, 1100, 1020))
    said = restate(
        desk,
        tree,
        TUE,
        overnight(at(WED, "18:00"), MON, 9),
        closes(TUE, OUT=98)[0] | {"ts": at(WED, "18:00")},
    )
    final = expected((1060, 1100, 1020), (7.2, 9, 7.4), (102, 98, 103))
    assert "6 closes would change" in said and standing(published(desk)) == final
    desk.heartbeat(at(THU, "10:00:30"))  # an idle worker learns of a restatement at its next commit
    level = f"{final[str(TUE), 'G'][0]:.2f},INR,firm,2"
    wait_for(lambda: level in (folder / f"days/{TUE}/g.levels.csv").read_text())
    desk.stop(worker)

    shown = desk.do("explain", "C", "--at", at(MON, "16:00").isoformat())
    assert "= I_p * (1 + k*u + (1 - k)*r*t)" in shown
    assert (
        "= 1000 * (1 + 2*0.05 + (1 - 2)*0.072*0.00833333333333333333)\nLevel before rounding: 1099.4\n"
        in shown
    )
    assert "1000 * (1 + 2*0.06 + " in shown.partition("As first published")[0]
    assert "ok: " in desk.do("audit")
    desk.do("record", "--out", tmp_path / "archive")
    assert "ok: " in streamcalc("audit", tmp_path / "archive")[0]
    if not desk.address:
        streamcalc("replay", desk.path, "--out", tmp_path / "again")
        again = (tmp_path / "again/levels.jsonl").read_bytes().splitlines()
        assert by_index(again) == by_index(desk.read("levels"))


@pytest.mark.long
def test_what_came_late_and_a_parents_hold_are_put_right_for_its_children(desk, tree):
    desk.worker(tree.indices, "--partitions", 1)
    late = [each | {"ts": at(WED, "17:00")} for each in (RATES[1], CLOSES[0][2])]
    hold = [operator("hold", at(TUE, "12:00"), family="p"), operator("resume", at(WED, "09:00"), family="p")]
    feed(desk, tree, WED, RATES[0], RATES[2], TICKS, CLOSES[0][:2], CLOSES[1:], late, hold)
    assert (str(TUE), "G") not in standing(published(desk))
    due = desk.status_once(lambda found: any(each["kind"] == "late_input" for each in found["due"]))["due"]
    assert [sorted(each["families"]) for each in due if each["kind"] == "missing_close"] == [["c", "g", "p"]]
    assert "This takes in the official close of OUT" in restate(desk, tree, MON)
    assert standing(published(desk)) == expected()
    desk.status_once(lambda found: not any(each["needs_person"] for each in found["due"]))


@pytest.mark.long
def test_a_child_that_joined_after_a_kill_is_restated_with_the_close_that_it_started_from(desk, tree):
    worker = desk.worker(tree.indices, "--partitions", 1)
    feed(desk, tree, MON, RATES[:2], TICKS[:3], CLOSES[0])
    worker.kill()
    add_derived(tree, "new", twice("NEW", "P"), start={"date": MON})
    assert "would apply: new: added" in desk.do("check", tree.indices)
    desk.worker(tree.indices)
    feed(desk, tree, WED, RATES[2], TICKS[3:], CLOSES[1:])

    def with_new(*parent):
        own = zip((TUE, WED), leveraged(parent), strict=True)
        return expected(parent) | {(str(day), "NEW"): (level, "firm") for day, level in own}

    assert standing(published(desk)) == with_new(1050, 1100, 1020)
    restate(desk, tree, MON, closes(MON, A=112))
    assert standing(published(desk)) == with_new(1060, 1100, 1020)
    assert "ok: " in desk.do("audit")


@pytest.mark.long
def test_the_desks_commands_know_derived_indices(desk, tree):
    desk.worker(tree.indices, "--partitions", 1)
    feed(desk, tree, WED, RATES, TICKS, CLOSES)
    [due] = desk.status_once(lambda found: str(WED) in str([each["what"] for each in found["due"]]))["due"]
    assert (due["kind"], due["families"], due["needs_person"]) == ("rate", ["c"], False)
    file = tree.write(overnight(at(WED, "18:01"), WED, 7.5), file="../rates.jsonl").folder / "rates.jsonl"
    assert "Bearing on C, G: 1." in desk.do("send", file)
    directory = desk.table("directory")["C"]
    assert [directory[key] for key in ("kind", "parents", "terms")] == [
        "leveraged",
        ["P"],
        {"rate": "ON", "factor": 2},
    ]

    order = "--why", "a test", "--yes", "--wait", 10
    desk.heartbeat(at(THU, "10:00:30"))
    desk.last("G", at(THU, "10:00"))
    assert "the level of G stand" in desk.do("confirm", "G", *order)
    assert "This prices OUT at 104" in desk.do("override", "OUT", 104, *order)
    assert "no family holds G" in desk.do("override", "G", 104, *order, status=2)
    assert "It also stops what derives from it: C, G." in desk.do("hold", "p", *order)
    desk.heartbeat(at(THU, "10:01:30"))
    assert float(desk.last("O", at(THU, "10:01"))["level"]) == leveraged([100, 102, 99, 103, 104])[-1]
    found = desk.status_once(lambda found: sum(c["kind"] == "fault" for c in found["attention"]) == 2)
    held = {c["subject"]: c["needs_person"] for c in found["attention"] if c["kind"] in ("hold", "fault")}
    assert held == {"p": True, "c": False, "g": False}
    assert "g is held because c is" in desk.do("resume", "g", *order, status=1)
    desk.do("resume", "p", *order)
    desk.heartbeat(at(THU, "10:02:30"))
    assert desk.last("G", at(THU, "10:02"))
    assert "confirm" in [json.loads(each).get("cause") for each in by_index(desk.read("levels"))["G"]]


@pytest.mark.long
def test_a_late_settlement_and_a_late_fixing_reach_what_derives_from_them(desk, tmp_path):
    hedged = derived("H", "hedged", parent="P", currencies={"USD": 1}, fixing="S", forward="F")
    tree = add_derived(add_parent(Scenario(tmp_path / "tree"), "p").add_futures("f"), "h", hedged)
    add_derived(add_derived(tree, "g", twice("G", "ER")), "o", twice("O", "H"))
    prices = [settlement(at(day, "17:00"), "FH24", day, 100 + day.day) for day in (MON, TUE, WED)]
    fixings = [
        fixing(at(day, "15:00"), "INRUSD", day, round(value + day.day / 100_000, 5), name=name)
        for day in (START, MON, TUE, WED)
        for name, value in (("S", 0.012), ("F", 0.0119))
    ]
    late = [each | {"ts": at(WED, "17:30")} for each in (prices[0], *fixings[2:4])]
    desk.worker(tree.indices, "--partitions", 1, "--shards", 3, "--files", tmp_path / "files")
    feed(desk, tree, WED, TICKS, CLOSES, prices[1:], fixings[:2], fixings[4:], late)
    timely = standing(tree.run(TICKS, CLOSES, prices, fixings, through(WED)).records)
    assert [timely[str(day), "G"][0] for day in (MON, TUE, WED)] == leveraged([1000, 1080, 1090, 1100])
    assert standing(published(desk)) != timely
    desk.status_once(lambda found: any(each["kind"] == "late_input" for each in found["due"]))
    restate(desk, tree, MON)
    assert standing(published(desk)) == timely and "ok: " in desk.do("audit")


@pytest.mark.long
def test_a_kill_within_the_day_changes_no_record_and_mqtt_has_them_all(desk, tree, mosquitto):
    flags, noon = ("--partitions", 1, "--mqtt", mosquitto.url), at(TUE, "10:01:30")
    events = [*RATES, *TICKS, *(each for day in CLOSES for each in day), trade(at(TUE, "10:01"), "A", 108)]
    worker = desk.worker(tree.indices, *flags)
    desk.command(
        "feed", tree.write([each for each in events if each["ts"] < noon], through(TUE) | {"ts": noon}).data
    )
    desk.last("G", at(TUE, "10:01"))
    worker.kill()
    desk.worker(tree.indices, *flags)
    feed(desk, tree, WED, [each for each in events if each["ts"] > noon])
    records = by_index(desk.read("levels"))
    assert records == by_index(tree.run(events).lines)
    with mosquitto.subscriber(f"{desk.prefix}/+/G") as heard:
        wait_for(lambda: (f"{desk.prefix}/levels/G", records["G"][-1]) in heard())
        wait_for(lambda: any(b'"parents":["C"]' in payload for _, payload in heard()))
