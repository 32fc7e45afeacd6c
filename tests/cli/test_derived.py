"""`explain`, `schedule` and `check` on derived families, and what is due for them. All data is synthetic."""

import re
from datetime import timedelta
from decimal import Decimal
from fractions import Fraction

import pytest
from typer.testing import CliRunner

from streamcalc.cli.app import app
from streamcalc.core.groups.needs import Need
from streamcalc.feeds.needs.from_definitions import needs_at_start
from tests.desk.test_due import Watched, commands
from tests.support.deriving import add_derived, add_parent, derived, overnight, twice
from tests.support.scenario import MON, START, TUE, action, at, closes, fixing, index, member, through

TARGET = {"target": 10, "start_volatility": 20, "max_exposure": 1.5, "lambdas": [0.94], "funding": "total"}
HEDGE = {"currencies": {"USD": 1}, "fixing": "S", "forward": "F"}
KINDS = [
    derived("INVERSE", "leveraged", parent="P", factor=-2, rate="ON", borrow=0.5),
    derived("EXCESS", "excess_return", parent="P", rate="ON"),
    derived("LESS", "decrement", parent="P", points=50),
    derived("TARGET", "volatility_target", parent="P", rate="ON", **TARGET),
    derived("MIX", "blend", parts={"P": 1.3, "LESS": -0.3}, rebalance="quarterly"),
    derived("HEDGED", "hedged", parent="P", **HEDGE),
    derived("POINTS", "dividend_points", parent="P", resets={"months": [3], "day": "last thursday"}),
]


def said(*args):
    result = CliRunner().invoke(app, list(map(str, args)))
    return result.stdout if result.exit_code == 0 else f"refused: {result.exception}"


@pytest.fixture
def kinds(scenario):
    return add_derived(add_parent(scenario, "p"), "d", *KINDS)


@pytest.mark.parametrize("name", [each["id"] for each in KINDS])
def test_the_formula_that_explain_writes_in_figures_comes_to_the_published_level(kinds, name):
    fixings = [
        fixing(at(day, "15:00"), "INRUSD", day, value + n * Decimal("0.0001"), name=each)
        for n, day in enumerate((START, MON))
        for each, value in (("S", Decimal("0.012")), ("F", Decimal("0.0119")))
    ]
    dividends = [action("dividend", symbol, MON, amount=2) for symbol in "AB"]
    run = kinds.run(overnight(at(START, "17:00"), START, -0.4), fixings, dividends, closes(MON, A=110, B=97))
    shown = said("explain", name, kinds.data, "--at", at(MON, "16:00").isoformat())
    [figures] = re.findall(r"^      = ([-+*/(). \d]+)$", shown, re.MULTILINE)
    level = eval(re.sub(r"[\d.]+", r"Fraction('\g<0>')", figures), {"Fraction": Fraction})
    assert run.close(name, MON) != 1000 and abs(level - Fraction(run.close(name, MON))) <= Fraction(1, 200)
    assert abs(level - Fraction(re.search(r"before rounding: (\S+)", shown)[1])) < 1e-12


def test_schedule_lists_the_resets_on_the_parents_calendar(kinds):
    path = kinds.indices / "d.toml"
    path.write_text(re.sub(r"schedule = .*\n", "", path.read_text()))
    rows = [line.split() for line in said("schedule", path, "--year", 2024).splitlines()[1:]]
    assert [day for day, name, _ in rows if name == "MIX"] == [
        "2024-03-29",
        "2024-06-28",
        "2024-09-30",
        "2024-12-31",
    ]
    assert [day for day, name, _ in rows if name == "POINTS"] == ["2024-03-28"] and len(rows) == 4 + 1 + 12
    add_derived(kinds, "d", twice("C", "P"))
    assert "No index of d has reset days" in said("schedule", path, "--year", 2024)


def test_check_tries_a_count_of_shards(kinds):
    add_derived(add_parent(kinds, "p", shard=1), "d", *KINDS, shard=0)
    assert "ok: " in said("check", kinds.indices)
    assert "set `shard = 1` at the top of d.toml" in said("check", kinds.indices, "--shards", 2)


@pytest.mark.parametrize(("age", "needs_person"), [(1, False), (7, False), (8, True), (None, True)])
def test_a_rate_is_due_and_needs_a_person_once_the_last_is_too_old(scenario, age, needs_person):
    add_derived(add_parent(scenario, "p"), "c", twice("C", "P", rate="ON"))
    old = [overnight(at(START, "17:00"), START - timedelta(age), 7)] if age else []
    run = Watched(scenario, old, overnight(at(MON, "11:00"), START, 7))
    [due] = run.at(at(MON, "09:00"))
    assert (due.kind, due.day, due.deadline, due.needs_person) == (
        "rate",
        START,
        at(MON, "10:00"),
        needs_person,
    )
    assert run.at(at(MON, "11:00")) == []


def test_an_outside_parents_close_is_due_from_the_last_cut_and_feeds_ask_for_it(scenario):
    outside = {"start": {"prices": {"OUT": 50}}, "checks": {"official_closes": True}}
    add_derived(scenario, "o", twice("O", "OUT"), **outside)
    run = Watched(scenario, closes(MON, OUT=51), through(TUE))
    assert run.at(at(MON, "10:01")) == []
    [due] = run.at(at(MON, "10:02"))
    assert due.what.endswith("awaited: OUT") and commands(due) == ["streamcalc send CLOSES --live live"]
    assert run.at(at(MON, "15:30")) == [] and run.urgent(at(TUE, "16:00")) == [("no_official_close", TUE)]
    assert list(needs_at_start(run.engine.catalog, ["o"], None)) == [Need("OUT", "parent")]
    assert run.engine.group_of["o"].needs() == [Need("OUT", "parent")]


def test_waiting_for_a_parent_that_closes_later_needs_nobody(scenario):
    scenario.add("p", [member("A", 100, 10)], index=[index("P")])
    add_derived(scenario, "c", twice("C", "P"), schedule={"close": at(MON, "15:00").time()})
    run = Watched(scenario, closes(MON, A=101))
    assert run.at(at(MON, "15:10")) == [] and run.engine.group_of["c"].unsettled == MON
