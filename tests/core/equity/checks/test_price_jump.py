"""Prices that jump. With PAIR, the level is 5 * A + 10 * B."""

from datetime import time
from decimal import Decimal

import pytest

from tests.support.scenario import (
    FRI,
    MON,
    THU,
    TUE,
    WED,
    action,
    at,
    close,
    closes,
    index,
    member,
    operator,
    quote,
    rebalance,
    settlement,
    through,
    trade,
)
from tests.support.worked import PAIR, prices_of_a, statuses, verdicts

QUIET = {"coverage": 0, "silence_seconds": 0}
SIX_CUTS = {"members": PAIR, "schedule": {"until": time(10, 5)}, "checks": QUIET}


@pytest.fixture
def checked(scenario):
    return scenario.add(**SIX_CUTS)


def confirm(ts, **more):
    return operator("confirm", ts, symbol="A", **more)


def test_a_wild_price_is_kept_out_and_the_level_says_why(checked):
    run = checked.run(prices_of_a(102, 1020, 104))
    assert run.levels("PR")[:3] == [1010, 1010, 1020]
    assert statuses(run)[:3] == ["firm", "indicative", "firm"]
    assert "price of A" in run.of("PR")[1]["reason"]


def test_wild_prices_that_disagree_do_not_persist(checked):
    assert checked.run(prices_of_a(10, 1000, 10, 1000, 10, 1000)).levels("PR") == [1000] * 6


@pytest.mark.parametrize(("price", "level"), [(125, 1125), (125.01, 1000), (75, 875), (74.99, 1000)])
def test_the_limit_is_a_quarter(checked, price, level):
    assert checked.run(prices_of_a(price)).levels("PR")[0] == level


def test_the_limit_and_the_wait_are_settings(scenario):
    scenario.add(**SIX_CUTS | {"checks": {"price_jump": 0.05, "jump_cuts": 1}})
    assert scenario.run(prices_of_a(110, 110)).levels("PR")[:2] == [1000, 1050]


def test_the_price_is_checked_and_never_the_level(checked):
    assert checked.run(prices_of_a(120, 144, 172, 206)).levels("PR")[:4] == [1100, 1220, 1360, 1530]


@pytest.mark.parametrize(
    ("kind", "terms", "price", "level"),
    [
        ("split", {"new": 10, "held": 1}, 10, 1000),
        ("dividend", {"amount": 40}, 60, 800),
        ("split", {"new": 10, "held": 1}, 100, 1000),
    ],
    ids=["split", "dividend that the index does not take", "a price that ignores the split"],
)
def test_the_check_allows_for_actions(checked, kind, terms, price, level):
    run = checked.run(action(kind, "A", MON, **terms), prices_of_a(price))
    assert (run.levels("PR")[0], statuses(run)[0]) == (level, "indicative" if price == 100 else "firm")


def test_a_doubt_marks_only_the_indices_that_have_the_member(checked):
    checked.add("other", **SIX_CUTS | {"members": PAIR[1:], "index": [index("OTHER")]})
    run = checked.run(prices_of_a(1000))
    assert (statuses(run)[0], statuses(run, "OTHER")[0]) == ("indicative", "firm")


def test_a_jump_that_persists_is_used_and_in_doubt_through_that_close(checked):
    run = checked.run(prices_of_a(60, 61, 62, 63), through(TUE))
    assert run.levels("PR")[:4] == [1000, 1000, 1000, 815]
    assert (verdicts(run, day=MON), verdicts(run, day=TUE)) == ("iiiiiii", "FFFFFFF")
    assert [(n["cause"], n["reason"]) for n in run.notices("PR")] == [
        ("price_jump", "A jumped from 100 to 63")
    ]


@pytest.mark.parametrize(
    ("second", "used"),
    [([], False), ([trade(at(MON, "10:00"), "A", 60)], False), ([trade(at(MON, "09:59:59"), "A", 61)], True)],
    ids=["alone", "repeated", "before the same cut"],
)
def test_a_second_price_must_agree(checked, second, used):
    assert checked.run(prices_of_a(60), second).closes("PR") == [800 if used else 1000]


@pytest.mark.parametrize(
    ("price", "hint", "lasts"),
    [
        (50, "a split of 2 for 1", True),
        (48.5, "a split of 2 for 1", True),
        (48.4, None, False),
        (20.5, "a split of 5 for 1", True),
        (309, "a reverse split of 1 for 3", True),
        (310, None, False),
        (10_300, "a change of unit", True),
        (1.02, "a change of unit", True),
    ],
)
def test_a_close_is_used_at_once_and_a_whole_ratio_stays_in_doubt(checked, price, hint, lasts):
    run = checked.run(closes(MON, A=price), closes(TUE, A=price), closes(WED, A=price))
    assert run.closes("PR") == [5 * Decimal(str(price)) + 500] * 3
    assert [r["status"] == "firm" for r in run.of("PR", "close")] == [False, not lasts, not lasts]
    [notice] = run.notices("PR")
    assert notice["reason"].partition(", which looks like ")[2] == (hint or "")


@pytest.mark.parametrize("wrong", [10, 70])
def test_a_price_that_comes_back_is_no_new_jump(checked, wrong):
    run = checked.run(closes(MON, A=wrong), prices_of_a(101, day=TUE))
    assert (run.levels("PR", TUE)[0], verdicts(run, day=TUE), len(run.notices("PR"))) == (1005, "FFFFFFF", 1)


def test_a_small_recovery_is_not_coming_back(checked):
    assert verdicts(checked.run(prices_of_a(70, 70, 70, 70, 76))) == "iiiiiii"


def test_a_lasting_doubt_survives_a_drift_and_a_second_jump(checked):
    run = checked.run(
        closes(MON, A=50), closes(TUE, A=62), closes(WED, A=77), closes(THU, A=55), through(FRI)
    )
    assert {r["status"] for r in run.of("PR", "close")} == {"indicative"}


@pytest.mark.parametrize(
    ("remedy", "level"),
    [
        (confirm(at(MON, "18:00")), 750),
        (operator("override", at(TUE, "09:00"), symbol="A", price=100), 1000),
        (action("split", "A", TUE, at(MON, "18:00"), new=2, held=1), 1000),
        (action("delete", "A", TUE, price=100), 1000),
    ],
    ids=["confirm", "override", "the split, a day late", "it leaves at a price of its own"],
)
def test_what_ends_a_lasting_doubt(checked, remedy, level):
    run = checked.run(closes(MON, A=50), remedy, prices_of_a(50, day=TUE))
    assert (run.close("PR", TUE), verdicts(run, day=TUE)) == (level, "FFFFFFF")


def test_a_confirm_lets_in_a_price_that_is_kept_out_and_covers_no_other_jump(checked):
    run = checked.run(prices_of_a(60, None, None, 600), confirm(at(MON, "10:00:30")))
    assert (run.levels("PR")[:4], verdicts(run)[:4]) == ([1000, 800, 800, 800], "iFFi")


@pytest.mark.parametrize(("day", "verdict"), [(MON, "F"), (THU, "i")])
def test_a_confirm_can_come_up_to_a_day_before_its_jump(checked, day, verdict):
    run = checked.run(confirm(at(MON, "09:00"), until=at(FRI, "18:00")), closes(day, A=60))
    assert verdicts(run, day=day)[-1] == verdict


@pytest.mark.parametrize(("tiny", "verdict"), [("C", "F"), ("CD", "i")])
def test_jumps_are_material_together(scenario, tiny, verdict):
    """Each weighs 0.2%, and its jump of 30% moves the index by 0.06%."""
    members = [member("A", 100, 996), member("C", 100, 2), member("D", 100, 2)]
    run = scenario.add(members=members, checks=QUIET).run(closes(MON, **dict.fromkeys(tiny, 130)))
    assert (verdicts(run)[-1], len(run.notices("PR", "price_jump"))) == (verdict, 1)


@pytest.mark.parametrize("off", ["price_jump", "material"])
def test_zero_turns_a_check_off(scenario, off):
    assert verdicts(scenario.add(members=PAIR, checks=QUIET | {off: 0}).run(closes(MON, A=10))) == "FFFF"


def test_a_jump_is_remembered_in_a_saved_close(checked):
    whole = checked.run(closes(MON, A=50), closes(TUE, A=51))
    assert verdicts(checked.run(state=whole.state(MON))) == "iiiiiii"


def test_a_futures_price_follows_the_same_rule(scenario):
    ticks = [trade(at(MON, f"10:0{n}"), "FH24", price) for n, price in enumerate((100, 10, 10))]
    scenario.add_futures()
    (path := scenario.indices / "demo.toml").write_text(
        path.read_text().replace("unpriced_weight = 0", "jump_cuts = 1")
    )
    run = scenario.run(ticks)
    assert (run.levels("ER"), run.closes("ER"), verdicts(run, "ER")) == ([1000, 1000, 100], [400], "Fiii")


@pytest.mark.parametrize(("wild", "verdict"), [(101, "F"), (130, "i")])
def test_a_wild_trade_in_the_twap_puts_the_close_in_doubt(scenario, wild, verdict):
    ticks = [trade(at(MON, f"10:00:{n:02}"), "FH24", wild if n == 5 else 100) for n in range(10)]
    run = scenario.add_futures().run(ticks)
    assert (run.closes("ER"), verdicts(run, "ER")) == ([900 + wild], "FFF" + verdict)


@pytest.mark.parametrize(
    ("events", "day"),
    [([closes(MON, A=10_000)], MON), ([closes(TUE, A=60)], TUE)],
    ids=["like a unit", "after that day's close"],
)
def test_what_a_confirm_does_not_cover_unseen(checked, events, day):
    assert (
        verdicts(checked.run(confirm(at(MON, "15:45") if day == TUE else at(MON, "09:00")), events), day=day)[
            -1
        ]
        == "i"
    )


def test_coming_back_from_a_second_jump_leaves_the_first(scenario):
    run = scenario.add(**SIX_CUTS | {"checks": QUIET | {"jump_cuts": 0}}).run(prices_of_a(140, 230, 140))
    assert (run.closes("PR"), verdicts(run)) == ([1200], "iiiiiii")


def test_one_wild_side_of_a_quote_is_no_second_price(scenario):
    run = scenario.add(**SIX_CUTS, price="mid").run(
        quote(at(MON, "09:58"), "A", 99, 101), quote(at(MON, "09:59"), "A", 99, 901), through(MON)
    )
    assert run.closes("PR") == [1000]


def test_a_close_that_is_dated_tomorrow_is_not_used_and_is_told(checked):
    run = checked.run(close(at(MON, "15:31"), "A", TUE, 110), prices_of_a(104, day=TUE))
    assert (run.closes("PR"), [n["cause"] for n in run.notices("PR")]) == ([1000, 1020], ["misdated_close"])


def futures_at(day, *prices):
    return [trade(at(day, f"10:00:{n:02}"), "FH24", price) for n, price in enumerate(prices)]


def test_a_confirmed_futures_jump_does_not_cover_a_wild_trade(scenario):
    events = [futures_at(MON, 60, 60, 60), operator("confirm", at(MON, "10:00:30"), symbol="FH24")]
    assert verdicts(scenario.add_futures().run(events), "ER")[-1] == "F"
    assert verdicts(scenario.run(events, trade(at(MON, "10:01:10"), "FH24", 6000)), "ER")[-1] == "i"


def test_a_reference_price_stays_in_doubt_with_one_notice_until_it_comes_back(scenario):
    days = [
        settlement(at(day, "15:00"), "FH24", day, price) for day, price in ((MON, 1), (TUE, 1), (WED, 101))
    ]
    run = scenario.add_futures().run(days)
    assert [record["status"] for record in run.of("ER", "close")] == ["indicative", "indicative", "firm"]
    assert len([n for n in run.notices("ER") if "reference" in n["reason"]]) == 1


@pytest.mark.parametrize(
    ("change", "level", "verdict"),
    [
        (rebalance(MON, [PAIR[0], member("B", shares=60)]), Decimal("888.89"), "i"),
        (action("split", "B", TUE, new=2, held=1), 1000, "F"),
    ],
    ids=["a rebalance", "a split"],
)
def test_a_price_that_comes_back_does_not_mend_a_change_that_was_valued_at_it(
    checked, change, level, verdict
):
    """At 60, A gives 800. The new divisor is 3,600 / 800, so at 100 the level is 4,000 / 4.5."""
    run = checked.run(closes(MON, A=60), change, closes(TUE, A=100), through(WED))
    assert (run.close("PR", WED), verdicts(run, day=WED)) == (level, verdict * 7)
    confirmed = checked.run(
        closes(MON, A=60), change, closes(TUE, A=100), confirm(at(TUE, "18:00")), through(WED)
    )
    assert verdicts(confirmed, day=WED) == "FFFFFFF"
