"""Where derived families go, and which changes of them or of their parents a run takes. It is synthetic."""

import json
import re
import shutil
from datetime import time

import pytest

from streamcalc import Kafka
from streamcalc.core.engine import Engine
from streamcalc.core.errors import InputError
from streamcalc.core.instants import instant
from streamcalc.formats.definitions.catalog import load_catalog
from streamcalc.formats.event_files.data_folder import read_whole
from streamcalc.formats.files.read_options import AS_WRITTEN
from streamcalc.formats.stored.versions import STATE
from streamcalc.publish.encode import encode_records
from streamcalc.run.rollouts.acceptance import accept
from streamcalc.run.rollouts.proposed import assign_shards, read_proposed, topics_read
from tests.core.test_shards import sharded
from tests.review.support import streamcalc
from tests.support.deriving import add_derived, add_parent, derived, leveraged, twice
from tests.support.scenario import MON, START, TUE, WED, Scenario, at, closes, operator

LOG = Kafka("kafka:9092")
DAYS = [closes(MON, A=110, B=100), closes(TUE, A=120, B=100), closes(WED, A=90, B=100)]  # 1050, 1100, 950
BLEND = derived("MIX", "blend", parts={"A1": 0.5, "D1": 0.5})  # of two shards, a1 has 1 and d1 has 0


def homes(scenario, shards):
    proposed = read_proposed(scenario.indices, AS_WRITTEN).within(shards)
    proposed.must_be_sound()
    return {n: s.number for s in assign_shards(proposed.catalog, LOG, shards) for n in s.catalog.families}


def mend(scenario, told):
    shard, files = re.search(r"set `(shard = \d+)` at the top of ([\w., ]+)", told).groups()
    for path in (scenario.indices / name for name in files.split(", ")):
        path.write_text(f"{shard}\n{path.read_text()}")


class Running:
    """Every shard's engine, which takes the folder's definitions as a restarted worker would."""

    def __init__(self, scenario, shards=1):
        self.scenario, self.records, self.engines = scenario, [], []
        proposed = read_proposed(scenario.indices, AS_WRITTEN).within(shards)
        for share in assign_shards(proposed.catalog, LOG, shards):
            self.engines.append(Engine(share.catalog, whole=proposed.catalog))

    def run(self, day, clock, *events):
        self.scenario.write(*events)
        for engine in self.engines:
            engine.apply(read_whole([self.scenario.data / "events.jsonl"], engine.symbols, AS_WRITTEN))
            outputs = engine.cut(instant(at(day, clock)))
            self.records += [json.loads(record) for _, record in encode_records(outputs)]
        return self

    def restart(self, *retired):
        proposed = read_proposed(self.scenario.indices, AS_WRITTEN, retired=retired).within(len(self.engines))
        saved, refused = [STATE.decode(STATE.encode(e.snapshot()), "a state") for e in self.engines], {}
        for n, share in enumerate(assign_shards(proposed.catalog, LOG, len(saved))):
            elsewhere = set().union(*(each.index_ids() for each in saved if each is not saved[n]))
            accepted = accept(proposed, share, saved[n], [], elsewhere)
            self.engines[n] = Engine(accepted.catalog, saved[n], None, proposed.catalog)
            refused |= accepted.refused
        return refused

    def closes(self, name):
        return [(r["level"], r["status"]) for r in self.records if (r["index"], r["type"]) == (name, "close")]

    @property
    def families(self):
        return [sorted(engine.group_of) for engine in self.engines]


def firm(levels):
    return [(level, "firm") for level in levels]


@pytest.mark.parametrize("shards", [2, 3, 7])
def test_children_follow_their_parents_and_the_number_of_shards_changes_no_output(scenario, shards):
    for name in ("a1", "d1"):
        add_parent(scenario, name)
    alone = homes(scenario, shards)
    for name, parent in (("x", "A1"), ("y", "X"), ("z", "D1")):
        add_derived(scenario, name, twice(name.upper(), parent))
    add_derived(scenario, "o", twice("O", "OUT"), start={"prices": {"OUT": 50}})
    placed = homes(scenario, shards)
    assert placed.items() >= (alone | {"x": alone["a1"], "y": alone["a1"], "z": alone["d1"]}).items()
    orders = [operator("confirm", at(MON, "11:00"), symbol=name) for name in ("Y", "OUT", "NOBODY")]
    orders += [operator("override", at(TUE, "11:00"), symbol="OUT", price=51)]
    events = [*orders, operator("hold", at(WED, "10:01"), family="a1"), *(e for day in DAYS for e in day)]
    records, rejects = together = sharded(load_catalog(scenario.indices), events, 1)
    assert len(records) == 6 and [json.loads(each)["symbol"] for each in rejects] == ["NOBODY"]
    assert sharded(load_catalog(scenario.indices), events, shards, [instant(at(TUE, "10:01:30"))]) == together


def test_a_child_reads_no_topic_that_its_parent_does_not(scenario):
    add_derived(add_parent(scenario, "p", tick_topics=["nse"]), "c", twice("C", "P"))
    assert topics_read(load_catalog(scenario.indices), LOG)[:-2] == ["nse"]


def test_a_first_run_refuses_parents_that_lie_apart_with_the_lines_that_mend_it(scenario):
    for name in ("a1", "d1"):
        add_parent(scenario, name)
    add_derived(add_derived(scenario, "mix", BLEND), "top", twice("TOP", "MIX"))
    with pytest.raises(InputError, match=r"d1\.toml is on shard 0 and a1\.toml is on shard 1") as refusal:
        homes(scenario, 2)
    mend(scenario, str(refusal.value))
    assert len(set(homes(scenario, 2).values())) == 1


@pytest.mark.parametrize(("old", "new"), [("a1", "d1"), ("d1", "a1")])
def test_a_new_parent_waits_until_it_is_put_beside_the_one_that_runs(scenario, old, new):
    run = Running(add_parent(scenario, old), 2).run(START, "17:00")
    add_derived(add_parent(scenario, new), "mix", BLEND)
    before, refused = run.families, run.restart()
    assert refused.keys() == {new, "mix"} and run.families == before
    mend(scenario, refused["mix"])
    assert not run.restart() and run.families == [["a1", "d1", "mix"] if own else [] for own in before]


def test_parents_that_run_apart_stay_where_they_are(scenario):
    run = Running(add_parent(add_parent(scenario, "a1"), "d1"), 2).run(START, "17:00")
    add_derived(scenario, "mix", BLEND)
    assert "copy d1.toml under a new name, with new ids and `shard = 1`" in run.restart()["mix"]
    add_parent(scenario, "d1", shard=1)
    assert run.restart().keys() == {"d1", "mix"} and run.families == [["d1"], ["a1"]]


@pytest.mark.parametrize(("day", "clock"), [(MON, "17:00"), (TUE, "10:00:30"), (TUE, "15:00")])
def test_a_child_joins_from_its_parents_last_close(scenario, day, clock):
    run = Running(add_parent(scenario, "p")).run(day, clock, DAYS)
    add_derived(scenario, "c", twice("C", "P"), twice("G", "C"), start={"date": MON})
    assert not run.restart() and not run.restart()
    child = leveraged([1050, 1100, 950])
    assert run.run(WED, "17:00").closes("C") == firm(child)
    assert run.closes("G") == firm(leveraged([1000, *child]))


def test_a_child_that_would_miss_a_close_is_refused_with_its_own_children(scenario):
    run = Running(add_parent(scenario, "p")).run(TUE, "17:00", DAYS)
    add_derived(scenario, "c", twice("C", "P"), start={"date": MON})
    add_derived(scenario, "g", twice("G", "C"), start={"date": TUE})
    add_derived(scenario, "o", twice("O", "OUT"), start={"date": MON, "prices": {"OUT": 50}})
    refused = run.restart()
    assert "has missed the close of 2024-01-09" in refused["c"] and refused["o"] == refused["c"]
    assert "its parent C is not calculated" in refused["g"] and run.families == [["p"]]


def test_a_child_cannot_start_from_a_close_that_its_parent_lacks(scenario):
    hold = operator("hold", at(MON, "11:00"), family="p")
    run = Running(add_parent(scenario, "p")).run(MON, "17:00", DAYS, hold)
    add_derived(scenario, "c", twice("C", "P"), start={"date": MON})
    assert "P has no close for 2024-01-08" in run.restart()["c"]


@pytest.mark.parametrize("price", [110, 111])
def test_a_child_is_launched_from_a_back_test_only_if_that_has_the_runs_parent(scenario, tmp_path, price):
    design = add_derived(add_parent(Scenario(tmp_path / "design"), "p"), "c", twice("C", "P"))
    design.write(closes(MON, A=price, B=100))
    streamcalc("backtest", design.indices / "c.toml", design.data, "--out", out := tmp_path / "out")
    run = Running(add_parent(scenario, "p")).run(TUE, "10:00:30", DAYS)
    for path in (out / "live").glob("c.*"):
        shutil.copy(path, scenario.indices)
    if price == 110:
        assert not run.restart()
        assert run.run(WED, "17:00").closes("C") == firm(leveraged([1000, 1050, 1100, 950])[1:])
    else:
        assert "has P at 1055.00 on 2024-01-08, but the run closed it at 1050.00" in run.restart()["c"]


def test_a_parent_is_not_retired_or_spoilt_under_its_children(scenario):
    add_derived(add_derived(add_parent(scenario, "p"), "c", twice("C", "P")), "g", twice("G", "C"))
    run = Running(add_parent(scenario, "other")).run(MON, "17:00", DAYS)
    (scenario.indices / "p.toml").write_text("name = ")
    assert run.restart().keys() == {"p", "c", "g"}
    add_parent(scenario, "p", decimals=3, schedule={"until": time(10, 1)})
    add_derived(scenario, "c", twice("C", "P"), schedule={"until": time(10, 1)})
    assert run.restart().keys() == {"p", "c"}
    (scenario.indices / "p.toml").unlink()
    assert "c derives from its index P" in run.restart("p")["p"]
    assert run.run(WED, "17:00").closes("C") == firm(leveraged([1000, 1050, 1100, 950]))
    for name in "cg":
        (scenario.indices / f"{name}.toml").unlink()
    assert run.restart("p", "c").keys() == {"p", "c", "g"}
    assert not run.restart("p", "c", "g") and run.families == [["other"]]
