"""`confirm` takes a family's name, and ends its missed review, against a real worker."""

from tests.support.either_log import kafka_when_long
from tests.support.scenario import MON, TUE, WED, at, closes, index, member


@kafka_when_long
def test_a_missed_review_outlasts_a_restart_and_ends_with_a_confirm(live, scenario):
    review = {"rulebook": "custom", "months": [1], "effective": "second monday"}
    scenario.add("other", [member("A", 100, 10)], shard=0, index=[index("OTHER")])
    scenario.add("demo", [member("A", 100, 10)], shard=1, index=[index("PR")], review=review)
    options = scenario.indices, "--shards", 2, "--partitions", 1
    worker = live.worker(*options)
    live.send("ticks", *closes(MON, A=100))
    live.heartbeat(at(TUE, "10:00"))
    live.last("PR", at(TUE, "10:00"))
    live.stop(worker)
    live.worker(*options)
    live.send("ticks", *closes(TUE, A=100))
    live.heartbeat(at(TUE, "16:00"))
    assert [live.last(name, at(TUE, "16:00"))["status"] for name in ("OTHER", "PR")] == ["firm", "indicative"]
    live.status_once(lambda status: "missed_review" in (each["cause"] for each in status["attention"]))

    assert "the nearest: demo" in live.do("confirm", "demoo", "--why", "skipped", "--yes", status=2)
    live.do("confirm", "demo", "--why", "skipped", "--who", "asha", "--yes")
    live.send("ticks", *closes(WED, A=100))
    live.heartbeat(at(WED, "16:00"))
    assert (live.last("PR", at(WED, "16:00"))["status"], live.read("rejects")) == ("firm", [])
    assert sum(b'"missed_review"' in line for line in live.read("levels")) == 1
    assert "ok: " in live.do("audit")
