"""A standby that is kept warm must take over just as a cold recovery would. All data is synthetic."""

import asyncio
import json
import random
import shutil
import signal
from contextlib import ExitStack
from datetime import time, timedelta

import pytest
from aiokafka import TopicPartition
from aiokafka.admin import NewPartitions, RecordsToDelete

from streamcalc.formats.definitions.catalog import load_catalog
from streamcalc.formats.files.read_options import AS_WRITTEN
from streamcalc.formats.stored.journal import ENTRY
from streamcalc.formats.stored.parts import joined
from streamcalc.formats.stored.versions import STATE
from streamcalc.logs.embedded.embedded_log import EmbeddedLog
from streamcalc.logs.kafka.kafka_log import KafkaLog
from streamcalc.logs.topics import Prefixed
from streamcalc.run.recovery import following
from streamcalc.run.recovery.following import ShardFollower
from streamcalc.run.recovery.standby import kept_warm
from streamcalc.run.recovery.taking_over import recover
from streamcalc.run.rollouts.proposed import assign_shards, read_proposed
from streamcalc.run.settings import Settings
from tests.deploy.servers import Worker
from tests.support.either_log import embedded, kafka_when_long, on_kafka
from tests.support.live import by_index, in_session, line
from tests.support.processes import wait_for
from tests.support.scenario import MON, THU, TUE, WED, action, at, index, member, through, trade

PAIR = [member("A", 100, 10), member("B", 100, 10)]


class Follower:
    """A standby's follower of shard 0, in this process, which moves only when it is told to."""

    def __init__(self, live, indices):
        self.log = KafkaLog(live.place) if live.address else EmbeddedLog(live.place)
        self.settings = Settings(self.log, read_proposed(indices, AS_WRITTEN), "event")
        self.warm = self._new()

    def _new(self):
        return ShardFollower(self.log, 0, self.settings.proposed)

    def _reading(self, job):
        async def read():
            async with self.log.reader() as reader:
                return await job(reader)

        return asyncio.run(read())

    def catch_up(self):
        """The engine, which is another once a checkpoint has been loaded."""
        self._reading(self.warm.catch_up)
        return self.warm.followed.run.engine

    def takes_over_as_from_cold(self, owner=None):
        """The `owner` pauses, so that both find the same journal."""
        with ExitStack() as stack:
            if owner:
                owner.send_signal(signal.SIGSTOP)
                stack.callback(owner.send_signal, signal.SIGCONT)
            warm, cold = (self._recovered(follower) for follower in (self.warm, self._new()))
        assert _all_of(warm) == _all_of(cold)
        return warm

    def _recovered(self, follower):
        [assignment] = assign_shards(self.settings.proposed.catalog, self.log, 1)
        partitions = {self.log.topic(name): 1 for name in ("ticks", "fx", "events")}
        return self._reading(lambda reader: recover(self.settings, assignment, partitions, reader, follower))


def _all_of(recovered):
    run = recovered.run
    return vars(recovered) | {
        "run": (json.loads(bytes(joined(STATE.encode(run.engine.snapshot())))), run.places, run.started_at),
        "unrecorded": list(recovered.unrecorded.records()),
    }


def cut(live, ts, *ticks):
    if ticks:
        live.send("ticks", *ticks)
    live.heartbeat(ts)
    return live.last("PR", ts)


def close(live, day):
    """Returns once the checkpoint that follows is in the journal."""
    cut(live, at(day, "16:00"))
    wait_for(lambda: any(e["finished"] == str(day) and "checkpoint" in e for e in live.journal()))


@kafka_when_long
def test_it_passes_routine_checkpoints_loads_a_restatements_and_owes_the_ledger_only_the_rest(live, pair):
    owner = live.worker(pair.indices, "--partitions", 1)
    follower = Follower(live, pair.indices)
    engine = follower.catch_up()
    live.send("events", action("split", "B", TUE, new=2, held=1), action("split", "A", THU, new=5, held=1))
    cut(live, at(MON, "10:00"), trade(at(MON, "10:00"), "A", 110))
    assert follower.catch_up() is engine
    for day in (MON, TUE):
        close(live, day)
        assert follower.catch_up() is engine
        assert not list(follower.warm.followed.unrecorded.records())

    (fix := pair.folder / "fix.jsonl").write_text(line(trade(at(TUE, "10:00"), "A", 120)))
    live.do("restate", fix, "--from", TUE, "--who", "desk", "--why", "a missed trade", "--yes")
    assert follower.catch_up() is not engine
    assert len(follower.takes_over_as_from_cold(owner).revised) == 1

    engine = follower.catch_up()
    close(live, WED)
    assert follower.catch_up() is engine
    assert cut(live, at(THU, "10:00"))["level"] == 1100
    taken = follower.takes_over_as_from_cold(owner)
    assert taken.run.engine is engine and not taken.is_restated
    assert [family for family, _ in taken.unrecorded.records()] == ["demo"]  # Thursday's split


@embedded
def test_it_loads_each_checkpoint_that_its_own_steps_might_not_lead_to(live, pair, monkeypatch):
    owner = live.worker(pair.indices, "--partitions", 1)
    old = Follower(live, shutil.copytree(pair.indices, pair.folder / "before"))
    first = old.catch_up()
    close(live, MON)
    with monkeypatch.context() as patched:
        patched.setattr(following, "RELEASE", "a later one")
        assert (second := old.catch_up()) is not first
    close(live, TUE)
    close(live, WED)
    assert (third := old.catch_up()) is not second  # it was two checkpoints behind

    live.stop(owner)
    owner = live.worker(pair.add(members=PAIR, index=[index("PR")], schedule={"until": time(10, 1)}).indices)
    assert (fourth := old.catch_up()) is not third
    close(live, THU)
    assert old.catch_up() is not fourth  # its files are no longer those in force
    assert list(old.takes_over_as_from_cold(owner).refused) == ["demo"]


@pytest.mark.long
@embedded
def test_a_journal_that_was_made_anew_is_not_taken_for_the_one_that_it_followed(live, pair, caplog):
    def begin(price, clock):
        owner = live.worker(pair.indices, "--partitions", 1)
        cut(live, at(MON, clock), trade(at(MON, "10:00"), "A", price))
        live.stop(owner)

    begin(110, "10:00")
    (follower := Follower(live, pair.indices)).catch_up()
    entries = len(live.journal())
    shutil.rmtree(live.path)
    begin(120, "10:01")
    follower.takes_over_as_from_cold()
    assert f"no longer has entry {entries}; starting again from its last checkpoint" in caplog.text


def test_a_standby_keeps_warm_the_shards_that_fit(scenario):
    for shard, size in enumerate((3, 4, 1)):
        scenario.add(f"f{shard}", PAIR, shard=shard, index=[index(f"I{shard}-{n}") for n in range(size)])
    log = type("Named", (Prefixed,), {"topic": lambda _, name: name})()
    shards = assign_shards(load_catalog(scenario.indices), log, 3)
    assert [kept_warm(shards, most) for most in (0, 1, 4, 7, 8)] == [[], [0], [0, 2], [0, 1], [0, 1, 2]]


def warm_standby(live, indices, *flags, **settings):
    standby = live.worker(indices, *flags, **settings)
    live.logged(standby, "warm, and following")
    return standby


@on_kafka
def test_a_standby_says_how_far_behind_it_is_publishes_nothing_and_takes_over_warm(live, pair, tmp_path):
    owner, seen = live.worker(pair.indices, "--partitions", 1), Worker(tmp_path)
    standby = warm_standby(live, pair.indices, "--http", f"127.0.0.1:{seen.port}")
    cut(live, at(MON, "10:00"), trade(at(MON, "10:00"), "A", 110))
    wait_for(lambda: seen.get("/readyz") == (200, "ready"))
    wait_for(lambda: seen.samples()["streamcalc_standby_behind_seconds", "0"] < 1)
    live.stop(owner)
    cut(live, at(MON, "10:01"), trade(at(MON, "10:01"), "B", 120))
    assert [(r["seq"], r["level"]) for r in live.records(2)] == [(1, 1050), (2, 1150)]
    assert "taking over, warm" in standby.log.read_text()
    assert ("streamcalc_standby_behind_seconds", "0") not in seen.samples()


@pytest.mark.long
@on_kafka
def test_a_standby_stops_when_it_is_told_to_and_leaves_the_owner_alone(live, pair):
    owner = live.worker(pair.indices, "--partitions", 1)
    live.stop(warm_standby(live, pair.indices))
    assert cut(live, at(MON, "10:00"))["seq"] == 1
    assert owner.log.read_text().count("calculating") == 1


@pytest.mark.long
@on_kafka
def test_an_entry_that_is_never_committed_is_never_taken(live, pair):
    live.stop(live.worker(pair.indices, "--partitions", 1))
    engine = (follower := Follower(live, pair.indices)).catch_up()
    last = follower.warm.followed.last
    forged = ENTRY.encode(last.entry).replace(b'"number":1', b'"number":2')

    async def leave_open():
        async with live.place.producer(transactional_id=follower.log.topic("shard-0")) as producer:
            await producer.begin_transaction()
            await producer.send_and_wait(follower.log.topic("journal"), forged, partition=0)
            assert await asyncio.to_thread(follower.catch_up) is engine
            async with follower.log.committer(0):
                pass

    asyncio.run(leave_open())
    taken = follower.takes_over_as_from_cold()
    assert taken.last == last and taken.run.engine is engine and taken.journal_end > last.offset + 2


@pytest.mark.long
@on_kafka
@pytest.mark.parametrize("topic", ["ticks", "journal"])
def test_what_retention_takes_from_under_it_costs_only_a_cold_recovery(live, pair, caplog, topic):
    owner = live.worker(pair.indices, "--partitions", 1)
    (follower := Follower(live, pair.indices)).catch_up()
    live.send("ticks", trade(at(MON, "10:00"), "A", 110))
    close(live, MON)
    trimmed = {TopicPartition(f"{live.prefix}.{topic}", 0): RecordsToDelete(1)}
    live.administer(lambda admin: admin.delete_records(trimmed))
    follower.takes_over_as_from_cold(owner)
    assert "no longer has" in caplog.text and "starting again from its last checkpoint" in caplog.text


@pytest.mark.long
@on_kafka
def test_a_standby_that_cannot_follow_says_so_and_is_not_ready_until_it_can(live, pair, tmp_path):
    live.worker(pair.indices, "--partitions", 1)
    trimmed = {TopicPartition(f"{live.prefix}.checkpoints", 0): RecordsToDelete(1)}
    live.administer(lambda admin: admin.delete_records(trimmed))
    standby = live.worker(pair.indices, "--http", f"127.0.0.1:{(seen := Worker(tmp_path)).port}")
    live.logged(standby, "was lost to retention; a takeover would begin from its last checkpoint")
    assert seen.get("/readyz") == (503, "shard 0 is not caught up")
    close(live, MON)
    wait_for(lambda: seen.get("/readyz") == (200, "ready"))


@pytest.mark.long
@on_kafka
def test_under_the_wall_clock_a_kill_loses_no_cut(live, tmp_path):
    scenario, _ = in_session(tmp_path, 600)
    owner = live.worker(scenario.indices, "--partitions", 1, "--checkpoint-every", 2, clock="wall")
    standby = warm_standby(live, scenario.indices, clock="wall")
    for price, level in ((110, 1050), (120, 1100)):
        live.send("ticks", trade(live.records(1)[-1]["ts"], "A", price))
        live.after_next_cuts("PR", level)
        owner.kill()
    seqs = [record["seq"] for record in live.records(1)]
    assert seqs == list(range(1, len(seqs) + 1)) and "taking over, warm" in standby.log.read_text()
    assert "ok: " in live.command("audit").stdout


@pytest.mark.long
@on_kafka
@pytest.mark.parametrize("shards", [1, 2])
def test_owners_that_are_killed_or_hang_leave_the_levels_of_a_replay(live, scenario, shards):
    draw, days = random.Random(shards), (MON, TUE, WED, THU)
    for shard in range(shards):
        scenario.add(
            f"f{shard}", PAIR, shard=shard, index=[index(f"PR{shard}"), index(f"TR{shard}", "gross")]
        )
    actions = [action("split", "B", TUE, new=2, held=1), action("dividend", "A", WED, amount=3)]
    stretches = [
        [trade(ts - timedelta(seconds=1), symbol, draw.randint(97, 103) / share) for symbol, share in held]
        + [{"type": "heartbeat", "ts": ts}]
        for day in days
        for held in [(("A", 1), ("B", 1 if day == MON else 2))]
        for ts in (at(day, "10:00"), at(day, "10:01"), at(day, "16:00"))
    ]
    expected = scenario.run(actions, stretches).lines
    flags = "--partitions", 1, "--shards", shards, "--checkpoint-every", 2
    workers = [live.worker(scenario.indices, *flags) for _ in range(shards)]
    live.send("events", *actions)
    for n, (*ticks, heartbeat) in enumerate(stretches):
        if n % 4 == 0:
            workers.append(standby := warm_standby(live, scenario.indices, *flags))
        live.send("ticks", *ticks)
        live.heartbeat(heartbeat["ts"])
        if n % 4 == 2:
            workers.pop(0).send_signal(signal.SIGSTOP if n == 6 else signal.SIGKILL)
            live.logged(standby, "taking over, warm")
        else:
            live.last("PR0", heartbeat["ts"])
    assert by_index(live.lines(len(expected))) == by_index(expected)
    assert live.command("audit").stdout.count(f"ok: {len(expected) // shards} records") == shards


@pytest.mark.long
@embedded
def test_past_closes_that_a_later_worker_has_told_are_not_told_again(live, scenario):
    scenario.add(members=PAIR, index=[index("PR")], start={"history": "past.csv"})
    (scenario.indices / "past.csv").write_text(
        "date,index,level,status,currency,backtested\n2024-01-04,PR,990,firm,INR,true\n"
    )
    state = scenario.run(through(MON)).state(MON)
    live.stop(live.worker(scenario.indices, "--partitions", 1, "--state", state))  # which reads no history
    (follower := Follower(live, scenario.indices)).catch_up()
    assert follower.warm.followed.checkpoint.past_told == []
    live.stop(live.worker(scenario.indices))
    assert follower.takes_over_as_from_cold().past_told == ["demo"]


@pytest.mark.long
@on_kafka
def test_a_standby_ends_if_the_count_of_shards_is_no_longer_its_own(live, pair):
    live.worker(pair.indices, "--partitions", 1)
    standby = warm_standby(live, pair.indices)
    live.administer(lambda admin: admin.create_partitions({f"{live.prefix}.journal": NewPartitions(2)}))
    assert standby.wait(60) == 2
    assert "journal has 2 partitions, but there are 1 shards" in standby.log.read_text()


@pytest.mark.long
@embedded
def test_a_stored_definition_gives_way_only_to_one_that_is_written_alike(live, scenario):
    def define(level):
        scenario.add("same", PAIR, index=[index("A")]).add("equal", PAIR, index=[index("B", level=level)])

    define(1000)
    live.stop(live.worker(scenario.indices, "--partitions", 1))
    define(1000.0)
    follower = Follower(live, scenario.indices)
    ours, restored = follower.settings.proposed.catalog.families, follower.catch_up().catalog.families
    assert restored["same"] is ours["same"] and str(restored["equal"].index[0].level) == "1000"
