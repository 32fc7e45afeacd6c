"""A back-tested family joins a run. All data here is synthetic."""

import json
import shutil
from datetime import date

import pytest

from streamcalc import Kafka
from streamcalc.core.engine import Engine
from streamcalc.core.errors import InputError
from streamcalc.formats.definitions.calendar_library import exchange_calendar
from streamcalc.formats.definitions.catalog import load_catalog
from streamcalc.formats.event_files.data_folder import read_whole
from streamcalc.formats.files.read_options import AS_WRITTEN
from streamcalc.formats.stored.versions import STATE, read_state
from streamcalc.publish.encode import encode_records
from streamcalc.run.rollouts.acceptance import accept
from streamcalc.run.rollouts.proposed import assign_shards, read_proposed
from streamcalc.run.rollouts.starting import pass_over_state
from tests.backtest.support import security
from tests.review.support import streamcalc, write_rows
from tests.support.either_log import kafka_when_long
from tests.support.processes import wait_for
from tests.support.scenario import (
    MON,
    START,
    THU,
    TUE,
    WED,
    Scenario,
    action,
    at,
    closes,
    index,
    member,
    through,
)

MEMBERS = [member("A", 100, 10), member("B", 100, 10)]
DIVIDEND = action("dividend", "A", WED, amount=10)
MONDAY, TUESDAY = closes(MON, A=110, B=90), closes(TUE, A=120, B=100)
WEDNESDAY = [*closes(WED, A=121, B=50), through(WED)]
SPLIT = action("split", "B", WED, at(TUE, "17:00"), new=2, held=1)
GROSS = 1100 * (1210 + 1000) / (1100 + 1000)  # Wednesday's close, with both of those actions


def back_tested(folder, *events, calendar=None):
    """The live/ of a family `new`, from Friday to Tuesday."""
    own = Scenario(folder / "design")
    review = {"rulebook": "custom", "months": [6]}
    own.add("new", MEMBERS, index=[index("NEW", "gross")], review=review)
    own.write(MONDAY, TUESDAY, *events)
    if calendar:
        write_calendar(own.indices, calendar)
    (universes := own.folder / "universes").mkdir()
    write_rows(universes / f"{START}.csv", [security("A", 10)])
    streamcalc(
        "backtest",
        own.indices / "new.toml",
        own.data,
        "--universes",
        universes,
        "--out",
        out := own.folder / "out",
    )
    return out / "live"


def write_calendar(indices, text):
    (indices / "calendars").mkdir(exist_ok=True)
    (indices / "calendars/XBOM.toml").write_text(text)


def instant(day, clock):
    return int(at(day, clock).timestamp()) * 10**9


class Running:
    """One shard, with the family `demo`."""

    def __init__(self, scenario):
        self.scenario = scenario.add(members=MEMBERS, index=[index("OLD", "gross")])
        self.engine, self.records = Engine(load_catalog(scenario.indices)), []

    def run(self, day, clock, *events):
        if events:
            self.scenario.write(*events)
            self.engine.apply(
                read_whole([self.scenario.data / "events.jsonl"], self.engine.symbols, AS_WRITTEN)
            )
        self.records += (json.loads(each) for _, each in encode_records(self.engine.cut(instant(day, clock))))
        return self

    def add(self, live=None, clock="event"):
        """Restarts with those files. The engine then goes on from its checkpoint alone."""
        if live:
            shutil.copytree(live, self.scenario.indices, dirs_exist_ok=True)
        proposed, stored = read_proposed(self.scenario.indices, AS_WRITTEN), self.engine.snapshot()
        [share] = assign_shards(proposed.catalog, Kafka("kafka:9092"), 1)
        accepted = accept(proposed, share, stored, [], (), clock)
        saved = STATE.encode(Engine(accepted.catalog, stored).snapshot())
        self.engine = Engine.restored(STATE.decode(saved, "saved"), exchange_calendar)
        return accepted

    def of(self, name, kind=None):
        return [each for each in self.records if each["index"] == name and kind in (None, each["type"])]


@pytest.mark.parametrize(
    "joins", [(MON, "10:01"), (TUE, "16:00"), (TUE, "20:00"), (WED, "10:01"), (WED, "15:45")]
)
@pytest.mark.parametrize("resent", [[], [DIVIDEND | {"ts": at(TUE, "18:00")}]], ids=["once", "sent again"])
def test_it_joins_at_any_time_before_its_next_close_and_changes_no_other(tmp_path, joins, resent):
    events = MONDAY, TUESDAY, SPLIT, resent, WEDNESDAY
    alone = Running(Scenario(tmp_path / "alone")).run(WED, "16:00", *events)
    both = Running(Scenario(tmp_path / "both")).run(*joins, *events)
    assert both.add(back_tested(tmp_path, DIVIDEND)).changes == ["new: added"]
    both.run(WED, "16:00")
    assert both.of("OLD") == alone.of("OLD")
    assert both.of("OLD", "close")[-1]["level"] == (round(GROSS, 2) if resent else 1105)
    [close] = both.of("NEW", "close")
    assert (close["level"], close["previous_close"], close["status"]) == (round(GROSS, 2), 1100, "firm")
    assert not both.of("NEW", "notice")
    assert [each["seq"] for each in both.of("NEW")] == list(range(1, len(both.of("NEW")) + 1))


@pytest.mark.parametrize(
    ("later", "level"),
    [
        (DIVIDEND | {"amount": 20}, 1100 * 2210 / 2000),
        ({"type": "action", "id": DIVIDEND["id"], "withdrawn": True}, 1105),
        (DIVIDEND | {"id": "a vendor's"}, GROSS),
    ],
    ids=["amended", "withdrawn", "under another id"],
)
def test_it_takes_the_runs_later_word_on_an_action(tmp_path, scenario, later, level):
    run = Running(scenario).run(TUE, "20:00", MONDAY, TUESDAY, SPLIT, later | {"ts": at(TUE, "18:00")})
    run.add(back_tested(tmp_path, DIVIDEND))
    assert run.run(WED, "16:00", WEDNESDAY).of("NEW", "close")[0]["level"] == round(level, 2)


def test_one_id_for_two_actions_is_refused(tmp_path, scenario):
    run = Running(scenario).run(TUE, "20:00", SPLIT | {"id": DIVIDEND["id"]})
    assert "one id cannot name both" in run.add(back_tested(tmp_path, DIVIDEND)).refused["new"]


@pytest.mark.parametrize(("reached", "clock"), [((WED, "16:00"), "event"), ((TUE, "20:00"), "wall")])
def test_it_is_refused_once_it_has_missed_a_close(tmp_path, scenario, reached, clock):
    run = Running(scenario).run(*reached)
    assert f"has missed the close of {WED}" in run.add(back_tested(tmp_path), clock).refused["new"]
    assert list(run.engine.group_of) == ["demo"]


def test_a_calendar_that_it_brings_cannot_change_the_days_of_the_others(tmp_path, scenario):
    run, live = Running(scenario).run(TUE, "20:00"), back_tested(tmp_path, calendar=f"closed_days = [{THU}]")
    before = run.engine.catalog.exchanges["XNSE"]
    accepted = run.add(live)
    assert "brings a calendar X" in accepted.refused["new"] and run.engine.market.exchanges["XNSE"] == before
    shutil.rmtree(scenario.indices / "calendars")
    accepted = run.add()
    assert not accepted.refused and any("with another calendar XNSE" in each for each in accepted.changes)


def test_an_old_start_is_refused_until_a_replay_has_brought_it_up_to_date(tmp_path, scenario):
    run, long_ago = Running(scenario).run(TUE, "20:00"), date(2023, 6, 2)
    own = Scenario(tmp_path / "old")
    keys = {"members": MEMBERS, "index": [index("NEW")]}
    scenario.add("new", start={"date": long_ago}, **keys)
    assert "would be published from that old basket" in run.add().refused["new"]
    split = action("split", "B", date(2023, 9, 1), at(long_ago, "17:00"), new=2, held=1)
    replayed = own.add("new", start={"date": long_ago}, **keys).run(split, TUESDAY, closes_only=True)
    scenario.add(
        "new", start={"date": long_ago, "state": str(replayed.out / f"state/{TUE}.json.zst")}, **keys
    )
    assert not run.add().refused
    assert run.run(WED, "16:00", WEDNESDAY).of("NEW", "close")[0]["level"] == (1210 + 20 * 50) / 2


def test_a_state_that_a_used_run_cannot_use_is_told_of_or_refused(scenario, caplog):
    run = Running(scenario).run(MON, "20:00")
    stored, out = run.engine.snapshot(), scenario.run(MONDAY, TUESDAY).out

    def restart(state):
        pass_over_state(read_state(state), stored, stored.now, load_catalog(scenario.indices), ())

    restart(out / f"state/{MON}.json.zst")
    assert "--state was not used" in caplog.text
    with pytest.raises(InputError, match="which this run has not reached"):
        restart(out / f"state/{TUE}.json.zst")
    out = scenario.add("new", MEMBERS, index=[index("NEW")]).run().out
    with pytest.raises(InputError, match="cannot add new to this one"):
        restart(out / f"state/{MON}.json.zst")


@kafka_when_long
def test_a_live_run_takes_it_in_and_needs_its_state_file_no_more(live, scenario, tmp_path):
    launched = back_tested(tmp_path, DIVIDEND)
    told = live.command("run", "--indices", launched, "--shards", 2, "--partitions", 1, status=2).stderr
    assert f"has missed the close of {WED}" in told  # under the wall clock

    def closes_of(name):
        return [r for r in live.records(1) if (r["index"], r["type"]) == (name, "close")]

    scenario.add(members=MEMBERS, index=[index("OLD", "gross")])
    scenario.write(MONDAY, TUESDAY, SPLIT, {"type": "heartbeat", "ts": at(TUE, "20:00")})
    worker = live.worker(scenario.indices)
    live.command("feed", scenario.data)
    wait_for(lambda: len(closes_of("OLD")) == 2)
    live.stop(worker)
    shutil.copytree(launched, scenario.indices, dirs_exist_ok=True)
    live.logged(worker := live.worker(scenario.indices), "new: added")
    live.status_once(lambda found: len(found["families"]) == 2)
    tried = live.do("action", "--id", DIVIDEND["id"], "--withdraw", "--why", "a trial", typed="n\n", status=1)
    assert "A price" in tried and "NEW" in tried and "OLD" not in tried  # it came with the back-test alone
    live.heartbeat(at(WED, "10:01"))
    wait_for(lambda: any(record["index"] == "NEW" for record in live.records(1)))
    worker.kill()
    worker.wait()
    (scenario.indices / "new.state.json.zst").unlink()
    live.worker(scenario.indices)
    live.command("feed", scenario.write(WEDNESDAY).data)
    wait_for(lambda: closes_of("NEW") and len(closes_of("OLD")) == 3)
    assert [closes_of(name)[-1]["level"] for name in ("OLD", "NEW")] == [1105, round(GROSS, 2)]
    assert "ok: " in live.command("audit").stdout

    fixes = Scenario(tmp_path / "fixes").write(SPLIT | {"new": 4}).data
    live.command("restate", fixes, "--from", TUE, "--who", "desk", "--why", "a wrong ratio", "--yes")
    wait_for(lambda: len(closes_of("NEW")) == 2)
    assert closes_of("NEW")[-1]["level"] == round(1100 * (1210 + 2000) / 2100, 2)
