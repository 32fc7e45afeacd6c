"""Pence in dividends, children and entrants. P and Q are each worth 1,000 pounds."""

from fractions import Fraction as F

import pytest

from tests.support.scenario import MON, TUE, action, closes, index, member, rebalance, through


def london(symbol, price=None, shares=None, currency="GBp", **more):
    return member(symbol, price, shares, exchange="XLON", currency=currency, country="GB", **more)


@pytest.fixture
def sterling(scenario, method):
    members = [london("P", 1000, 100, "GBX"), london("Q", 50, 20, "GBP")]
    return scenario.add(
        members=members, method=method, index=[index("GTR", "gross", "GBP")], start={"fx": {"GBPUSD": 1.25}}
    )


@pytest.mark.parametrize(
    ("symbol", "terms", "ex"),
    [
        ("P", {"amount": 80}, 920),
        ("P", {"amount": 0.8, "currency": "GBP"}, 920),
        ("P", {"amount": 1, "currency": "USD"}, 920),
        ("P", {"amount": 80, "currency": "GBp"}, 920),
        ("Q", {"amount": 80, "currency": "GBX"}, 49.2),
    ],
)
def test_a_dividend(sterling, symbol, terms, ex):
    run = sterling.run(action("dividend", symbol, MON, **terms), closes(MON, **{symbol: ex}))
    assert run.close("GTR", MON) == 1000


def test_a_correction_is_in_its_dividends_unit(sterling, method):
    run = sterling.run(
        action("dividend", "Q", MON, amount=2000, currency="GBp"),
        action("dividend_correction", "Q", TUE, amount=80, corrects="dividend-Q"),
        through(TUE),
    )
    assert run.close("GTR", TUE) == 1000 + F(8, 10) * (10 if method == "shares" else 20 / F(16, 10))


@pytest.mark.parametrize(
    ("parent", "terms", "prices"),
    [
        ("P", {"child": london("K", currency="GBP"), "price": 400}, {"P": 600, "K": 4.4}),
        ("P", {"child": london("K", 4, currency="GBP")}, {"P": 600, "K": 4.4}),
        ("Q", {"child": london("K"), "price": 20}, {"Q": 30, "K": 2200}),
        ("Q", {"child": london("K", 2000)}, {"Q": 30, "K": 2200}),
    ],
)
def test_a_child(sterling, parent, terms, prices):
    run = sterling.run(
        action("spin_off", parent, MON, new=1, held=1, **terms),
        closes(MON, **{parent: prices[parent]}),
        closes(TUE, **prices),
    )
    assert run.closes("GTR") == [1000, 1020]


@pytest.mark.parametrize(
    "event",
    [
        rebalance(MON, [london("P", shares=100), london("N", 500, 200)]),
        action("add", "N", TUE, member=london("N", 500, 400, weight=0.5), families=["demo"]),
        action("merger", "Q", TUE, acquirer="N", new=10, held=1, joins=london("N", 500, 9000)),
    ],
)
def test_an_entrant(sterling, event):
    assert sterling.run(event, closes(TUE, N=550)).closes("GTR") == [1000, 1050]
