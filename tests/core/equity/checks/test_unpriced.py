"""A member that has had no price all session."""

import pytest

from tests.support.scenario import (
    CHECKED,
    MON,
    TUE,
    WED,
    action,
    at,
    closes,
    member,
    operator,
    through,
    trade,
)
from tests.support.worked import reasons, verdicts


def family(scenario, symbol="B", shares=10):
    return scenario.add(
        members=[member("A", 100, 1000 - shares), member(symbol, 100, shares)], checks=CHECKED
    )


@pytest.mark.parametrize(("shares", "status"), [(9, "firm"), (10, "indicative")])
def test_it_gets_a_notice_and_from_one_percent_the_close_is_indicative(scenario, shares, status):
    run = family(scenario, shares=shares).run(closes(MON, A=100))
    assert run.of("PR", "close")[0]["status"] == status
    assert [(n["cause"], n["reason"]) for n in run.notices("PR")] == [
        ("unpriced", "B had no price all session")
    ]


@pytest.mark.parametrize(
    ("listed", "sent"),
    [
        ("KOEL", "koel"),
        ("KOEL", "KOEL.NS"),
        ("KOEL.BO", "KOEL"),
        ("KOEL", "NSE:KOEL-EQ"),
        ("KOEL", "NSE_EQ|KOEL"),
        ("KOEL IN Equity", "KOEL"),
        ("KOEL", "KOEL:NSE"),
        ("KOEL", "KOEL_NS"),
        ("KOEL", "KOEL.XETRA"),
        ("K&M", "K_M"),
        ("KOEL-AUTO", "KOELAUTO.NS"),
    ],
)
def test_the_notice_names_a_like_symbol_and_no_other(scenario, listed, sent):
    others = {"KOELX": 1, "KOEL-FIN": 1, "NS": 1, "KM2": 1, "KOEL.B": 1}
    run = family(scenario, listed).run(closes(MON, A=100, **others, **{sent: 100}))
    assert reasons(run.notices("PR")) == f"{listed} (the feed does send {sent}) had no price all session"


def test_if_nothing_on_its_exchange_had_a_price_it_is_silence_instead(scenario):
    run = family(scenario).run(through(MON))
    assert (run.notices("PR"), run.of("PR", "close")[0]["reason"]) == ([], "XNSE is silent")


@pytest.mark.parametrize(
    ("until", "firm"), [(None, [True, False, False]), (at(TUE, "18:00"), [True, True, False])]
)
def test_a_confirm_covers_it_for_a_time(scenario, until, firm):
    confirm = operator("confirm", at(MON, "12:00"), symbol="B", until=until)
    run = family(scenario).run(confirm, [closes(day, A=100) for day in (MON, TUE, WED)])
    assert [r["status"] == "firm" for r in run.of("PR", "close")] == firm


@pytest.mark.parametrize(
    "events",
    [
        [trade(at(MON, "09:05"), "B", 100)],
        [operator("override", at(MON, "12:00"), symbol="B", price=100)],
        [closes(MON, B=100), action("spin_off", "A", MON, new=1, held=9, child=member("KID", 90))],
    ],
    ids=["in the pre-open auction", "overridden", "a child that has not listed"],
)
def test_what_is_not_unpriced(scenario, events):
    run = family(scenario).run(closes(MON, A=100), trade(at(MON, "15:29"), "A", 100), events)
    assert (run.notices("PR", "unpriced"), verdicts(run)[-1]) == ([], "F")


def test_an_override_that_has_run_out_covers_no_later_session(scenario):
    override = operator("override", at(MON, "10:00"), symbol="B", price=100, until=at(MON, "10:05"))
    run = family(scenario).run(override, closes(MON, A=100), closes(TUE, A=100))
    assert [notice["date"] for notice in run.notices("PR", "unpriced")] == [str(TUE)]
