"""The record of a built-in error, here one that a review declares: its words, its ending and its storage."""

from tests.support.scenario import (
    MON,
    THU,
    TUE,
    WED,
    Scenario,
    at,
    closes,
    member,
    operator,
    rebalance,
    through,
)

MEMBERS = [member("A", 100, 10), member("B", 100, 10)]
PRICES = [*(closes(day, A=100, B=100) for day in (MON, TUE, WED, THU)), through(THU)]


def reviewed(weight=0.2):
    doubt = {"symbol": "OUT", "date": MON, "reason": "OUT jumped from 50 to 5", "weight": weight}
    return rebalance(MON, MEMBERS, doubts=[doubt])


def statuses(run):
    return [record["status"] for record in run.of("PR", "close")]


def test_the_reason_says_what_was_built_in_on_which_day_and_how_large_it_is(tmp_path):
    run = Scenario(tmp_path).add(members=MEMBERS).run(reviewed(), PRICES)
    assert statuses(run) == ["firm", "indicative", "indicative", "indicative"]
    assert run.of("PR", "close", THU)[0]["reason"] == (
        "an error may be built in by the weights of rebalance review-2024-01-08: on 2024-01-08, "
        "OUT jumped from 50 to 5, which bears on 20.00% of the index"
    )


def test_one_that_is_not_material_is_none(tmp_path):
    assert statuses(Scenario(tmp_path).add(members=MEMBERS).run(reviewed(0.0009), PRICES)) == ["firm"] * 4


def test_a_confirm_of_the_input_or_of_the_family_ends_it_and_no_other_does(tmp_path):
    scenario = Scenario(tmp_path).add(members=MEMBERS)
    for name, after in (("OUT", "firm"), ("demo", "firm"), ("A", "indicative")):
        run = scenario.run(reviewed(), PRICES, operator("confirm", at(WED, "09:00"), symbol=name))
        assert (statuses(run), run.rejects) == (["firm", "indicative", after, after], [])


def test_it_goes_on_from_a_stored_state(tmp_path):
    scenario = Scenario(tmp_path).add(members=MEMBERS)
    whole = scenario.run(reviewed(), PRICES)
    assert scenario.run(state=whole.state(TUE)).of("PR", "close") == whole.of("PR", "close")[2:]
