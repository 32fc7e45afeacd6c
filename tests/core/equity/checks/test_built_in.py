"""Changes that were valued at a doubted input. Unless a test says otherwise, the level is 5 * (A + B)."""

import pytest

from tests.support.scenario import (
    CHECKED,
    FRI,
    MON,
    THU,
    TUE,
    WED,
    Scenario,
    action,
    at,
    closes,
    fx,
    index,
    member,
    operator,
    rebalance,
    through,
    trade,
)

DAYS = (MON, TUE, WED, THU, FRI)
PAIR = [member("A", 100, 10), member("B", 100, 10)]
SWAP = rebalance(TUE, [member("A", 100, 10), member("C", 100, 10)], as_of=MON)  # B leaves, and C enters
ENDS = {True: ["firm"] * 3, False: ["indicative"] * 3}


def market(tmp_path, members=PAIR, checks=None, **settings):
    checks = CHECKED | {"silence_seconds": 0} | (checks or {})
    return Scenario(tmp_path).add(members=members, checks=checks, **{"index": [index("PR")]} | settings)


def week(**prices):
    """Each day's closes. A symbol is at 100 throughout unless it has a list, in which None is no price."""
    prices = {symbol: [100] * 5 for symbol in "ABC"} | prices
    days = (closes(day, **{s: p[n] for s, p in prices.items() if p[n]}) for n, day in enumerate(DAYS))
    return [*days, through(FRI)]


def later(run):
    """The status of the closes after the change."""
    return [record["status"] for record in run.of("PR", "close") if record["date"] >= str(WED)]


def reason(run):
    return run.of("PR", "close", FRI)[0]["reason"]


def confirm(symbol, day, clock="18:00", **more):
    return operator("confirm", at(day, clock), symbol=symbol, **more)


@pytest.mark.parametrize("method", ["divisor", "shares"])
def test_a_leaver_sold_at_a_wrong_close_is_named_with_the_size_of_the_error(tmp_path, method):
    run = market(tmp_path, method=method).run(SWAP, week(B=[100, 160, 100, 100, 100]))
    assert run.close("PR", FRI) == 1300
    assert reason(run) == (
        "an error may be built in by rebalance review-2024-01-09: on 2024-01-09, "
        "B jumped from 100 to 160, which may put the level out by 30.00%"
    )


@pytest.mark.parametrize("symbol", "BC")
@pytest.mark.parametrize(
    ("prices", "expected"),
    [
        ([100, 160, 158, 161, 150], ENDS[True]),
        ([100, 160, None, None, None], ENDS[False]),
        ([100, 200, 200, 200, 200], ENDS[False]),  # it looks like a reverse split
        ([100, 160, 160, 100, 100], ["firm", "indicative", "indicative"]),
    ],
)
def test_only_an_ordinary_jump_is_borne_out_by_the_next_session(tmp_path, symbol, prices, expected):
    assert later(market(tmp_path).run(SWAP, week(**{symbol: prices}))) == expected


def test_a_jump_of_a_member_that_keeps_its_part_is_not_built_in(tmp_path):
    doubled = rebalance(TUE, [member("A", 100, 20), member("B", 100, 20)])
    assert later(market(tmp_path).run(doubled, week(B=[100, 10000, 100, 100, 100]))) == ENDS[True]


def test_a_leavers_close_plays_no_part_if_its_deletion_has_a_price(tmp_path):
    run = market(tmp_path).run(action("delete", "B", WED, price=0), week(B=[100, 10, None, None, None]))
    assert (later(run), run.close("PR", FRI)) == (ENDS[True], 500)


@pytest.mark.parametrize(
    ("clock", "after", "is_firm"),
    [
        ("10:03", 100.1, True),
        ("10:03", 103, False),
        ("10:03", 160, False),
        ("15:29", 100.1, False),
        ("15:29", 100, True),
    ],
)
def test_a_price_that_was_kept_out_is_judged_by_the_next(tmp_path, clock, after, is_firm):
    stray = trade(at(TUE, "10:00"), "B", 100), trade(at(TUE, clock), "B", 160)
    run = market(tmp_path).run(SWAP, stray, week(B=[100, None, after, after, after]))
    assert later(run) == ENDS[is_firm]


@pytest.mark.parametrize(("currency", "is_firm"), [("INR", True), ("USD", False)])
def test_a_rate_that_is_on_both_sides_cancels(tmp_path, currency, is_firm):
    scenario = market(tmp_path, index=[index("PR", currency="USD")], start={"fx": {"USDINR": 80}})
    swap = rebalance(TUE, [member("A", 100, 800), member("C", 100, 10, currency=currency)])
    rates = [fx(at(day, f"10:0{n}"), "USDINR", 8 if day == TUE else 80) for day in DAYS for n in range(4)]
    assert later(scenario.run(swap, rates, week())) == ENDS[is_firm]
    assert later(scenario.run(swap, rates, week(), confirm("INRUSD", WED)))[1:] == ["firm"] * 2


@pytest.mark.parametrize("symbol", "BC")
def test_a_missing_price_stays_in_doubt_unless_a_confirm_covers_it(tmp_path, symbol):
    scenario, prices = market(tmp_path), week(**{symbol: [100, None, 100, 100, 100]})
    run = scenario.run(SWAP, prices)
    assert f"{symbol} had no usable price all session, which bears on 50.00% of the index" in reason(run)
    assert symbol in run.notices("PR", "unpriced")[0]["reason"]
    for covering in (confirm(symbol, TUE), confirm(symbol, MON, "09:00", until=at(TUE, "17:00"))):
        assert later(scenario.run(SWAP, prices, covering)) == ENDS[True]
    assert later(scenario.run(SWAP, prices, confirm(symbol, MON, "09:00"))) == ENDS[False]


def test_an_entrant_in_a_new_currency_needs_a_rate_of_that_close(tmp_path):
    scenario = market(tmp_path, start={"fx": {"USDINR": 80}})
    swap = rebalance(TUE, [member("A", 100, 800), member("C", 100, 10, currency="USD")])
    tuesdays, *rest = (fx(at(day, "10:00"), "USDINR", 80) for day in DAYS[1:])
    assert later(scenario.run(swap, tuesdays, rest, week())) == ENDS[True]
    assert "no rate USDINR had come for the close" in reason(scenario.run(swap, rest, week()))


@pytest.mark.parametrize(("price", "status"), [(52, "indicative"), (60, "firm")])
def test_an_entrants_missed_split_is_seen_through_the_drift_since_it_was_listed(tmp_path, price, status):
    """52 is half of 104, but 4% from half of the listed 100. 60 is a fall that the next close bears out."""
    swap = rebalance(WED, [member("A", 100, 10), member("C", 100, 10)], as_of=MON)
    assert later(market(tmp_path).run(swap, week(C=[100, 104, price, price, price])))[-1] == status


def test_a_split_on_a_day_without_prices_builds_nothing_in(tmp_path):
    prices = week(A=[100, None, 100, 100, 100], B=[100, None, 50, 50, 50])
    assert later(market(tmp_path).run(action("split", "B", WED, new=2, held=1), prices)) == ENDS[True]


def test_a_confirm_of_a_company_that_has_left_ends_it_and_may_be_repeated(tmp_path):
    run = market(tmp_path).run(SWAP, week(B=[100, 1, 1, 1, 1]), confirm("B", WED), confirm("B", THU))
    assert (later(run), run.rejects) == (["indicative", "firm", "firm"], [])


@pytest.mark.parametrize("day", [TUE, WED])
@pytest.mark.parametrize("edition", [2, 3])
def test_it_is_the_same_from_a_state_and_an_older_editions_close_is_recalled(tmp_path, day, edition):
    scenario = market(tmp_path)
    whole = scenario.run(SWAP, week(B=[100, 160, None, 100, 100]))
    assert later(whole) == ENDS[False]
    first = market(tmp_path, checks={"edition": edition}).run()
    resumed = market(tmp_path).run(state=first.state(day))
    is_too_late = (day, edition) == (WED, 2)  # that edition made the change, and kept no record
    assert set(later(resumed)) == {"firm" if is_too_late else "indicative"}


@pytest.mark.parametrize(
    ("kind", "terms", "effect"),
    [
        ("delete", {"price": 300}, "may put the level out by 100.00%"),
        ("share_change", {"shares": 190}, "bears on 45.00% of the index"),  # 95% for 50%
        ("merger", {"acquirer": "A", "new": 3, "held": 1}, "bears on 50.00% of the index"),  # 2000 of 4000
    ],
)
def test_unlikely_terms_are_applied_with_a_notice_and_doubted_until_confirmed(tmp_path, kind, terms, effect):
    scenario, events = market(tmp_path), (action(kind, "B", WED, **terms), week())
    run = scenario.run(events)
    assert reason(run).endswith(effect) and len(run.notices("PR", "unlikely_terms")) == 1
    assert later(scenario.run(events, confirm("B", MON))) == ENDS[True]
    assert later(market(tmp_path, checks={"edition": 2}).run(events)) == ENDS[True]


def test_a_total_that_a_split_explains_is_likely_wherever_it_stands(tmp_path):
    events = action("share_change", "B", WED, shares=200), action("split", "B", WED, new=20, held=1)
    run = market(tmp_path).run(events, week(B=[100, 100, 5, 5, 5]))
    assert (later(run), run.notices("PR")) == (ENDS[True], [])


def spun_off(tmp_path, parent, child, **terms):
    spin_off = action("spin_off", "A", WED, new=1, held=1, child=member("K"), treatment="add", **terms)
    return market(tmp_path).run(spin_off, week(A=[100, 100, *parent], K=[None, None, *child]))


@pytest.mark.parametrize("terms", [{}, {"price": 20}])
def test_the_market_may_share_a_parents_price_with_its_child_in_any_way(tmp_path, terms):
    run = spun_off(tmp_path, [10] * 3, [88] * 3, **terms)
    assert (later(run), run.notices("PR")) == (ENDS[True], [])


@pytest.mark.parametrize(
    ("parent", "child", "named"), [([0.8, 80, 80], [20] * 3, "A"), ([80] * 3, [2000, 20, 20], "K")]
)
def test_the_one_that_spoils_their_sum_is_doubted_until_it_comes_back(tmp_path, parent, child, named):
    run = spun_off(tmp_path, parent, child, price=20)
    assert later(run) == ["indicative", "firm", "firm"]
    assert run.of("PR", "close", WED)[0]["reason"].startswith(f"{named} jumped")


def test_a_child_may_spin_off_its_own_before_it_has_had_a_price(tmp_path):
    terms = {"new": 1, "held": 1, "treatment": "add"}
    run = market(tmp_path).run(
        action("spin_off", "A", TUE, child=member("K"), **terms),
        action("spin_off", "K", WED, child=member("L"), **terms),
        week(A=[100, 80, 80, 80, 80], K=[None, None, None, 15, 15], L=[None, None, None, 5, 5]),
    )
    assert run.closes("PR") == [1000, 900, 900, 1000, 1000]


def test_a_child_that_lists_later_is_set_against_what_its_parent_lost(tmp_path):
    assert later(spun_off(tmp_path, [40] * 3, [None, 60, 60])) == ENDS[True]
    assert later(spun_off(tmp_path, [40] * 3, [None, 0.6, 0.6])) == ["firm", "indicative", "indicative"]
