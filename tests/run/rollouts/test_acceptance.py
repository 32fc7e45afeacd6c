"""What a shard takes of proposed definitions, given the state of Monday at 10:01."""

import time
from dataclasses import replace
from datetime import time as clock

import pytest

from streamcalc import Kafka
from streamcalc.core.engine import Engine
from streamcalc.formats.files.read_options import AS_WRITTEN
from streamcalc.formats.stored.journal import Rollout
from streamcalc.run.rollouts.acceptance import accept
from streamcalc.run.rollouts.proposed import assign_shards, read_proposed
from tests.support.scenario import MON, at, index, member

MEMBERS = [member("A", 100, 10)]


@pytest.fixture
def ruled(scenario):
    scenario.add(members=MEMBERS, index=[index("PR")], schedule={"calendar": "XBOM"})
    scenario.add("other", members=MEMBERS, index=[index("OTHER")])
    first = read_proposed(scenario.indices, AS_WRITTEN)
    engine = Engine(first.catalog)
    engine.cut(int(at(MON, "10:01").timestamp()) * 10**9)

    def accepted(*later, retired=(), **changed):
        proposed = replace(read_proposed(scenario.indices, AS_WRITTEN, retired=retired), **changed).within(1)
        [share] = assign_shards(proposed.catalog, Kafka("kafka:9092"), 1)
        found = accept(proposed, share, engine.snapshot(), [first.rollout, *later], ())
        assert found.catalog.families.keys() == Engine(found.catalog, engine.snapshot()).group_of.keys()
        return found

    accepted.first = first
    return accepted


def write(scenario, name, text):
    (path := scenario.indices / name).parent.mkdir(exist_ok=True)
    path.write_text(text)


def redefine(scenario, members=MEMBERS, **keys):
    scenario.add(members=members, index=[index("PR")], **{"schedule": {"calendar": "XBOM"}} | keys)


SPOILT = {
    "decimals changed": lambda s: redefine(s, decimals=3),
    "the members file changed": lambda s: redefine(s, [member("A", 100, 11)]),
    "schedule.until cannot change": lambda s: redefine(s, schedule={"until": clock(11)}),
    "shard: must be below": lambda s: redefine(s, shard=3),
    "--retire demo": lambda s: (s.indices / "demo.toml").unlink(),
    "demo.toml": lambda s: write(s, "demo.toml", "name = "),
    "cannot be read": lambda s: (s.indices / "demo-members.csv").unlink(),
    "XBOM.toml": lambda s: write(s, "calendars/XBOM.toml", "closed_days = [soon]"),
    "calendar's hours": lambda s: write(
        s, "calendars/XBOM.toml", "hours = {2024-01-08 = [18:15:00, 19:15:00]}"
    ),
}


@pytest.mark.parametrize("cause", SPOILT)
def test_the_stored_definition_stands_and_another_familys_change_applies(scenario, ruled, cause):
    scenario.add("other", members=MEMBERS, index=[index("OTHER")], withholding={"IN": 0.1})
    SPOILT[cause](scenario)
    accepted, first = ruled(), ruled.first.catalog
    assert list(accepted.refused) == ["demo"] and cause in accepted.refused["demo"]
    assert accepted.catalog.families["demo"] == first.families["demo"]
    assert accepted.catalog.calendars == first.calendars and "other: changed withholding" in accepted.changes


def test_a_new_family_that_cannot_start_keeps_no_other_out(scenario, ruled):
    for name in "abc":
        scenario.add(name, members=MEMBERS, index=[index(name, currency="USD" if name == "b" else "INR")])
    accepted = ruled()
    assert list(accepted.refused) == ["b"] and "USD" in accepted.refused["b"]
    assert accepted.changes == ["a: added", "c: added"]


def test_a_family_is_retired_only_by_name(scenario, ruled):
    (scenario.indices / "demo.toml").unlink()
    accepted = ruled(retired=["demo"])
    assert (accepted.changes, accepted.refused) == (["demo: retired"], {})


def test_files_that_never_had_their_turn_do_not_undo_later_ones(scenario, ruled):
    redefine(scenario, withholding={"IN": 0.1})
    now = time.time_ns()
    passed_over = ruled(Rollout("later", now), rollout=Rollout("ours", now - 1))
    assert not passed_over.changes and list(passed_over.refused) == ["demo"]
    assert ruled(Rollout("from a fast clock", now + 10**15)).changes == ["demo: changed withholding"]
