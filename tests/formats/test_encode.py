"""Levels are written with all their decimals, whatever else is in their cut."""

import json

from tests.support.scenario import MON, at, index, member, through, trade


def test_each_index_of_a_cut_has_its_own_decimals(scenario):
    levels = {0: "101", 1: "101.0", 3: "101.010", 12: "101.010000000000"}
    for places in levels:
        scenario.add(
            f"f{places}", [member("A", 100, 1)], decimals=places, index=[index(f"I{places}", level=100)]
        )
    run = scenario.run(trade(at(MON, "09:59"), "A", 101.01), through(MON))
    records = [json.loads(line, parse_float=str, parse_int=str) for line in run.lines]
    assert len(records) == 16
    for record in records:
        level = levels[int(record["index"][1:])]
        assert record["level"] == level
        if record["type"] == "close":
            assert [record["open"], record["high"], record["low"]] == [level] * 3
            assert record["previous_close"] == level.replace("101", "100").replace(".01", ".00")
