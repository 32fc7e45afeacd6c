"""`restate` takes in what came late, and clients' files follow. Each must match a timely replay."""

import json

import pytest

from tests.support.either_log import kafka_when_long
from tests.support.processes import wait_for
from tests.support.scenario import (
    CHECKED,
    MON,
    START,
    THU,
    TUE,
    WED,
    Scenario,
    action,
    at,
    closes,
    fixing,
    index,
    member,
    operator,
    rate,
    rebalance,
    settlement,
    through,
    trade,
)

EVENING = at(WED, "17:00")
PAIR = [member("A", 100, 10), member("B", 100, 10)]
INDICES = [index("PR"), index("TR", "gross")]
TICKS = [trade(at(day, "10:00"), symbol, 100 + day.day) for day in (MON, TUE, WED) for symbol in "AB"]
MONDAY = closes(MON, A=102, B=104, C=50)
LATER = [*closes(TUE, A=103, B=96, C=51), *closes(WED, A=105, B=97, C=53)]
DIVIDEND = action("dividend", "B", TUE, amount=8)
REVIEW = rebalance(MON, [member("A", 90, 5), member("B", 90, 10), member("C", 45, 20)])


def late(*events):
    return [each | {"ts": EVENING} for each in events]


@pytest.fixture
def demo(tmp_path):
    return Scenario(tmp_path / "demo").add(members=PAIR, index=INDICES)


def standing(records):
    """Each close in its last revision."""
    return {
        (r["date"], r["index"]): (float(r["level"]), r["status"]) for r in records if r["type"] == "close"
    }


def published(live):
    return list(map(json.loads, live.read("levels")))


def calculate(live, demo, *events, until=WED, flags=()):
    worker = live.worker(demo.indices, "--partitions", 1, *flags)
    live.command("feed", demo.write(*events, through(until) | {"ts": at(until, "18:00")}).data)
    wait_for(lambda: any(r["type"] == "close" and r["date"] == str(until) for r in published(live)))
    return worker


def restate(live, first, *files, says="", **settings):
    command = ("restate", *files, "--from", first, "--who", "desk", "--why", "late")
    wait_for(lambda: says in live.command(*command, stdin=-3, **settings).stdout)
    return live.command(*command, "--yes").stdout


def files_in(folder, pattern="days/*/demo.*.csv"):
    return {str(path.relative_to(folder)): path.read_bytes() for path in folder.glob(pattern)}


@kafka_when_long
def test_a_bhavcopy_an_action_and_a_review_that_came_days_late(live, demo, tmp_path):
    folder, checks = tmp_path / "files", CHECKED | {"official_closes": True, "actions_file_days": 1}
    demo.add(members=PAIR, index=INDICES, checks=checks)
    file = {"type": "file", "name": "CF-CA.csv", "kind": "corporate_actions", "count": 1, "who": "me"}
    sent = [
        file | {"ts": at(day, "09:00"), "digest": str(day), "ex_dates": [day, THU]}
        for day in (MON, TUE, WED, THU)
    ]
    forgotten = late(*MONDAY, DIVIDEND, REVIEW, sent[0])
    worker = calculate(live, demo, TICKS, LATER, forgotten, flags=("--files", folder))
    assert {status for _, status in standing(published(live)).values()} == {"indicative"}
    wait_for(lambda: len(files_in(folder)) == 12)
    first, in_time = files_in(folder), demo.run(TICKS, MONDAY, LATER, DIVIDEND, REVIEW, sent, through(THU))
    expected = standing(in_time.records)
    assert {status for (day, _), (_, status) in expected.items() if day < str(THU)} == {"firm"}

    partly = restate(live, TUE, says="This takes in rebalance review-2024-01-08")
    assert (
        "does not take in the official close of A, B for 2024-01-08: that needs --from 2024-01-08" in partly
    )
    assert f"restate --from {MON}" in live.command("status", status=1).stdout
    live.stop(worker)
    said = restate(live, MON)
    assert "This takes in the official close of A, B" in said and "does not take" not in said
    assert standing(published(live)) == {key: close for key, close in expected.items() if key[0] < str(THU)}

    live.worker(demo.indices, "--files", folder)
    wait_for(lambda: b",1\n" in (folder / f"days/{MON}/demo.levels.csv").read_bytes())
    wait_for(lambda: not (folder / ".restating-shard-0").exists())
    now = files_in(folder)
    assert set(first.values()) <= set(now.values())
    assert now[f"days/{MON}/demo.levels.superseded-1.csv"] == first[f"days/{MON}/demo.levels.csv"]
    for path, content in files_in(in_time.out).items():
        assert str(THU) in path or "levels" in path or now[path] == content, path
    for day, revision in ((MON, 1), (TUE, 2), (WED, 2)):
        level, status = expected[str(day), "TR"]
        assert (
            f"{day},TR,{level:.2f},INR,{status},{revision}\n".encode() in now[f"days/{day}/demo.levels.csv"]
        )

    live.heartbeat(at(THU, "16:00"))
    wait_for(lambda: standing(published(live)) == expected)
    again = restate(live, MON)
    assert "0 closes would change" in again and "takes in" not in again
    assert "ok: " in live.command("audit").stdout


@kafka_when_long
def test_a_hold_over_a_close_a_fixing_and_a_settlement(live, demo):
    usd = {
        "index": [index("USD", currency="USD")],
        "fx": {"fixing": "WM4PM"},
        "start": {"fx": {"USDINR": 80}},
    }
    demo.add("dollar", members=[member("A", 100, 10)], **usd).add_futures("future")
    rates = [fixing(at(day, "15:00"), "USDINR", day, 80 + n) for n, day in enumerate((MON, TUE, WED), 1)]
    prices = [settlement(at(day, "15:00"), "FH24", day, 100 + n) for n, day in enumerate((MON, TUE, WED), 1)]
    hold = [
        operator("hold", at(MON, "15:00"), family="demo"),
        operator("resume", at(WED, "09:00"), family="demo"),
    ]
    evening = DIVIDEND | {"ts": at(TUE, "18:00")}  # a held family still takes it
    usual = TICKS, MONDAY, LATER
    calculate(live, demo, usual, hold, evening, rates[1:], prices[1:], late(rates[0], prices[0]))
    assert (str(MON), "PR") not in standing(published(live))

    restate(live, MON, says="This takes in the settlement price of FH24")
    expected = standing(demo.run(usual, DIVIDEND, rates, prices).records)
    assert standing(published(live)) == expected
    assert "0 closes would change" in restate(live, TUE) and "0 closes would change" in restate(live, MON)
    assert "ok: " in live.command("audit").stdout


@kafka_when_long
def test_the_exchanges_files_are_taken_as_they_are(live, demo, tmp_path):
    bhavcopy, actions, folder = tmp_path / "bhav.csv", tmp_path / "CF-CA.csv", tmp_path / "files"
    bhavcopy.write_text("SYMBOL,SERIES,CLOSE,TIMESTAMP\nA,EQ,102,08-JAN-2024\nB,EQ,104,08-JAN-2024\n")
    actions.write_text(
        "SYMBOL,SERIES,PURPOSE,FACE VALUE,EX-DATE\n"
        "A,EQ,Dividend - Rs 3 Per Share,10,02-Jan-2024\nB,EQ,Dividend - Rs 8 Per Share,10,09-Jan-2024\n"
    )
    wrong = late(*closes(MON, A=120))
    worker = calculate(live, demo, TICKS, LATER, wrong, flags=("--files", folder))
    refused = live.command("restate", bhavcopy, "--from", TUE, "--who", "desk", "--why", "late", status=2)
    assert "bears on days before 2024-01-09" in refused.stderr

    restate(live, MON, bhavcopy, actions, says="This takes in")
    assert standing(published(live)) == standing(demo.run(TICKS, MONDAY, LATER, DIVIDEND).records)
    wait_for(lambda: b"PR,1030.00,INR,firm,1" in (folder / f"days/{MON}/demo.levels.csv").read_bytes())
    assert "0 closes would change" in restate(live, MON)  # the late close in the log stays corrected
    assert "is not assigned" not in worker.log.read_text()  # as it looked for the restatement


def test_the_evenings_announcements_reach_that_days_files(live, demo, tmp_path):
    """Monday's come in a backlog, together with Tuesday's open. Tuesday's come while the worker waits."""
    folder = tmp_path / "files"
    monday = [TICKS[:4], MONDAY, LATER[:3], DIVIDEND | {"ts": at(MON, "19:00")}]
    calculate(live, demo, monday, until=TUE, flags=("--files", folder))
    wait_for((folder / f"days/{TUE}/demo.actions.csv").exists)
    assert b"dividend-B" in (folder / f"days/{MON}/demo.actions.csv").read_bytes()

    review = rebalance(TUE, REVIEW["members"], ts=at(TUE, "19:00"))
    live.send("events", review)
    live.heartbeat(at(TUE, "19:00"))
    wait_for(lambda: b"rebalance" in (folder / f"days/{TUE}/demo.actions.csv").read_bytes())
    assert b",C," in (folder / f"days/{TUE}/demo.opening.csv").read_bytes()
    assert files_in(folder) == files_in(demo.run(monday, review).out)


@pytest.mark.long
def test_a_bhavcopy_of_derivatives_strikes_a_waiting_close_or_restates_a_missed_one(live, tmp_path):
    def bhavcopy(day, price):
        path = tmp_path / f"fo{day}.csv"
        path.write_text(
            f"INSTRUMENT,SYMBOL,EXPIRY_DT,SETTLE_PR,TIMESTAMP\nFUTIDX,F,2024-03-28,{price},{day}\n"
        )
        return path

    table = "H H H M M M U U U Z Z Z"
    futures = {"root": "F", "active": table, "next": table, "roll_weights": [0.5], "roll_start": 3}
    demo = Scenario(tmp_path / "demo").add(
        method="futures",
        futures=futures | {"chain": "unrounded"},
        start={"prices": {"FH24": 300}},
        index=[index("ER", "excess")],
    )
    calculate(
        live, demo, settlement(at(TUE, "15:00"), "FH24", TUE, 302), through(WED) | {"ts": EVENING}, until=TUE
    )
    assert "Bearing on ER: 1." in live.command("send", bhavcopy(WED, 3030), "--who", "desk").stdout
    wait_for(lambda: standing(published(live)).get((str(WED), "ER")) == (10100, "indicative"))
    restate(live, MON, bhavcopy(MON, 301), bhavcopy(WED, 303))
    levels = zip((MON, TUE, WED), (1003.33, 1006.67, 1010), strict=True)
    assert standing(published(live)) == {(str(day), "ER"): (level, "firm") for day, level in levels}
    assert "ok: " in live.command("audit").stdout


@kafka_when_long
def test_an_interest_rate_that_came_late_or_as_a_fraction(live, demo, tmp_path):
    (demo.indices / "excess.toml").write_text(
        'name = "Excess"\nmethod = "derived"\ndecimals = 4\nstart = { date = 2024-01-05 }\n[[index]]\n'
        'id = "X"\nkind = "excess_return"\nparent = "PR"\nrate = "R"\ncurrency = "INR"\nlevel = 1000\n'
    )
    first, monday, tuesday = (
        rate(at(day, "09:00"), "R", day, value) for day, value in ((START, 6), (MON, 9), (TUE, 7))
    )
    usual = TICKS, MONDAY, LATER, first
    live.stop(calculate(live, demo, usual, tuesday | {"value": 0.07}, late(monday)))
    assert standing(published(live))[str(WED), "X"][1] == "indicative"

    restate(live, TUE, says="This takes in the R rate of 2024-01-08")
    corrections = Scenario(tmp_path / "right").write(tuesday).data / "events.jsonl"
    restate(live, WED, corrections)
    assert standing(published(live)) == standing(demo.run(usual, monday, tuesday, through(WED)).records)
    assert "ok: " in live.command("audit").stdout
