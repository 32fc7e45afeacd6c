"""Each mistake in a derived family's definition is named, with its key."""

import re
from datetime import time

import pytest

from streamcalc.core.errors import InputError
from streamcalc.formats.definitions.catalog import load_catalog, read_catalog
from streamcalc.formats.definitions.warnings import warnings_of
from streamcalc.formats.files.read_options import AS_WRITTEN
from tests.support.chained import add_derived, derived
from tests.support.scenario import MON, START, index
from tests.support.worked import PAIR

RISK = {"target": 10, "start_volatility": 15, "max_exposure": 1.5, "lambdas": [0.94]}


def problems(scenario):
    with pytest.raises(InputError) as raised:
        load_catalog(scenario.indices)
    return str(raised.value)


def without_schedule(scenario, name="d"):
    path = scenario.indices / f"{name}.toml"
    path.write_text(re.sub(r"schedule = .*\n", "", path.read_text()))
    return scenario


@pytest.mark.parametrize(
    ("definition", "words"),
    [
        (derived("D", percent=5), "index[1].percent: is no key of kind leveraged"),
        (derived("D", factor=None), "index[1].factor: is missing"),
        (derived("D", kind=None), "index[1].kind: is missing"),
        (derived("D", level=0), "index[1].level: must be a positive number"),
        (derived("D", reset=25), "index[1].reset: must be a fraction"),
        (derived("D", rate=0.05), "index[1].rate: must be the name of a rate"),
        (derived("D", spread=0.5), "index[1].spread: is added to a rate"),
        (derived("D", factor=-1, borrow=-1), "index[1].borrow: must be a percent"),
        (derived("D", "decrement", percent=0.05), "not a fraction: 5 for 5%"),
        (derived("D", "decrement", percent=5, points=50), "either percent or points"),
        (derived("D", "volatility_target", **RISK | {"target": 0.1}), "target: must be a percent"),
        (derived("D", "volatility_target", **RISK | {"max_exposure": 150}), "1.5 for 150%"),
        (derived("D", "volatility_target", **RISK | {"lambdas": []}), "lambdas: must not be empty"),
        (derived("D", "volatility_target", **RISK, rate="ON"), "funding: is needed"),
        (derived("D", "blend", None, parts={"PR": 70, "NTR": 30}), "0.7 for 70%"),
        (derived("D", "dividend_points"), "P is not one of our indices of shares"),
        (derived("D", parent="GRT"), "GRT is not one of our indices, and is not in start.prices"),
        (derived("D", parent="PR", currency="USD"), "PR is in INR, so the currency of D cannot be USD"),
        (derived("D", parent="D"), "in a circle: D -> D"),
    ],
)
def test_a_mistake_is_named(pair, definition, words):
    assert words in problems(add_derived(pair, definition))


def test_a_derived_key_is_refused_in_another_method(scenario):
    scenario.add(members=PAIR, index=[index("PR") | {"factor": 2}])
    assert "index[1].factor: is for method derived only" in problems(scenario)


def test_files_that_need_each_other_are_a_circle(pair):
    add_derived(pair, derived("A1", parent="PR"), derived("A2", parent="B1"), name="a")
    add_derived(pair, derived("B1", parent="A1"), name="b")
    assert "these files need each other" in problems(pair)


def test_a_child_falls_with_its_parent_and_others_stand(pair):
    add_derived(pair, derived("BAD", parent="NONE"), name="bad")
    add_derived(pair, derived("CHILD", parent="BAD"), name="child")
    add_derived(pair, derived("GOOD", parent="PR"), name="good")
    catalog, found = read_catalog(pair.indices, AS_WRITTEN)
    assert (list(catalog.families), sorted(found)) == (["demo", "good"], ["bad", "child"])


def test_the_schedule_is_the_parents_through_any_number_of_files(pair):
    without_schedule(add_derived(pair, derived("TWO", parent="PR"), name="z"), "z")
    families = load_catalog(
        without_schedule(add_derived(pair, derived("FOUR", parent="TWO"))).indices
    ).families
    assert families["d"].schedule == families["z"].schedule == families["demo"].schedule


def test_a_schedule_that_cannot_be_inferred(pair):
    assert "is needed since P is not ours" in problems(without_schedule(add_derived(pair, derived("D"))))
    pair.add("other", PAIR, index=[index("O")], schedule={"every": 30})
    without_schedule(add_derived(pair, derived("D", parent="PR"), derived("E", parent="O")))
    assert "its parents' differ, in demo.toml and other.toml" in problems(pair)


def test_a_parent_must_start_first_and_close_before_the_next_open(scenario):
    scenario.add(members=PAIR, start={"date": MON})
    assert f"PR starts on {MON}" in problems(add_derived(scenario, derived("D", parent="PR")))
    scenario.add(members=PAIR, schedule={"timezone": "America/Los_Angeles", "close": time(23)})
    assert "next day would have opened" in problems(scenario)


def test_a_start_price_for_our_own_index_is_refused(pair):
    add_derived(pair, derived("D", parent="PR"), prices={"PR": 1000})
    assert "start.prices.PR: is one of our indices" in problems(pair)


def test_a_borrow_that_looks_like_a_fraction_is_warned_of(scenario):
    catalog = load_catalog(add_derived(scenario, derived("D", factor=-1, borrow=0.012)).indices)
    assert "borrow is a percent, not a fraction" in "\n".join(warnings_of(catalog, START))
