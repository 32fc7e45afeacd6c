"""What vendors and clients get beside the levels: members, coming actions and files."""

import os
from decimal import ROUND_HALF_UP, Decimal
from pathlib import Path

import pytest

from streamcalc.core.engine import Engine
from streamcalc.formats.definitions.catalog import load_catalog
from streamcalc.publish.status import feed as status_feed
from streamcalc.publish.status.feed import StatusFeed
from tests.run.test_vendors import validator
from tests.support.broker import write_topic
from tests.support.processes import wait_for
from tests.support.scenario import MON, TUE, WED, action, at, closes, fx, index, member, rebalance, trade

MEMBERS = [
    member("A", 100, "01000", free_float=".35"),
    member("B", 250, 700, cap_factor=0.8),
    member("C", 12, 90, exchange="XNYS", currency="USD", country="US"),
]


def replicated(basket, prices, in_rupees):
    """As docs/reference/records.md says."""

    def converted(amount, currency):
        return amount * in_rupees[currency] / in_rupees[basket["currency"]]

    worth = sum(
        converted(
            prices.get(m["symbol"], m["price"]) * m["shares"] * m["free_float"] * m["cap_factor"],
            m["currency"],
        )
        for m in basket["members"]
    )
    cash = sum(converted(amount, currency) for currency, amount in basket["cash"].items())
    return ((worth + cash) / basket["divisor"]).quantize(Decimal(10) ** -basket["decimals"], ROUND_HALF_UP)


def test_levels_are_rebuilt_from_the_vendors_topics_and_prices_alone(live, scenario):
    start = {"fx": {"USDINR": 80}}
    scenario.add(
        "cap", MEMBERS, start=start, dividends="points", index=[index("PR"), index("GTR", "gross", "USD")]
    )
    scenario.add("fixed", MEMBERS, start=start, method="shares", decimals=4, index=[index("X", "gross")])
    scenario.add_futures("futures")
    ticks = {"A": Decimal("51.35"), "FH24": Decimal("103.5")}  # B has not traded ex, and C has not traded
    worker = live.worker(scenario.indices, "--partitions", 1)
    announced = [
        action("split", "A", TUE, new=2, held=1),
        action("dividend", "B", TUE, amount=7),
        action("dividend", "D", WED, amount=1),
        rebalance(TUE, [member("A", 50, 10), member("D", 9, 10)], "cap"),
    ]
    live.send("events", *announced)
    live.send("ticks", trade(at(MON, "10:01"), "FH24", 102), *closes(MON, A=101, B=255))
    live.send("ticks", *(trade(at(TUE, "10:00"), symbol, str(price)) for symbol, price in ticks.items()))
    live.send("fx", fx(at(TUE, "10:00"), "USDINR", 81.5))
    live.heartbeat(at(TUE, "10:00"))
    wait_for(lambda: {each["date"] for each in live.table("members").values()} == {str(TUE)})

    baskets = live.table("members")
    assert baskets.keys() == {"PR", "GTR", "X", "ER"} and baskets["GTR"]["cash"]
    for name, basket in baskets.items():
        level = live.last(name, at(TUE, "10:00"))["level"]
        assert replicated(basket, ticks, {"INR": 1, "USD": Decimal("81.5")}) == level != 1000

    wait_for(lambda: [a["id"] for a in live.table("actions")["PR"]["actions"]] == ["dividend-D"])
    coming = live.table("actions")
    assert [m["symbol"] for m in coming["PR"]["rebalances"][0]["members"]] == ["A", "D"]
    assert coming["X"]["actions"] == coming["X"]["rebalances"] == []
    for topic in ("members", "actions", "history"):
        for record in live.records(1, topic):
            validator(topic).validate(record)

    # A worker that has lost the shard, and does not know it, writes an old record over ours.
    if live.address:
        write_topic(live.address, f"{live.prefix}.members", [b'PR {"old": true}'], 0, "-K", " ")
        wait_for(lambda: live.table("members")["PR"].get("members") == baskets["PR"]["members"])

    live.stop(worker)
    (scenario.indices / "fixed.toml").unlink()
    live.worker(scenario.indices, "--retire", "fixed")
    wait_for(lambda: live.table("members").keys() == live.table("actions").keys() == {"PR", "GTR", "ER"})


@pytest.mark.skipif(not Path("/dev/full").exists(), reason="there is no /dev/full")
def test_files_that_find_no_room_are_named_and_the_levels_go_on(live, pair, tmp_path):
    folder = tmp_path / "files"
    (folder / ".partial-shard-0").mkdir(parents=True)
    (folder / ".partial-shard-0/0").symlink_to("/dev/full")
    worker = live.worker(pair.indices, "--partitions", 1, "--files", folder)
    live.send("ticks", trade(at(MON, "10:00"), "A", 110), *closes(MON, A=111, B=99))
    live.heartbeat(at(MON, "16:00"))
    live.logged(worker, f"{folder}: cannot be written: No space left on device")
    assert live.records(4)[-1]["type"] == "close"
    live.stop(worker)


def test_files_follow_the_commit_and_are_written_again_after_a_crash(live, pair, tmp_path):
    """The first worker blocks on its first file, which is a pipe that nobody reads."""
    folder, events = tmp_path / "files", [trade(at(MON, "10:00"), "A", 110), *closes(MON, A=111, B=99)]
    (folder / ".partial-shard-0").mkdir(parents=True)
    os.mkfifo(folder / ".partial-shard-0/1")
    worker = live.worker(pair.indices, "--partitions", 1, "--files", folder)
    live.send("ticks", *events)
    live.heartbeat(at(MON, "16:00"))
    assert live.records(4)[-1]["type"] == "close"
    wait_for((folder / ".partial-shard-0/0").exists)
    worker.kill()
    assert not list(folder.rglob("*.csv"))

    (folder / ".partial-shard-0/1").unlink()
    live.worker(pair.indices, "--files", folder)
    expected = pair.run(events).out

    def files(root):
        return {path.relative_to(root): path.read_bytes() for path in root.glob("days/*/*")}

    assert len(files(folder)) == 4 and files(folder) == files(expected)
    assert [path.name for path in folder.iterdir()] == ["days"]


def test_many_indices_are_described_a_slice_at_a_time_and_only_once(scenario, monkeypatch):
    for n in range(30):
        scenario.add(f"f{n}", [member(f"S{m}", 100, 10) for m in range(20)], index=[index(f"I{n}")])
    monkeypatch.setattr(status_feed, "_SLICE_BYTES", 10_000)
    described = StatusFeed(Engine(load_catalog(scenario.indices)), "event")
    slices = [[b for b in described.due() if b.kind != "desk"] for _ in range(40)]
    assert max(sum(len(brief.payload) for brief in own) for own in slices) < 15_000 and not slices[-1]
    written = [(brief.kind, brief.key) for own in slices for brief in own]
    assert sorted(written) == sorted((kind, f"I{n}") for kind in ("members", "actions") for n in range(30))
