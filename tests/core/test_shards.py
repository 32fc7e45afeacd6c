"""The number of shards changes no output, and one family's edition changes nothing for another."""

import json
import random
from collections import Counter
from datetime import timedelta
from decimal import Decimal
from types import SimpleNamespace

import numpy as np
import pytest
from msgspec import UNSET
from msgspec.structs import replace

from streamcalc.core.engine import Engine
from streamcalc.core.instants import instant
from streamcalc.core.model.events import Reject
from streamcalc.core.ordering.partition_queue import Place
from streamcalc.core.partitioned_run import PartitionedRun
from streamcalc.formats.definitions.catalog import load_catalog
from streamcalc.formats.events.decode import Decoder
from streamcalc.formats.stored.versions import STATE
from streamcalc.publish.encode import encode_records, encode_reject
from streamcalc.run.rollouts.proposed import assign_shards, topics_read
from tests.support.live import line
from tests.support.scenario import (
    MON,
    TUE,
    WED,
    action,
    at,
    closes,
    fx,
    index,
    member,
    operator,
    rebalance,
    settlement,
    through,
    trade,
)
from tests.support.worked import PAIR

LOG = SimpleNamespace(topic=lambda name: name)
TOPIC_OF = {"trade": "ticks", "close": "ticks", "settlement": "ticks", "fx": "fx"}
END = instant(at(WED, "16:00"))


def restarted(engine, whole):
    stored = STATE.decode(STATE.encode(engine.snapshot()), "a state")
    return Engine.restored(stored, whole.library, engine.symbols, whole)


def sharded(catalog, events, shards, restarts=()):
    """Each index's records, and how often each reject came, from all the shards together."""
    topics = {"ticks": [], "fx": [], "events": []}
    for each in sorted(events, key=lambda each: each["ts"]):
        topics[TOPIC_OF.get(each["type"], "events")].append(line(each).encode())
    records, rejects = {}, Counter()
    for assignment in assign_shards(catalog, LOG, shards):
        read = topics_read(assignment.catalog, LOG)
        run = PartitionedRun(
            Engine(assignment.catalog, whole=catalog),
            {f"{topic}[0]": Place(0) for topic in read},
            catalog.started_at,
            set(read) - assignment.reported_elsewhere,
        )
        for topic, queue in zip(read, run.queues.values(), strict=True):
            lines = [*topics[topic], line(through(WED)).encode()]
            queue.add(
                Decoder(run.engine.symbols, queue.source).decode(lines, np.arange(len(lines))), len(lines)
            )
        for time in (*sorted(restarts), END):
            outputs = run.take(run.as_passed(time))
            for name, record in encode_records(outputs):
                records.setdefault(name, []).append(record)
            rejects.update(encode_reject(each) for each in outputs if isinstance(each, Reject))
            run.engine = restarted(run.engine, catalog)
    return records, rejects


def placed(catalog, **shards):
    families = {name: replace(family, shard=shards[name]) for name, family in catalog.families.items()}
    return replace(catalog, families=families)


def twice(symbol, amount):
    return [action("dividend", symbol, MON, id=name, amount=amount) for name in ("first", "second")]


@pytest.mark.parametrize("edition_of_shard_0", [None, 1], ids=["empty", "edition 1"])
def test_shard_0_publishes_the_rejects_whatever_families_it_has(pair, edition_of_shard_0):
    if edition_of_shard_0:
        pair.add("old", [member("C", 10, 10)], index=[index("OLD")], checks={"edition": 1})
    events = [*twice("A", 10), operator("override", at(MON, "10:00"), symbol="NOBODY", price=1)]
    rejects = sharded(placed(load_catalog(pair.indices), demo=1, old=0), events, 2)[1]
    duplicate, unknown = (json.loads(reject)["reason"] for reject in rejects.elements())
    assert duplicate.startswith("id: dividend second on A repeats first")
    assert unknown == "symbol: no family holds NOBODY"


@pytest.mark.parametrize("has_neighbour", [False, True])
def test_edition_1_takes_a_duplicate_whatever_is_beside_it(scenario, has_neighbour):
    scenario.add("old", PAIR, index=[index("OLD", "gross")], checks={"edition": 1})
    if has_neighbour:
        scenario.add("new", PAIR, index=[index("NEW", "gross")])
    run = scenario.run(twice("A", 10), closes(MON, A=90, B=50))
    # The basket goes from 2,000 to 1,900. One dividend takes 100 off the 2,000, and two take 200.
    assert run.close("OLD", MON) == Decimal("1055.56")
    assert (run.closes("NEW"), len(run.rejects)) == (([1000], 1) if has_neighbour else ([], 0))


def test_only_edition_1_keeps_an_override_that_came_before_its_symbol_was_known(scenario):
    for name, edition in (("old", 1), ("new", 2)):
        scenario.add(name, PAIR, index=[index(name)], checks={"edition": edition})
    members = [PAIR[0], member("C", 100, 10)]
    run = scenario.run(
        operator("override", at(MON, "11:00"), symbol="C", price=90),
        [rebalance(MON, members, name, at(MON, "12:00"), id=name) for name in ("old", "new")],
        closes(TUE, A=100, C=100),
    )
    # Where C enters at 90, the basket then goes from 1,900 to 2,000.
    assert (run.close("old", TUE), run.close("new", TUE)) == (Decimal("1052.63"), 1000)


def test_an_override_of_one_familys_member_prices_it_as_it_enters_another_on_any_shard(scenario):
    scenario.add("has", [member("C", 100, 10)], index=[index("HAS")]).add("gets", PAIR, index=[index("GETS")])
    events = [
        operator("override", at(MON, "11:00"), symbol="C", price=90),
        rebalance(MON, [PAIR[0], member("C", 100, 10)], "gets", at(MON, "12:00")),
        *closes(TUE, A=100, C=100),
    ]
    catalog = load_catalog(scenario.indices)
    together, apart = sharded(catalog, events, 1), sharded(placed(catalog, has=0, gets=1), events, 2)
    # C enters at 90, and the basket then goes from 1,900 to 2,000.
    assert together == apart and b'"level":1052.63' in apart[0]["GETS"][-1]


def test_a_new_run_screens_clocks_under_any_edition_and_an_old_journal_is_followed_as_it_ran(scenario):
    catalog = load_catalog(scenario.add("old", PAIR, checks={"edition": 1}).indices)
    new = Engine(catalog)
    old = Engine.restored(replace(new.snapshot(), screened=UNSET), catalog.library)
    assert [restarted(engine, catalog).screens_clock for engine in (new, old)] == [True, False]


def random_market(scenario, draw):
    """Five families and three days. No company leaves, and each entrant is new to every family."""
    names, members = ["a", "b", "c", "d"], {}
    for name in names:
        members[name] = [member(symbol, 100, draw.randint(1, 20)) for symbol in draw.sample("ABCDEF", 3)]
        scenario.add(
            name,
            members[name],
            reserves=[member(f"RESERVE-{name}", 100, 5)],
            index=[index(f"{name}-GTR", "gross", draw.choice(["INR", "INR", "INR", "USD"]))],
            start={"fx": {"USDINR": 80}},
            checks={"edition": draw.choice([1, 2])},
        )
    scenario.add_futures("futures")
    symbols = [*"ABCDEF", *(f"ENTRANT-{name}" for name in names)]
    ordered = [*symbols, "NOBODY", "RESERVE-a", "RESERVE-b", "FH24", "USDINR", "EURJPY"]
    families, events = [*names, "futures", "nobody"], []
    for day in (MON, TUE, WED):

        def when(day=day):
            return at(day, draw.choice(["09:00", "10:00", "15:00"])) + timedelta(seconds=draw.randrange(150))

        events += [
            trade(when(), symbol, draw.choice([96, 99, 103, 160, -1])) for symbol in [*symbols, "FH24"] * 2
        ]
        events += [fx(when(), "USDINR", draw.choice([80, 81, 95]))]
        events += [settlement(at(day, "15:30"), "FH24", day, 101)]
        for _ in range(10):
            terms = draw.choice(
                [{"amount": 5}] * 4 + [{"amount": 5.01}, {"amount": 500}, {"withdrawn": True}]
            )
            terms |= {"families": draw.sample(names, 2)} if draw.random() < 0.2 else {}
            events += [
                action(
                    "dividend",
                    draw.choice("AB"),
                    draw.choice([TUE, WED]),
                    when(),
                    id=draw.choice("uvwxyz"),
                    **terms,
                )
            ]
        for _ in range(4):
            events += [operator("override", when(), symbol=draw.choice(ordered), price=draw.randint(90, 110))]
            events += [operator("confirm", when(), symbol=draw.choice(ordered))]
        events += [
            operator(kind, when(), family=draw.choice(families)) for kind in ("hold", "resume", "resume")
        ]
    for name in draw.sample(families, 3):
        listed = [*members.get(name, ()), member(f"ENTRANT-{name}" if name in names else "STRANGER", 100, 5)]
        reserves = [member(f"RESERVE-{name}", 100, 5)] if name in names else []
        events += [rebalance(TUE, listed, name, at(TUE, "12:00"), id=name, reserves=reserves)]
    return load_catalog(scenario.indices), events


@pytest.mark.parametrize("seed", range(17))
def test_the_number_of_shards_changes_no_output(scenario, seed):
    draw = random.Random(seed)
    catalog, events = random_market(scenario, draw)
    records, rejects = sharded(catalog, events, 1)
    assert len(records) == 5
    # A family rejects an action anew each time that it is held by it. Any other reject comes once.
    assert {count for reject, count in rejects.items() if "family" not in json.loads(reject)} == {1}

    for shards in (2, 3, 7):
        first = draw.randrange(2)  # half of the time, shard 0 has no family
        spread = placed(catalog, **{name: draw.randrange(first, shards) for name in catalog.families})
        restarts = [instant(at(day, draw.choice(["09:30", "10:01:30", "15:45"]))) for day in (MON, TUE)]
        assert sharded(spread, events, shards, restarts) == (records, rejects)
