"""Members, adjustments and attribution under /v1, from what a replay published. All data is synthetic."""

from decimal import Decimal

import pytest

from streamcalc.history.ledger import ledger_lines
from tests.support.deriving import add_derived, derived, twice
from tests.support.records import directory
from tests.support.scenario import MON, TUE, action, closes, index, member, through
from tests.support.served_history import clients_file, served


@pytest.fixture
async def api(tmp_path, scenario):
    """P is worth 10 A and 20 B over 2. B splits on Tuesday, when A pays 1. ann may not see P."""
    scenario.add("p", [member("A", 100, 10), member("B", 50, 20)], index=[index("P")])
    add_derived(scenario, "c", twice("C", "P"), derived("D", "dividend_points", parent="P", level=0))
    run = scenario.run(
        action("split", "B", TUE, new=2, held=1),
        action("dividend", "A", TUE, amount=1),
        closes(MON, A=110, B=50),
        closes(TUE, A=120, B=24),
        through(TUE),
    )
    async with served(tmp_path, "desk", clients_file(tmp_path / "clients.toml", ann=["C", "D"])) as server:
        server.publish(directory("P", family="p"), *(directory(i, family="c", parents=["P"]) for i in "CD"))
        server.publish(*(run.out / "levels.jsonl").read_bytes().splitlines(), *ledger_lines(run.out))
        yield server


async def cells(api, path, *names, token="desk"):
    rows = await api.rows(f"/v1/indices/{path}&limit=1", token)
    return [tuple(row[name] for name in names) for row in rows]


async def test_members_and_adjustments(api):
    held = "symbol", "price", "shares"
    assert await cells(api, f"P/members?date={MON}", *held) == [("A", 110, 10), ("B", 50, 20)]
    assert await cells(api, "P/members?", *held) == [("A", 120, 10), ("B", 24, 40)]
    assert await cells(api, "P/members?date=2024-01-07", *held) == []
    assert ("B", "shares", 20, 40) in await cells(api, "P/adjustments?", "symbol", "field", "before", "after")
    assert await cells(api, f"P/adjustments?to={MON}", "symbol") == []


async def test_attribution_as_pages_and_as_csv(api):
    assert await cells(api, "P/attribution?", "symbol", "points") == [("A", 100), ("B", -20)]
    table = await api.get(f"/v1/indices/P/attribution?from={MON}&to={TUE}&format=csv", "desk")
    assert table.text == "symbol,source,points\nA,price,50.000000\nB,price,-20.000000\n"


async def test_a_parent_that_a_client_may_not_see_is_withheld_and_the_points_still_add_up(api):
    assert await cells(api, "C/members?", "symbol") == [("P",)]
    assert await cells(api, "C/members?", "symbol", token="ann-token") == []
    for own, start in (("C", 1000), ("D", 0)):
        rows = await cells(api, f"{own}/attribution?", "symbol", "points", token="ann-token")
        [(level,)] = await cells(api, f"{own}/closes?from={TUE}", "level", token="ann-token")
        assert {symbol for symbol, _ in rows} - {"(rounding)"} == {"(withheld)"}
        assert sum(points for _, points in rows) == level - Decimal(start) != 0
