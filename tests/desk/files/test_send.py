"""`send` and `feed` against real workers. Every file is synthetic."""

import gzip
import json
from datetime import UTC, datetime, timedelta
from itertools import pairwise

from tests.desk.files.samples import PAIR, bhavcopy, daily_list, ecb, export, jsonl, untimed, zipped
from tests.support.either_log import embedded, kafka_when_long
from tests.support.live import today
from tests.support.processes import wait_for
from tests.support.scenario import MON, START, THU, TUE, WED, action, at, event, index, through, trade

LAX = {"coverage": 0, "silence_seconds": 0}


def sent(live, topic, kind):
    return [each for each in map(json.loads, live.read(topic)) if each["type"] == kind]


def closes(live):
    return [(each["date"], each["level"]) for each in sent(live, "levels", "close")]


def coming(live):
    return {each["id"]: each["terms"] for each in live.table("actions").get("PR", {"actions": []})["actions"]}


@kafka_when_long
def test_files_drive_days_under_the_event_clock(live, scenario, save):
    scenario.add(members=PAIR, index=[index("PR")], checks=LAX)
    first = save(bhavcopy(MON, KOEL=110, MYNA=100, OTHER=7), "monday")
    assert "waits in the log" in live.do("send", first, "--who", "asha", "--partitions", 2)
    live.worker(scenario.indices)
    live.status_once(lambda status: status["families"])

    listed = [
        ("KOEL", "Bonus 1:1", TUE),
        ("MYNA", "Dividend - Rs 3 Per Share", THU),
        ("MYNA", "Bonus 5:1", START),  # the start's prices allow for these two
        ("MYNA", "Demerger", START),
        ("OTHER", "Demerger", TUE),
        ("OTHER", "Bonus 1:1", TUE),
    ]
    actions = save(export(*listed), "CF-CA.csv")
    shown = live.do("send", actions)
    assert "took 4 actions" in shown and "Bearing on PR: 2." in shown and "Bearing on no index: 2." in shown
    assert f"bonus NSE:KOEL:{TUE}:bonus on KOEL, ex {TUE}: PR" in shown and "no failure: 2" in shown
    assert {datetime.fromisoformat(each["ts"]) for each in sent(live, "events", "action")} == {
        at(MON, "15:30")
    }
    assert not closes(live)

    # The later day is named first, and each needs the other's heartbeats to come after it.
    tuesday, evening = save(bhavcopy(TUE, KOEL=56, MYNA=100), "a"), save(jsonl(through(TUE)), "b")
    live.do("send", evening, tuesday)
    assert closes(live) == [(str(MON), 1050), (str(TUE), 1060)]  # (20 * 56 + 10 * 100) / 2
    told = [
        (i["kind"], i["who"]) for i in live.status("--date", MON)["interventions"] if "monday" in i["what"]
    ]
    assert told == [("file", "asha")]

    assert "counts as today's file" in live.do("send", actions)
    assert [(each["name"], each["count"]) for each in sent(live, "events", "file")][-1] == ("CF-CA.csv", 0)
    assert len(sent(live, "events", "action")) == 4

    dividend = f"NSE:MYNA:{THU}:dividend"
    mended = untimed(action("dividend", "MYNA", THU, id=dividend, amount=4))
    live.do("send", save(jsonl(mended, untimed(action("split", "MYNA", WED, new=2, held=1))), "hand.jsonl"))
    before = [len(live.read(topic)) for topic in ("ticks", "events")]
    again = save(gzip.compress(actions.read_bytes()), "another name")
    assert live.do("send", again, first).count("sent already") == 2
    assert [len(live.read(topic)) for topic in ("ticks", "events")] == before

    split = ("MYNA", "Face Value Split (Sub-Division) - From Rs 10/- Per Share To Rs 5/- Per Share", WED)
    shown = live.do("send", save(export(*listed, split), "later.csv"))
    assert "amended or withdrawn since" in shown and "known already, as split-MYNA" in shown
    assert coming(live).keys() == {dividend, "split-MYNA"} and coming(live)[dividend]["amount"] == 4
    assert not live.read("rejects")

    bad = save(export(*listed, ("MYNA", "Bonus 1:3", TUE), ("KOEL", "Demerger", THU)), "bad.csv")
    for _ in range(2):
        shown = live.do("send", bad, status=1)
        assert "needing a person: 2" in shown and "'Demerger'" in shown
        assert "came too late" in shown and f"(MYNA, id NSE:MYNA:{TUE}:bonus); it bears on PR" in shown

    # A second amount makes both lines doubtful, and the first export's dividend does not stand for them.
    two = [("KOEL", f"Dividend - Rs {amount} Per Share", THU) for amount in (2, 5)]
    live.do("send", save(export(two[0])))
    assert "needing a person: 2" in live.do("send", save(export(*two)), status=1)
    live.do(
        "send", save(jsonl(untimed(action("dividend", "KOEL", THU, id=f"NSE:KOEL:{THU}:dividend", amount=5))))
    )
    assert "stands for it" in live.do("send", save(export(*two)))


@embedded
def test_no_heartbeat_leaps_a_year_when_a_file_spans_years(live, save):
    live.do("send", save(ecb(*(MON + timedelta(n) for n in range(0, 800, 5)))), "--clock", "event")
    times = [datetime.fromisoformat(each["ts"]) for each in sent(live, "events", "heartbeat")]
    assert times[-1].date() == MON + timedelta(795) and (times[0].date() - MON).days < 360
    assert all(timedelta() < later - earlier < timedelta(360) for earlier, later in pairwise(times))


@kafka_when_long
def test_under_the_wall_clock_all_but_past_ticks_get_the_present_time(live, scenario, save, run_import):
    opens, tables = today(600)
    day, began = opens.date(), datetime.now(UTC)
    later = day + timedelta(4)
    tables["schedule"]["open_days"] += [later]
    scenario.add(members=PAIR, index=[index("PR")], checks=LAX, **tables)
    live.worker(scenario.indices, "--partitions", 1, clock="wall")
    live.status_once(lambda status: status["families"])

    traded = began - timedelta(seconds=20)
    hold, resume = (event(kind, at(MON, "10:00"), family="demo", why="a test") for kind in ("hold", "resume"))
    own = jsonl(hold, resume, trade(traded, "KOEL", 104), {"type": "trade", "symbol": "MYNA", "price": 102})
    rates = ecb(*(day - timedelta(n) for n in range(900)))
    bonus = export(("KOEL", "Bonus 1:1", later))
    shown = live.do("send", save(own, "a"), save(rates, "b"), save(bonus, "c"), "--who", "asha")
    assert "kept their own times" in shown and "Left out as long past" in shown
    live.after_next_cuts("PR", 1030)
    trades = {each["symbol"]: datetime.fromisoformat(each["ts"]) for each in sent(live, "ticks", "trade")}
    assert trades["KOEL"] == traded and trades["MYNA"] > began
    assert len(fixings := sent(live, "fx", "fixing")) == 8 * 3
    others = list(map(json.loads, live.read("events")))
    assert [each["type"] for each in others if each["type"] != "file"] == ["action", "hold", "resume"]
    assert all(began < datetime.fromisoformat(each["ts"]) < datetime.now(UTC) for each in others + fixings)

    # The older way: these are stamped on the eve of their ex-date, days ahead.
    imported = save(run_import("actions", save(export(("MYNA", "Bonus 1:4", later)))), "actions.jsonl")
    assert "sent 1 event, and 0 rejects" in live.do("feed", imported)
    wait_for(lambda: coming(live).keys() == {f"NSE:{symbol}:{later}:bonus" for symbol in ("KOEL", "MYNA")})
    assert not live.read("rejects")

    ahead = began + timedelta(3)
    future = save(jsonl(trade(ahead, "KOEL", 1)), "future.jsonl")
    assert "rejects what is stamped over 24 hours ahead: 1 of" in live.do("feed", future, status=1)
    live.send("events", action("bonus", "MYNA", later, ts=ahead, new=1, held=1))
    live.send("ticks", trade(began + timedelta(hours=1), "MYNA", 1))
    named = {(each["symbol"], each.get("id")) for each in live.records(3, "rejects")}
    assert named == {("KOEL", None), ("MYNA", "bonus-MYNA"), ("MYNA", None)}


@embedded
def test_a_file_that_is_cut_off_is_not_sent_and_a_sending_that_was_can_be_made_again(live, scenario, save):
    scenario.add(members=PAIR, index=[index("PR")], checks=LAX)
    whole = jsonl(trade(at(MON, "10:00"), "KOEL", 110), trade(at(MON, "10:01"), "MYNA", 100), through(MON))
    assert "cut off" in live.do("send", save(whole[:-9], "cut"), status=2)
    assert not live.path.exists()
    live.send("ticks", whole.splitlines()[0])
    live.worker(scenario.indices)
    live.status_once(lambda status: status["families"])
    assert "took 2 trades" in live.do("send", save(whole, "whole"))
    assert closes(live) == [(str(MON), 1050)]

    market = {f"A{n:02}": 5 for n in range(30)} | {"KOEL": 110, "MYNA": 100}
    live.do("send", save(bhavcopy(TUE, **market)))
    short = "".join(bhavcopy(WED, **market).splitlines(keepends=True)[:15])
    assert "looks cut short: it stops at A13" in live.do("send", save(short), status=2)

    flawed = jsonl(trade(at(WED, "10:00"), "OTHER", -1), trade(at(WED, "10:00"), "KOEL", 111))
    assert "no failure: 1" in live.do("send", save(flawed))
    assert "(KOEL, id 7)" in live.do("send", save(jsonl(trade(at(WED, "10:01"), "KOEL", 0, id=7))), status=1)


@kafka_when_long
def test_the_latest_of_nses_daily_lists_stands(live, scenario, save):
    scenario.add(members=PAIR, index=[index("PR")], checks=LAX)
    live.do("send", save(bhavcopy(MON, KOEL=110, MYNA=100)), "--who", "asha")
    live.worker(scenario.indices)
    live.status_once(lambda status: status["families"])

    def send(days_ago, *lines, status=0):
        name = f"bc{MON - timedelta(days_ago):%d%m%Y}"
        archive = zipped(**{name: daily_list(*lines), "pr": "prices"})
        return live.do("send", save(archive, "PR.zip"), status=status)

    def listed(amount, bonus_day):
        return ("MYNA", f"INTDIV - RS {amount} PER SH", THU), ("KOEL", "BONUS 1:1", bonus_day)

    for days_ago, amount, day in ((5, 3, WED), (3, 4, THU), (2, 3, WED)):
        send(days_ago, *listed(amount, day))
        assert coming(live).keys() == {f"NSE:MYNA:{THU}:dividend", f"NSE:KOEL:{day}:bonus"}
        assert coming(live)[f"NSE:MYNA:{THU}:dividend"]["amount"] == amount
    before = coming(live)
    assert "stands: 2" in send(4, *listed(9, TUE))
    assert "no longer listed" in send(1, listed(3, WED)[0], status=1)
    assert coming(live) == before and not live.read("rejects")
