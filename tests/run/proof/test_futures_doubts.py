"""A contract's rejected trade, from a file through the log to an audit and a restatement."""

import json

import pytest

from tests.support.either_log import kafka_when_long
from tests.support.live import by_index, line
from tests.support.rolling import DAYS, EVE, ROLL, H, closing_verdicts, define, market
from tests.support.scenario import at, settlement, through, trade


@pytest.mark.parametrize(
    ("correction", "level"),
    [(trade(at(EVE, "10:18"), H, 110), 1010), (settlement(at(EVE, "15:00"), H, EVE, 95), 950)],
    ids=["trade", "settlement"],
)
@kafka_when_long
def test_a_rejected_trade_is_doubted_as_in_replay_until_it_is_restated(live, scenario, correction, level):
    replayed = define(scenario).run(market({(EVE, H): [100] * 9 + [-5]}, DAYS[:4]), through(ROLL))
    assert closing_verdicts(replayed) == "FFii"
    live.worker(scenario.indices, "--partitions", 1)
    live.command("feed", scenario.data)
    assert by_index(live.lines(len(replayed.lines))) == by_index(replayed.lines)
    assert len(live.lines(1, "rejects")) == 1 and "ok: " in live.command("audit").stdout
    shown = live.command("explain", "ER", "--at", at(EVE, "17:00").isoformat()).stdout
    assert "had 1 trade rejected" in shown and "2024-03-11T04:48:00Z rejected" in " ".join(shown.split())

    (path := live.folder / "corrections.jsonl").write_text(line(correction) + "\n")
    live.command("restate", path, "--from", EVE, "--who", "desk", "--why", "bad trade", "--yes")
    revised = map(json.loads, live.lines(len(replayed.lines) + 2)[-2:])
    assert [(record["level"], record["status"]) for record in revised] == [(level, "firm")] * 2
