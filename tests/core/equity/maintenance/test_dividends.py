"""Each expected level is worked out from MVIS 4.2 and 6.3 to 6.4, or from Solactive 3.4."""

from fractions import Fraction as F

import pytest

from tests.support.scenario import MON, TUE, WED, action, at, closes, fx, index, member, through, trade
from tests.support.worked import PAIR, TAXED, reasons, to_places

EX = closes(MON, A=93, B=52)


def after(method, d):
    """Monday's close, for an index that takes `d` of a payment by A."""
    if method == "shares":
        return to_places(5 * 100 / (100 - F(d)) * 93 + 10 * 52)
    divisor = 2 * (2000 - 10 * F(d)) / 2000
    return to_places((10 * 93 + 20 * 52) / divisor)


@pytest.mark.parametrize(
    ("kind", "terms", "taken"),
    [
        ("dividend", {"amount": 10}, (0, 8, 10)),
        ("special_dividend", {"amount": 10}, (8, 8, 10)),
        ("dividend", {"amount": 10, "franked": 0.75}, (0, "9.5", 10)),
        ("dividend", {"amount": 0.125, "currency": "USD"}, (0, 8, 10)),
        ("dividend", {"amount": 0}, (0, 0, 0)),
        ("treasury_dividend", {"new": 1, "held": 9}, (0, 8, 10)),
        ("treasury_dividend", {"new": 1, "held": 9, "special": True}, (8, 8, 10)),
    ],
)
def test_what_each_index_takes(scenario, method, kind, terms, taken):
    scenario.add(members=PAIR, method=method, withholding=TAXED, start={"fx": {"USDINR": 80}})
    run = scenario.run(action(kind, "A", MON, **terms), fx(at(MON, "09:00"), "USDINR", 84), EX)
    assert [run.close(name, MON) for name in ("PR", "NTR", "GTR")] == [after(method, d) for d in taken]


def test_withholding_goes_by_the_members_country(scenario):
    scenario.add(members=[member("A", 100, 10, country="MU"), PAIR[1]], withholding=TAXED)
    assert scenario.run(action("dividend", "A", MON, amount=10), EX).close("NTR", MON) == after("divisor", 10)


def test_each_index_carries_its_own_price_until_the_member_trades_ex(scenario, method):
    run = scenario.add(members=PAIR, method=method, withholding=TAXED).run(
        action("dividend", "A", MON, amount=10), through(TUE)
    )
    for name, price in (("PR", 100), ("NTR", 92), ("GTR", 90)):
        assert {*run.levels(name), *run.closes(name)} == {1000}
        assert run.holdings(name, TUE)["A"]["price"] == price


def test_points_are_in_the_level_all_day_and_reinvested_after_the_close(scenario):
    run = scenario.add(members=PAIR, dividends="points", withholding=TAXED).run(
        action("dividend", "A", MON, amount=10), trade(at(MON, "10:01"), "A", 91), EX, closes(TUE, A=99, B=57)
    )
    price = [F(10 * 93 + 20 * 52, 2), F(10 * 99 + 20 * 57, 2)]
    assert run.closes("PR") == price
    for name, points in (("NTR", F(8 * 10, 2)), ("GTR", F(10 * 10, 2))):
        monday = 1000 * (price[0] + points) / 1000
        assert run.levels(name, MON)[:2] == [1000, 955 + points]
        assert run.closes(name) == [monday, to_places(monday * price[1] / price[0])]
        assert [row["date"] for row in run.adjustments(name, "divisor")] == [str(TUE)]


def test_points_on_days_running_beside_a_special_dividend(scenario):
    run = scenario.add(members=PAIR, dividends="points").run(
        action("dividend", "A", MON, amount=10),
        action("dividend", "B", TUE, amount=2),
        action("special_dividend", "A", TUE, amount=3),
        EX,
        closes(TUE, A=91, B=49),
    )
    divisor = 2 * F(1970 - 30, 1970)
    price, points = (910 + 980) / divisor, 2 * 20 / divisor
    assert run.close("PR", TUE) == to_places(price)
    assert run.close("GTR", TUE) == to_places(1035 * (price + points) / 985)


def test_points_are_cash_in_the_members_currency(scenario):
    indices = [index("GTR", "gross", "USD")]
    run = scenario.add(members=PAIR, dividends="points", index=indices, start={"fx": {"USDINR": 80}}).run(
        action("dividend", "A", MON, amount=10), fx(at(MON, "10:00"), "USDINR", 82), EX
    )
    assert run.close("GTR", MON) == to_places(F(1970 + 100, 82) / F(2, 80))


@pytest.mark.parametrize(("rule", "taken"), [("apply", 10), ("pass_over", 0)])
def test_a_dividend_that_comes_during_its_ex_date(scenario, rule, taken):
    run = scenario.add(members=PAIR, actions={"late_dividends": rule}).run(
        trade(at(MON, "10:00"), "A", 90), action("dividend", "A", MON, at(MON, "10:00:30"), amount=10), EX
    )
    assert run.levels("GTR")[:2] == [950, 1000 if taken else 950]
    assert run.close("GTR", MON) == after("divisor", taken)


def test_a_dividend_in_time_for_its_exchanges_open_is_not_passed_over(scenario):
    run = scenario.add(members=PAIR, actions={"late_dividends": "pass_over"}).run(
        action("dividend", "A", MON, at(MON, "09:15"), amount=10), EX
    )
    assert run.close("GTR", MON) == after("divisor", 10)


@pytest.mark.parametrize("amount", [2, -2])
@pytest.mark.parametrize("dividends", ["divisor", "points"])
def test_a_correction_adds_points_on_the_originals_shares(scenario, dividends, amount):
    run = scenario.add(members=PAIR, dividends=dividends, withholding=TAXED).run(
        action("dividend", "A", MON, amount=10),
        closes(MON, A=90),
        action("split", "A", TUE, new=2, held=1),
        action("dividend_correction", "A", WED, amount=amount, corrects="dividend-A"),
        through(WED),
    )
    assert run.closes("PR") == [950] * 3
    gross_divisor, net_divisor = (F("1.9"), F("1.92")) if dividends == "divisor" else (2, 2)  # on Monday
    assert run.closes("GTR") == [1000, 1000, to_places(1000 + F(amount * 10) / gross_divisor)]
    net = 1900 / net_divisor if dividends == "divisor" else F(990)
    assert run.close("NTR", WED) == to_places(net + amount * F("0.8") * 10 / net_divisor)


def test_a_correction_buys_shares_under_the_method_shares(scenario):
    run = scenario.add(members=PAIR, method="shares").run(
        action("dividend", "A", MON, amount=10),
        closes(MON, A=90),
        action("dividend_correction", "A", TUE, amount=2, corrects="dividend-A"),
        closes(TUE, A=99),
    )
    assert run.close("GTR", TUE) == to_places((F(500, 90) + F(2 * 5, 90)) * 99 + 500)


def test_a_correction_reaches_an_index_that_the_payer_has_left(scenario, method):
    run = scenario.add(members=PAIR, method=method).run(
        action("dividend", "A", MON, amount=10),
        action("delete", "A", TUE),
        action("dividend_correction", "A", WED, amount=2, corrects="dividend-A"),
        through(WED),
    )
    points = 2 * 5 if method == "shares" else 2 * 10 / F("1.9")
    assert run.closes("GTR") == [1000, 1000, to_places(1000 + points)]


def test_a_correction_stamped_before_its_dividend_of_the_same_day_is_not_lost(pair):
    run = pair.run(
        action("dividend_correction", "A", MON, amount=2, corrects="dividend-A"),
        action("dividend", "A", MON, at(MON, "08:00"), amount=10),
        through(MON),
    )
    assert run.closes("GTR") == [to_places(1000 + 2 * 10 / F("1.9"))]


def test_a_correction_of_no_known_dividend_holds_the_family(pair):
    run = pair.run(action("dividend_correction", "A", MON, amount=2, corrects="nothing"), through(MON))
    assert run.closes("GTR") == []
    assert "no known dividend" in reasons(run.rejects)
