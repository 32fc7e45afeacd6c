"""A clean market is spoilt in one way. A close that is then wrong must not pass as firm in silence."""

from datetime import time, timedelta
from random import Random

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
    close,
    closes,
    fixing,
    fx,
    index,
    member,
    rebalance,
    through,
    trade,
)

DAYS, SYMBOLS = (MON, TUE, WED, THU, FRI), "ABCDEF"


class Market:
    """Every member trades every four minutes. `payer` has a dividend on `day`, and `splitter` a split."""

    def __init__(self, seed, folder):
        draw = self.draw = Random(seed)
        self.day, self.payer, self.splitter = draw.choice(DAYS[1:-1]), *draw.sample(SYMBOLS, 2)
        self.has_closes = draw.random() < 0.5
        prices, rate = {symbol: draw.uniform(50, 900) for symbol in SYMBOLS}, 80.0
        self.scenario = Scenario(folder).add(
            members=[member(s, round(p, 2), round(draw.uniform(1e5, 5e5) / p)) for s, p in prices.items()],
            method=draw.choice(("divisor", "shares")),
            schedule={"calendar": "XNSE", "open": time(9, 15), "until": time(15, 30), "every": 900},
            start={"fx": {"USDINR": rate}},
            index=[index("GTR", "gross", "USD")],
            checks=CHECKED,
        )
        self.events = []
        for day in DAYS:
            if day == self.day:
                amount, new = round(prices[self.payer] * 0.08, 2), draw.choice((2, 3, 5, 10))
                self.events += [
                    action("dividend", self.payer, day, amount=amount),
                    action("split", self.splitter, day, new=new, held=1),
                ]
                prices[self.payer] -= amount
                prices[self.splitter] /= new
            for minute in range(0, 375, 4):
                ts, rate = at(day, "09:15") + timedelta(minutes=minute), rate * draw.uniform(0.9995, 1.0005)
                prices = {symbol: price * draw.uniform(0.997, 1.003) for symbol, price in prices.items()}
                self.events += [
                    fx(ts, "USDINR", round(rate, 4)),
                    *(trade(ts, s, round(p, 2)) for s, p in prices.items()),
                ]
            if self.has_closes:
                self.events += [close(at(day, "15:45"), s, day, round(p, 2)) for s, p in prices.items()]
        self.since = at(self.day, "09:15") + timedelta(minutes=draw.randrange(330))

    def changed(self, name, change):
        """From `since`, `change` gives what is sent in place of each price."""

        def is_hit(event):
            return (
                event["type"] != "action"
                and event["ts"] >= self.since
                and name in (None, event.get("symbol"), event.get("pair"))
            )

        return [each for event in self.events for each in (change(event) if is_hit(event) else [event])]


def drop_the_feed(market):
    return market.changed(None, lambda event: [event] if event["type"] == "fx" else []), "silent"


def drop_a_symbol(market):
    market.since, symbol = at(market.day, "00:00"), market.draw.choice(SYMBOLS)
    return market.changed(symbol, lambda event: []), f"{symbol} had no price"


def drop_the_split(market):
    return [event for event in market.events if event.get("action") != "split"], f"{market.splitter} jumped"


def scale_a_price(market):
    symbol, factor = market.draw.choice(SYMBOLS), market.draw.choice((0.01, 0.1, 0.6, 1.5, 100))
    return market.changed(
        symbol, lambda event: [event | {"price": round(event["price"] * factor, 4)}]
    ), f"{symbol} jumped"


def shift_a_price(market):
    symbol = market.draw.choice(SYMBOLS)
    shift = (
        max(event["price"] for event in market.events if event.get("symbol") == symbol and "price" in event)
        * 0.6
    )
    return market.changed(
        symbol, lambda event: [event | {"price": round(event["price"] + shift, 2)}]
    ), f"{symbol} jumped"


def scale_the_rate(market):
    spoil = market.draw.choice((lambda rate: 1 / rate, lambda rate: rate * 100, lambda rate: rate * 0.85))
    return market.changed(
        "USDINR", lambda event: [event | {"rate": round(spoil(event["rate"]), 6)}]
    ), "USDINR jumped"


def repeat_an_action(market):
    again = market.draw.choice([event for event in market.events if event["type"] == "action"])
    nearly = (
        {"amount": round(again["amount"] * market.draw.choice((1, 1.005)), 4)} if "amount" in again else {}
    )
    return [*market.events, again | nearly | {"id": "again"}], "again"


SPOILERS = (
    drop_the_feed,
    drop_a_symbol,
    drop_the_split,
    scale_a_price,
    shift_a_price,
    scale_the_rate,
    repeat_an_action,
)


@pytest.mark.parametrize("seed", range(70))
def test_the_first_wrong_close_is_indicative_or_has_a_notice_that_names_the_cause(tmp_path, seed):
    market = Market(seed, tmp_path)
    clean = market.scenario.run(market.events, levels_only=True)
    assert {record["status"] for record in clean.records} == {"firm"}

    events, cause = SPOILERS[seed % len(SPOILERS)](market)
    spoilt = market.scenario.run(events, levels_only=True)
    pairs = zip(clean.closes("GTR"), spoilt.of("GTR", "close"), strict=True)
    wrong = next((record for right, record in pairs if abs(record["level"] / right - 1) > 0.001), None)
    said = [
        r.get("reason", "")
        for r in spoilt.records
        if r["status"] != "firm" and (not wrong or r["seq"] <= wrong["seq"])
    ]
    assert any(cause in reason for reason in said)
    if wrong and wrong["status"] == "firm":
        assert any(
            cause in notice["reason"] and notice["seq"] < wrong["seq"] for notice in spoilt.notices("GTR")
        )


class Change:
    """A quiet market in which the basket changes after Tuesday's close. `inputs` are what it is valued at.

    A to D are members, D in dollars. E and F are not, and K is A's child. Not all have official closes.
    """

    KINDS = (
        *("rebalance", "by weight", "add", "delete", "replace", "merger", "joins"),
        *("dividend", "treasury", "rights", "share_change", "child", "child at zero", "parent_only"),
    )
    DAYS = (*DAYS, MON + timedelta(7), TUE + timedelta(7))

    def __init__(self, seed, folder):
        draw = self.draw = Random(seed)
        self.kind, self.method = self.KINDS[seed % len(self.KINDS)], draw.choice(("divisor", "shares"))
        prices = self.prices = {symbol: round(draw.uniform(50, 900), 2) for symbol in "ABCDEF"}
        self.fixes, has_closes, rate = draw.random() < 0.5, draw.random() < 0.6, 80.0
        self.scenario = Scenario(folder).add(
            members=[self.listed(symbol) for symbol in "ABCD"],
            reserves=[self.listed("F")],
            method=self.method,
            start={"fx": {"USDINR": rate}},
            index=[index("PR"), index("GTR", "gross", "USD")],
            checks=CHECKED | {"silence_seconds": 0},
            actions={"replace": "always" if self.kind == "replace" else "never"},
            fx={"fixing": "WM4PM"} if self.fixes else {},
        )
        self.events = []
        for day in self.DAYS:
            if day == TUE:
                self.events.append(self.announced())
            if day == WED:
                self.go_ex()
            for clock in ("10:00", "10:01", "10:02", "15:29"):
                rate *= draw.uniform(0.999, 1.001)
                prices |= {symbol: round(p * draw.uniform(0.995, 1.005), 2) for symbol, p in prices.items()}
                self.events += [trade(at(day, clock), symbol, price) for symbol, price in prices.items()]
                self.events.append(fx(at(day, clock), "USDINR", round(rate, 4)))
            self.events += closes(day, **prices) if has_closes else []
            self.events += [fixing(at(day, "15:40"), "USDINR", day, round(rate, 4)), through(day)]

    def listed(self, symbol, **more):
        price, currency = self.prices[symbol], "USD" if symbol == "D" else "INR"
        shares = round(self.draw.uniform(2e7, 6e7) / price / (80 if symbol == "D" else 1))
        return member(symbol, price, **{"shares": shares, "currency": currency} | more)

    def announced(self):
        kind, price, self.inputs = self.kind, self.prices["A"], ["A", "B", "D"]
        self.inputs += {"rebalance": "E", "by weight": "E", "add": "E", "joins": "E", "replace": "F"}.get(
            kind, ""
        )
        self.cash = round(price * 0.4, 2)
        if kind in ("rebalance", "by weight"):
            weight = (
                {"shares": None, "weight": 0.25} if (kind, self.method) == ("by weight", "shares") else {}
            )
            return rebalance(TUE, [self.listed(symbol, **weight) for symbol in "BCDE"], as_of=MON)
        if kind == "add":
            return action("add", "E", WED, member=self.listed("E", weight=0.2), families=["demo"])
        acquirer = "E" if kind == "joins" else "B"
        swap = {"acquirer": acquirer, "new": round(price), "held": round(self.prices[acquirer])}
        child = {"new": 1, "held": 1, "child": member("K"), "treatment": "add_then_remove"}
        name, terms = {
            "delete": ("delete", {}),
            "replace": ("delete", {}),
            "merger": ("merger", swap),
            "joins": ("merger", swap | {"joins": self.listed("E")}),
            "dividend": ("special_dividend", {"amount": round(price * 0.05, 2)}),
            "treasury": ("treasury_dividend", {"new": 1, "held": 19}),
            "rights": ("rights", {"new": 1, "held": 1, "price": round(price * 0.7, 2)}),
            "share_change": ("share_change", {"free_float": 0.5}),
            "child": ("spin_off", child | {"price": self.cash}),
            "child at zero": ("spin_off", child),
            "parent_only": ("spin_off", child | {"price": self.cash, "treatment": "parent_only"}),
        }[kind]
        return action(name, "A", WED, **terms)

    def go_ex(self):
        self.prices["A"] *= {"dividend": 0.95, "treasury": 0.95, "rights": 0.85}.get(self.kind, 1)
        if self.kind in ("child", "child at zero", "parent_only"):
            self.prices |= {"A": self.prices["A"] - self.cash, "K": self.cash}

    def spoilt(self):
        """One input is wrong or missing, beyond its threshold, for all of one day or for its end."""
        draw, day = self.draw, TUE
        name = draw.choice([*self.inputs, "USDINR", None])
        factor = draw.choice((0.01, 0.1, 0.6, 1.5, 100, None) if name else (None,))
        if "K" in self.prices and draw.random() < 0.6:
            name, day, factor = draw.choice("AK"), WED, draw.choice((0.01, 0.1, 100))
        since = at(day, draw.choice(("00:00", "15:00", "15:30")) if factor else "00:00")

        def sent(event):
            is_hit = since <= event["ts"] < at(day, "16:00") and name in (
                None,
                event.get("symbol"),
                event.get("pair"),
            )
            key = "rate" if "rate" in event else "price"
            return [event] if not is_hit else [event | {key: round(event[key] * factor, 4)}] if factor else []

        return [each for event in self.events for each in sent(event)]


@pytest.mark.parametrize("seed", range(4 * len(Change.KINDS)))
def test_no_later_close_is_firm_and_wrong_when_a_change_was_valued_at_a_spoilt_input(tmp_path, seed):
    market = Change(seed, tmp_path)
    clean = market.scenario.run(market.events, levels_only=True, closes_only=True)
    assert {(record["type"], record["status"]) for record in clean.records} == {("close", "firm")}

    spoilt = market.scenario.run(market.spoilt(), levels_only=True, closes_only=True)
    for name in ("PR", "GTR"):
        for record in spoilt.of(name, "close"):
            if record["status"] == "firm":
                assert abs(record["level"] / clean.close(name, record["date"]) - 1) <= 0.001, record
        assert len(spoilt.closes(name)) == len(Change.DAYS) or spoilt.notices(name, "cannot_calculate")
