"""What is due: `status` exits 1 from then until it is done, and the commands that it gives do that."""

import shlex
from datetime import date

import msgspec
import pytest

from streamcalc.core.instants import instant
from streamcalc.desk.situation.attention import Attention
from streamcalc.desk.situation.due import due_items
from streamcalc.desk.situation.remedies import Remedies
from streamcalc.desk.situation.shards import Shards
from streamcalc.host_clock import CLOCK
from streamcalc.publish.status.feed import StatusFeed
from streamcalc.publish.status.records import Report
from streamcalc.run.health.metrics import Metrics
from streamcalc.run.health.shard_status import ShardStatus
from tests.support import rolling
from tests.support.either_log import kafka_when_long
from tests.support.engines import fed
from tests.support.live import line
from tests.support.scenario import (
    FRI,
    MON,
    THU,
    TUE,
    WED,
    action,
    at,
    close,
    closes,
    event,
    index,
    member,
    operator,
    rebalance,
    trade,
)

MEMBERS = [member("A", 100, 10), member("B", 100, 10)]
LAX = {"silence_seconds": 0, "coverage": 0}
OFFICIAL = LAX | {"official_closes": True, "unpriced_weight": None}
# It selects on Monday, weights on Tuesday, is announced on Wednesday and takes effect after Thursday's close.
REVIEW = {"rulebook": "custom", "months": [1, 7], "effective": "second thursday"}
REVIEW |= {"selection_days": 3, "weighting_days": 2, "announce_days": 1}


class Watched:
    """An engine, with what its worker would tell the desk."""

    def __init__(self, scenario, *events, clock="event"):
        self.engine = fed(scenario, *events, event("heartbeat", at(MON, "09:00")))
        self.feed = StatusFeed(self.engine, clock)

    def at(self, ts=None):
        engine = self.engine
        while ts and engine.now < instant(ts):
            for output in engine.cut(min(engine.next_cut, instant(ts))):
                self.feed.note(output)
        while not (report := self._report()).is_described:
            pass
        return due_items([report], Remedies(live="live"))

    def _report(self) -> Report:
        self.feed._not_before.clear()
        self.feed.due()
        return self.feed._report

    def urgent(self, ts=None):
        return [(due.kind, due.day) for due in self.at(ts) if due.needs_person]


def commands(item):
    return [remedy.command for remedy in item.remedies]


def test_a_reviews_days_are_listed_and_it_needs_a_person_from_the_close_of_its_weighting_day(scenario):
    run = Watched(scenario.add(members=MEMBERS, review=REVIEW, checks=LAX))
    assert [
        (d.what.split()[0], d.deadline.isoformat(), d.needs_person) for d in run.at(at(MON, "10:00"))
    ] == [
        ("selection", "2024-01-08T16:00:00+05:30", False),
        ("weighting", "2024-01-09T16:00:00+05:30", False),
        ("announcement", "2024-01-10T16:00:00+05:30", False),
        ("effective", "2024-01-11T16:00:00+05:30", False),
    ]
    assert run.urgent(at(TUE, "15:59:59")) == []
    due, announcement = run.at(at(TUE, "16:00"))
    assert (due.kind, due.deadline, due.timezone, announcement.day) == (
        "review",
        at(THU, "16:00"),
        "Asia/Kolkata",
        WED,
    )
    assert (
        commands(due)[0]
        == "streamcalc review demo --universe FILE --date 2024-01-08 --out DIR --send --live live"
    )
    assert run.urgent(at(THU, "20:00")) == [("review", THU)]
    assert run.urgent(at(FRI, "10:00")) == [("missed_review", THU)]


@pytest.mark.parametrize(("day", "review"), [(WED, "review"), (FRI, "missed_review")])
def test_a_live_outage_ranks_above_a_review(scenario, day, review):
    scenario.add(members=MEMBERS, review=REVIEW, checks={"silence_seconds": 30})
    run = Watched(scenario, [closes(d, A=100 + d.day, B=100) for d in (MON, TUE, WED, THU) if d < day])
    run.at(at(day, "10:01"))
    shards = Shards()
    shards.hear(msgspec.json.encode(run._report()), None)
    concerns = Attention(shards, Remedies(live="live"), (), (), 0).concerns()
    assert [each.cause for each in concerns if each.kind in ("doubt", "due")] == ["silence", review]


@pytest.mark.parametrize(
    "answer",
    [
        rebalance(THU, MEMBERS, ts=at(WED, "12:00")),
        operator("confirm", at(WED, "12:00"), symbol="demo"),
    ],
)
def test_a_rebalance_or_a_confirm_ends_it_for_good(scenario, answer):
    run = Watched(scenario.add(members=MEMBERS, review=REVIEW, checks=LAX), answer)
    assert run.urgent(at(WED, "11:59")) == [("review", THU)]
    assert [run.urgent(ts) for ts in (at(WED, "12:00"), at(THU, "20:00"), at(FRI, "10:00"))] == [[], [], []]
    assert {due.day.month for due in run.at()} == {7}


def test_accepting_a_missing_close_does_not_skip_a_review(scenario):
    orders = [
        operator(kind, ts, family="demo")
        for kind, ts in (("hold", at(MON, "12:00")), ("resume", at(TUE, "09:00")))
    ]
    scenario.add(members=MEMBERS, review=REVIEW, checks=LAX)
    run = Watched(scenario, *orders, operator("confirm", at(WED, "12:00"), symbol="demo"))
    assert run.urgent(at(WED, "11:00")) == [("missing_close", MON), ("review", THU)]
    assert run.urgent(at(WED, "12:00")) == [("review", THU)]


def test_only_the_next_opens_actions_are_listed_once_for_all_their_families(scenario):
    scenario.add("one", MEMBERS, checks=LAX).add("two", MEMBERS[:1], index=[index("TWO")], checks=LAX)
    run = Watched(scenario, action("dividend", "A", TUE, amount=2), action("split", "B", WED, new=2, held=1))
    [due] = run.at(at(MON, "10:00"))
    assert (due.what, due.families, due.deadline, due.needs_person) == (
        "dividend dividend-A on A: 2 INR a share",
        ["one", "two"],
        at(TUE, "10:00"),
        False,
    )
    assert [(d.what, d.families) for d in run.at(at(TUE, "10:00"))] == [
        ("split split-B on B: 2 shares for every 1 held", ["one"])
    ]
    assert run.at(at(WED, "10:00")) == []


def test_a_roll_is_listed_and_a_futures_close_waits_and_then_is_missing(scenario):
    run = Watched(rolling.define(scenario))
    waiting, roll = run.at(at(rolling.THU, "16:00"))
    assert (waiting.kind, waiting.deadline) == ("no_close", at(rolling.FRI, "10:00"))
    assert (roll.kind, roll.deadline, roll.needs_person) == ("roll", at(rolling.ROLL, "10:00"), False)
    missing, _ = run.at(at(rolling.FRI, "10:00"))
    assert (missing.what, missing.needs_person) == ("the close of 2024-03-07 is missing", True)
    assert [each.split()[1] for each in commands(missing)] == ["send", "restate", "confirm"]


def test_a_calendar_is_listed_before_it_ends_and_needs_a_person_once_the_next_day_is_beyond_it(scenario):
    (scenario.indices / "calendars").mkdir()
    (scenario.indices / "calendars/DESK.toml").write_text("[years]\n2024 = []\n")
    run = Watched(
        scenario.add(
            members=MEMBERS, checks=LAX, schedule={"calendar": "DESK"}, start={"date": date(2024, 12, 27)}
        )
    )
    [ending] = run.at(at(date(2024, 12, 30), "16:00"))
    assert (ending.what, ending.needs_person) == ("calendar DESK ends on 2024-12-31", False)
    assert commands(ending) == ["streamcalc import holidays FILE --exchange DESK --out DIR"]
    assert run.urgent(at(date(2024, 12, 31), "10:00")) == [("calendar_end", date(2024, 12, 31))]


def test_the_metrics_count_every_family_though_the_report_lists_few(scenario):
    members = [member(f"S{n}", 100, 10) for n in range(120)]
    for n in range(12):
        scenario.add(f"f{n}", members, index=[index(f"I{n}")], checks=LAX)
    dividends = [action("dividend", each["symbol"], TUE, amount=1) for each in members]
    run = Watched(scenario, dividends, operator("hold", at(MON, "12:00"), family="f3"))
    missing, *actions = run.at(at(MON, "17:00"))
    assert (missing.families, len(actions), len(actions[0].families), actions[0].count) == (
        ["f3"],
        100,
        10,
        12,
    )
    assert actions[-1].what.endswith("and 20 more of this kind")
    metrics = Metrics()
    ShardStatus(metrics, 0, "event").reported(*run.feed.all_due)

    def of(kind):
        labels = {"shard": "0", "kind": kind}
        names = ("due", "due_needs_person", "due_seconds_left")
        return [metrics.registry.get_sample_value(f"streamcalc_{name}", labels) for name in names]

    assert (of("action"), of("missing_close")) == ([120 * 12, 0, 17 * 3600], [1, 1, -3600])
    assert of("roll") == [0, 0, float("inf")]


def until(live, *kinds):
    """The status, once these are what needs a person."""
    found = live.status_once(
        lambda s: [due["kind"] for due in s["due"] if due["needs_person"]] == list(kinds)
    )
    assert [each["cause"] for each in found["attention"] if each["needs_person"]] == list(kinds)
    assert found["needs_person"] == bool(kinds)
    return found


def paste(live, found, verb, *more, **fill):
    """Runs the command that `status` gave, with its capitals filled in."""
    given = (
        shlex.split(r["command"]) for each in found["attention"] for r in each["remedies"] if r["command"]
    )
    words = next(words[1:] for words in given if words[1] == verb)
    return live.do(*(fill.get(word, word) for word in words), *more)


def published(live, day):
    records = [r for r in live.records(1) if r["type"] == "close" and r["date"] == str(day)]
    return [(r["level"], r["status"]) for r in records]


@kafka_when_long
@pytest.mark.parametrize(("verb", "mondays"), [("restate", [(1100, "firm")]), ("confirm", [])])
def test_a_close_that_a_hold_covered_is_told_days_later_until_it_is_put_right(live, scenario, verb, mondays):
    scenario.add(members=MEMBERS, index=[index("PR")], checks=LAX)
    worker = live.worker(scenario.indices, "--partitions", 1)
    live.send("events", operator("hold", at(MON, "12:00"), family="demo"))
    live.send("ticks", *closes(MON, A=120, B=100))
    live.heartbeat(at(TUE, "09:00"))
    live.status_once(lambda status: status["due"])
    said = live.do("resume", "demo", "--why", "checked", "--yes")
    assert "the close of 2024-01-08 is missing" in said and "streamcalc restate --from 2024-01-08" in said

    live.send("ticks", *closes(TUE, A=120, B=100), *closes(WED, A=120, B=100))
    live.heartbeat(at(WED, "17:00"))
    live.last("PR", at(WED, "16:00"))
    live.stop(worker)
    live.worker(scenario.indices, "--partitions", 1)
    found = until(live, "missing_close")
    assert "deadline 2024-01-08 16:00 Asia/Kolkata" in live.do("status", status=1)
    paste(live, found, verb, "--yes", NAME="asha")
    until(live)
    assert published(live, MON) == mondays and "ok: " in live.do("audit")


def test_under_the_wall_clock_official_closes_fall_due_with_no_step(scenario, monkeypatch):
    scenario.add(members=MEMBERS, checks=OFFICIAL)
    run = Watched(scenario, clock="wall")
    for clock, urgent in (("15:29:59", []), ("15:30:00", [("official_closes", MON)])):
        monkeypatch.setattr(CLOCK, "now", lambda clock=clock: instant(at(MON, clock)))
        assert run.urgent(at(MON, "10:02")) == urgent


def test_an_actions_file_needs_a_person_from_the_close_before_the_open_that_wants_it(scenario):
    sent = event("file", at(MON, "18:00"), name="CF-CA.csv", digest="d", count=0, who="cron")
    sent["kind"] = "corporate_actions"
    fridays = sent | {"ts": at(MON, "08:00"), "digest": "c"}
    run = Watched(scenario.add(members=MEMBERS, checks=LAX | {"actions_file_days": 1}), fridays, sent)
    assert run.urgent(at(MON, "17:59")) == [("no_actions_file", TUE)]
    assert run.urgent(at(MON, "18:00")) == run.urgent(at(TUE, "15:59")) == []
    assert run.urgent(at(TUE, "16:00")) == run.urgent(at(WED, "10:00")) == [("no_actions_file", WED)]
    assert sorted(run.urgent(at(WED, "16:00"))) == [("no_actions_file", WED), ("no_actions_file", THU)]


@kafka_when_long
def test_official_closes_are_due_from_the_end_of_the_session_until_their_close_is_right(
    live, scenario, tmp_path
):
    scenario.add(members=MEMBERS, index=[index("PR")], checks=OFFICIAL)
    live.worker(scenario.indices, "--partitions", 1)
    live.send("ticks", trade(at(MON, "10:00"), "A", 110), trade(at(MON, "10:00"), "B", 100))
    live.heartbeat(at(MON, "15:29"))
    live.last("PR", at(MON, "10:02"))
    until(live)
    live.heartbeat(at(MON, "15:31"))  # which brings no cut
    [due] = (found := until(live, "official_closes"))["due"]
    assert due["deadline"] == "2024-01-08T16:00:00+05:30"
    (file := tmp_path / "closes.jsonl").write_text("".join(f"{line(e)}\n" for e in closes(MON, A=100, B=100)))
    paste(live, found, "send", BHAVCOPY=file)
    live.heartbeat(at(MON, "15:41"))
    until(live)

    live.send("ticks", trade(at(TUE, "10:00"), "A", 110), trade(at(TUE, "10:00"), "B", 100))
    live.heartbeat(at(WED, "10:01"))
    until(live, "no_official_close")
    live.send("ticks", close(at(WED, "10:01:30"), "A", TUE, 120), close(at(WED, "10:01:30"), "B", TUE, 100))
    live.heartbeat(at(WED, "10:01:31"))
    paste(live, until(live, "late_input"), "restate", "--yes", NAME="asha")
    until(live)
    assert published(live, TUE) == [(1050, "indicative"), (1100, "firm")]


@kafka_when_long
def test_a_restatement_leaves_a_close_that_it_did_not_mend_in_need_of_a_person(live, scenario, tmp_path):
    scenario.add(members=MEMBERS, index=[index("PR")], checks=LAX | {"price_jump": 0.25})
    live.worker(scenario.indices, "--partitions", 1)
    live.send("ticks", *closes(MON, A=100, B=100), *closes(TUE, A=50, B=100))
    live.heartbeat(at(TUE, "17:00"))
    live.last("PR", at(TUE, "16:00"))
    file = tmp_path / "correction.jsonl"
    for n, (day, symbol, price, causes) in enumerate(
        [(MON, "B", 102, ["price_jump"]), (TUE, "A", 101, []), (TUE, "B", 200, ["restated"])], 1
    ):
        file.write_text(line(close(at(day, "15:45"), symbol, day, price)))
        live.do("restate", file, "--from", day, "--who", "asha", "--why", "checked", "--yes")
        # A report that lists this dividend is of the worker that took over.
        live.send("events", action("dividend", "B", WED, at(TUE, f"17:0{n}"), id=f"d{n}", amount=n))
        live.heartbeat(at(TUE, f"17:0{n}:30"))
        found = live.status_once(lambda status, n=n: len(status["due"]) == n)
        assert [each["cause"] for each in found["attention"] if each["needs_person"]] == causes
        assert found["families"][0]["state"] == ("indicative" if causes else "closed")
    assert published(live, TUE) == [(750, "indicative"), (1005, "firm"), (1505, "indicative")]


@kafka_when_long
@pytest.mark.parametrize("is_missed", [False, True])
def test_the_commands_given_for_a_review_put_it_right(live, scenario, tmp_path, is_missed):
    """The review triples A's shares, so A's rise of a tenth on Friday is 7.5%, and not 5%."""
    scenario.add(members=MEMBERS, index=[index("PR")], checks=LAX, review=REVIEW)
    (universe := tmp_path / "universe.csv").write_text(
        "symbol,company,exchange,currency,country,price,usd_rate,shares,free_float\n"
        "A,A,XNSE,INR,IN,100,80,30,1\nB,B,XNSE,INR,IN,100,80,10,1\n"
    )
    live.worker(scenario.indices, "--partitions", 1)
    days = [closes(day, A=100, B=100) for day in (MON, TUE, WED, THU)] + [closes(FRI, A=110, B=100)]
    live.send("ticks", *(each for day in days[: 5 if is_missed else 2] for each in day))
    live.heartbeat(at(FRI if is_missed else TUE, "17:00"))
    found = until(live, "missed_review" if is_missed else "review")
    paste(live, found, "review", "--yes", FILE=universe, DIR=tmp_path / "review")
    if is_missed:
        paste(live, until(live, "late_input"), "restate", "--yes", NAME="asha")
    else:
        live.send("ticks", *(each for day in days[2:] for each in day))
        live.heartbeat(at(FRI, "17:00"))
        live.last("PR", at(FRI, "16:00"))
    until(live)
    assert published(live, FRI)[-1] == (1075, "firm")
