"""Futures families that roll by their own weights, and close on settlement prices. All are synthetic."""

import random
from datetime import date, timedelta
from decimal import Decimal
from fractions import Fraction as F

import pytest

from streamcalc.core.errors import InputError
from streamcalc.formats.files.read_options import AS_WRITTEN
from streamcalc.replay.driver import start_engine
from tests.support.processes import cli
from tests.support.scenario import at, index, operator, settlement, through, trade
from tests.support.worked import to_places

CODES = "FGHJKMNQUVXZ"
MONTHLY = {"root": "N", "active": " ".join(CODES), "next": " ".join(CODES[1:]) + " F+", "roll_start": 3}
NSE = {"expiry": "last thursday", "roll_weights": [0.25, 0.4, 0.55, 0.7], "weighting": "prices"}
JAN, FEB = "NF24", "NG24"
THU, EVE, *ROLL, AFTER = (date(2024, 1, day) for day in (18, 19, 22, 23, 24, 25, 26))
DAYS = [THU, EVE, *ROLL, AFTER]


def define(scenario, start=date(2024, 1, 17), prices=None, schedule=None, checks=None, **futures):
    return scenario.add(
        method="futures",
        index=[index("ER", "excess"), index("SMALL", "excess", level=3.456)],
        futures=MONTHLY | futures,
        start={"date": start, "prices": prices or {JAN: 100}},
        schedule=schedule or {},
        checks=checks or {},
    )


def settled(instead=None):
    prices = {(day, c): price for day in DAYS for c, price in ((JAN, 100), (FEB, 102))} | (instead or {})
    live = ((day, c, p) for (day, c), p in prices.items() if p and not (c == JAN and day == AFTER))
    return [*(settlement(at(day, "15:45"), c, day, price) for day, c, price in live), through(AFTER)]


def verdicts(run):
    return "".join(record["status"][0] for record in run.of("ER", "close"))


def next_weights(run):
    return [float(record["weights"].get(FEB, 0)) for record in run.of("ER", "close")]


class Market:
    """Seeded prices and rules, and the levels that follow from them in exact fractions."""

    def __init__(self, seed):
        self.random = pick = random.Random(seed)
        every_day = (date(2024, 10, 1) + timedelta(n) for n in range(300))
        weekdays = [day for day in every_day if day.weekday() < 5]
        self.holidays = sorted(pick.sample(weekdays, 20))
        self.days = [day for day in weekdays if day not in self.holidays]
        self.rules = [(pick.choice([0, 1, 2, -1]), pick.randrange(5))] * 2
        self.rules[1] = self.rules[0][0], pick.randrange(5)
        count, self.lead = pick.randint(1, 5), pick.randint(4, 6)
        self.weights = sorted(F(pick.choice([0, 10, 25, 40, 55, 70, 100]), 100) for _ in range(count - 1))
        self.weights = sorted([*self.weights, F(8, 10)])
        self.keys = {"roll_weights": [float(w) for w in self.weights]}
        if seed % 3 == 2:
            self.weights, self.keys = [F(n + 1, count) for n in range(count)], {"roll_days": count}
        self.of_prices, self.is_unrounded = seed % 2 == 0, seed % 4 < 2
        first = self.days.index(self.expiry(10)) - pick.randint(0, 7)
        self.run_days = self.days[first : first + 60]
        self.prices = {
            (day, month): F(pick.randint(9500, 10500) + 300 * (month - 10), 100)
            for day in self.run_days
            for month in range(10, 16)
            if day <= self.expiry(month) and self.days.index(self.expiry(month)) - self.days.index(day) < 45
        }

    @staticmethod
    def symbol(month):
        """Months count from January 2024."""
        return f"N{CODES[month % 12]}{24 + month // 12}"

    def expiry(self, month):
        nth, weekday = self.rules[month >= 12]
        days = (date(2024 + month // 12, month % 12 + 1, 1) + timedelta(n) for n in range(31))
        named = [d for d in days if d.month == month % 12 + 1 and d.weekday() == weekday][nth]
        return max(day for day in self.days if day <= named)

    def weights_on(self, day):
        for month in range(10, 16):
            step = self.days.index(day) - self.days.index(self.expiry(month)) + self.lead
            if step < len(self.weights):
                moved = self.weights[step] if step >= 0 else 0
                return {m: w for m, w in ((month, 1 - moved), (month + 1, moved)) if w}
        raise AssertionError(f"{day} is beyond the contracts")

    def level(self, close, before, day, prices):
        weights = self.weights_on(day).items()
        if self.of_prices:
            now, then = (
                sum(w * prices[m] for m, w in weights),
                sum(w * self.prices[before, m] for m, w in weights),
            )
            level = close * now / then
        else:
            level = close * sum(w * prices[m] / self.prices[before, m] for m, w in weights)
        return F(round(level * 10**20), 10**20) if self.is_unrounded else level

    def play(self, scenario):
        """Returns the events, and each day's last intraday level and close."""
        words = [
            f"{['first', 'second', 'third', 'last'][nth]} {date(2024, 1, 1 + weekday):%A}"
            for nth, weekday in self.rules
        ]
        start = self.run_days[0]
        define(
            scenario,
            start,
            {self.symbol(m): float(price) for (day, m), price in self.prices.items() if day == start},
            {"closed_days": self.holidays},
            expiry={"1900-01-01": words[0], "2025-01-01": words[1]},
            roll_start=self.lead,
            weighting="prices" if self.of_prices else "returns",
            chain="unrounded" if self.is_unrounded else "published",
            **self.keys,
        )
        events, expected = [], {"ER": [], "SMALL": []}
        closes = {"ER": F(1000), "SMALL": F("3.456") if self.is_unrounded else F("3.46")}
        for before, day in zip(self.run_days, self.run_days[1:], strict=False):
            prices = {m: price for (dated, m), price in self.prices.items() if dated == day}
            traded = {m: price + F(self.random.randint(-99, 99), 100) for m, price in prices.items()}
            events += [trade(at(day, "09:59"), self.symbol(m), float(p)) for m, p in traded.items()]
            times = sorted(self.random.choice(["15:45", "17:00"]) for _ in prices)
            events += [
                settlement(at(day, clock), self.symbol(m), day, float(prices[m]))
                for clock, m in zip(times, self.random.sample(list(prices), len(prices)), strict=True)
            ]
            for name, close in closes.items():
                exact = self.level(close, before, day, prices)
                expected[name] += [to_places(self.level(close, before, day, traded), 2), to_places(exact, 2)]
                closes[name] = exact if self.is_unrounded else F(to_places(exact, 2))
        return events, expected


@pytest.mark.parametrize(
    "seed", [*range(4), *(pytest.param(n, marks=pytest.mark.long) for n in range(4, 60))]
)
def test_levels_equal_independent_arithmetic_whole_restarted_and_closes_only(scenario, seed):
    market = Market(seed)
    events, expected = market.play(scenario)
    run = scenario.run(events)
    for name, levels in expected.items():
        records = run.of(name)
        assert [r["level"] for n, r in enumerate(records) if n % 4 > 1] == levels
        assert {record["status"] for record in records} == {"firm"}
    closes = [record for record in run.records if record["type"] == "close"]
    assert scenario.run(closes_only=True, levels_only=True).records == closes
    day = market.days[market.days.index(market.expiry(11)) - market.lead]
    again = scenario.run(state=run.state(day), levels_only=True)
    assert again.records == [record for record in run.records if record["date"] > str(day)]


def test_with_no_twap_the_close_waits_for_the_settlement_whatever_has_traded(scenario):
    run = define(scenario, **NSE).run(
        trade(at(THU, "10:00"), JAN, 104),
        trade(at(THU, "10:01"), JAN, 0),
        settlement(at(THU, "18:30"), JAN, THU, 103),
        trade(at(EVE, "10:00"), JAN, 105),
        trade(at(ROLL[0], "10:00"), JAN, 105),
    )
    [close] = run.of("ER", "close")
    assert (close["level"], close["status"], close["twap"]) == (1030, "firm", {})
    assert close["ts"].startswith("2024-01-18T13:00:00")
    assert not any("implied_close" in record for record in run.records)
    [notice] = run.notices("ER", "no_close")
    assert notice["reason"] == "there is no close for 2024-01-19: NF24 had no settlement price"


def test_a_roll_that_waits_goes_a_step_a_day_but_never_outlasts_the_contract(scenario):
    run = define(scenario, **NSE).run(settled({(EVE, FEB): None}))
    assert next_weights(run) == [0, 0, 0, 0.25, 0.4, 0.55, 1]
    assert len(run.notices("ER", "roll_waits")) == 1


@pytest.mark.parametrize(
    ("day", "contract", "price", "expected"),
    [
        (THU, JAN, 140, "iffffff"),  # it cancels
        (EVE, FEB, 10200, "fiiiiii"),
        (ROLL[1], JAN, 1, "fffiiii"),
        (ROLL[3], FEB, 140, "fffffii"),
    ],
)
def test_a_wrong_settlement_on_a_roll_is_built_in(scenario, day, contract, price, expected):
    run = define(scenario, **NSE, chain="unrounded").run(settled({(day, contract): price}))
    assert verdicts(run) == expected
    last = run.of("ER", "close")[-1]
    assert (last["level"] == 1000) == (last["status"] == "firm")
    assert last["status"] == "firm" or contract in last["reason"]


@pytest.mark.parametrize(("weighting", "status"), [("prices", "firm"), ("returns", "indicative")])
def test_where_prices_are_weighted_a_wrong_one_cancels_while_the_weights_stand(scenario, weighting, status):
    rules = NSE | {"roll_weights": [0.3, 0.5, 0.5, 0.7], "weighting": weighting, "chain": "unrounded"}
    last = define(scenario, **rules).run(settled({(ROLL[1], JAN): 200})).of("ER", "close")[-1]
    assert (last["status"], last["level"] == 1000) == (status, status == "firm")


def test_closes_only_passes_over_no_cut_at_which_a_jump_is_counted(scenario):
    define(scenario, schedule={"every": 5}, **NSE)
    events = [trade(at(THU, f"10:00:{second}"), JAN, 150) for second in (21, 22)]
    whole = scenario.run(events, operator("confirm", at(THU, "10:01:30"), symbol=JAN), settled())
    kept = [record for record in whole.records if record["type"] != "intraday"]
    assert whole.of("ER", "close")[0]["high"] == 1500
    assert scenario.run(closes_only=True).records == kept


def test_feeds_are_asked_for_both_contracts_with_their_own_expiries(scenario):
    run = define(scenario, **NSE, last_trading_days={FEB: date(2024, 2, 28)}).run(settled())
    [group] = start_engine([scenario.data], None, run.state(ROLL[-1]), AS_WRITTEN).groups
    held = {need.symbol: need.expiry for need in group.needs() if need.role == "contract"}
    assert held == {JAN: ROLL[-1], FEB: date(2024, 2, 28)}
    assert group.twap_window(AFTER) is None
    [composition, _] = group.holdings()["demo"].compositions()
    assert round(composition.level, 10) == Decimal(1000)


def test_the_schedule_follows_a_change_of_expiry(scenario):
    define(scenario, **NSE | {"expiry": {"1900-01-01": "last thursday", "2025-09-01": "last tuesday"}})
    rows = cli("schedule", scenario.indices / "demo.toml", "--year", 2025).stdout.splitlines()
    assert [row.split() for row in rows[8:10]] == [
        ["NQ25", "NU25", "2025-08-25", "2025-08-28", "2025-08-28"],
        ["NU25", "NV25", "2025-09-25", "2025-09-30", "2025-09-30"],
    ]


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"roll_weights": None}, "roll_days: is missing; give it or roll_weights"),
        ({"roll_days": 2}, "not both"),
        ({"roll_weights": []}, "a weight above 0"),
        ({"roll_weights": [25, 40]}, r"roll_weights\[1\]: must be a number from 0 to 1"),
        ({"roll_weights": [0.25, 0.15]}, "must not fall"),
        ({"roll_start": 2}, "roll_weights: a roll of 4 days would outlast"),
        ({"expiry": "thursday"}, "futures.expiry: must be first, second"),
        ({"expiry": {}}, "expiry: must have a rule"),
        ({"expiry": {"2025-09-02": "last tuesday"}}, "expiry.2025-09-02: must be the first of a month"),
        ({"weighting": "price"}, "weighting: must be one of returns, prices"),
    ],
)
def test_a_wrong_key_is_named(scenario, keys, message):
    with pytest.raises(InputError, match=message):
        define(scenario, **NSE | keys).run(through(THU))


def test_explain_gives_the_chain_with_its_numbers(scenario):
    define(scenario, **NSE, chain="unrounded").write(settled({(EVE, JAN): 101}))
    shown = cli("explain", "SMALL", scenario.data, "--at", at(ROLL[0], "17:00").isoformat()).stdout
    assert "NG24: weight 0.25, previous reference 102, price used 102\n" in shown
    assert "3.49056 * (0.75 * 100 + 0.25 * 102) / (0.75 * 101 + 0.25 * 102)" in shown


def test_check_warns_of_weights_that_look_like_daily_gains(scenario):
    checked = cli("check", define(scenario, **NSE | {"roll_weights": [0.25] * 4}).indices)
    assert "futures.roll_weights are all 0.25" in checked.stdout + checked.stderr
