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
    fx,
    index,
    member,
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
