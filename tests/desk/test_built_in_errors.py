"""`status` gives the commands that end a built-in error, and they do, against a real worker."""

import shlex

import pytest

from tests.support.either_log import kafka_when_long
from tests.support.live import line
from tests.support.scenario import MON, TUE, WED, at, close, closes, index, member, rebalance


@kafka_when_long
@pytest.mark.parametrize(("verb", "level"), [("restate", 1000), ("confirm", 2000)])
def test_status_gives_what_ends_the_error_of_a_leaver_on_another_shard(live, scenario, tmp_path, verb, level):
    lax = {"silence_seconds": 0, "coverage": 0}
    scenario.add("other", [member("A", 100, 10)], shard=0, index=[index("OTHER")], checks=lax)
    scenario.add(
        "demo", [member("A", 100, 10), member("B", 100, 10)], shard=1, index=[index("PR")], checks=lax
    )
    live.worker(scenario.indices, "--shards", 2, "--partitions", 1)
    live.send("events", rebalance(MON, [member("A", 100, 10)]))
    live.send("ticks", *closes(MON, A=100, B=300), *closes(TUE, A=100))
    live.heartbeat(at(TUE, "16:00"))
    assert live.last("PR", at(TUE, "16:00"))["status"] == "indicative"

    def built_in(status):
        return [each for each in status["attention"] if each["cause"] == "built_in"]

    [concern] = built_in(live.status_once(built_in))
    commands = {words[1]: words[1:] for words in (shlex.split(r["command"]) for r in concern["remedies"])}
    (fix := tmp_path / "corrections.jsonl").write_text(line(close(at(MON, "15:30"), "B", MON, 100)))
    live.do(*(fix if word == fix.name else word for word in commands[verb]), "--who", "asha", "--yes")

    live.send("ticks", *closes(WED, A=100))
    live.heartbeat(at(WED, "16:00"))
    last = live.last("PR", at(WED, "16:00"))
    assert (last["level"], last["status"], live.read("rejects")) == (level, "firm", [])
    assert "ok: " in live.do("audit")
