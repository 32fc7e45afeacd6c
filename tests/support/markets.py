"""Seeded random markets. `draw` is a random.Random."""

from datetime import date, time, timedelta
from fractions import Fraction as F

from tests.support.scenario import (
    START,
    action,
    at,
    close,
    event,
    fixing,
    fx,
    index,
    member,
    operator,
    quote,
    rebalance,
    settlement,
    trade,
)

DAYS = [day for n in range(1, 12) if (day := START + timedelta(n)).weekday() < 5]
NEW_YORK_HOLIDAY = date(2024, 1, 15)
RATES = {"USDINR": 83.1, "AUDUSD": 0.66}
SYMBOLS = "ABCDEFGH"
LISTED = {symbol: {} for symbol in SYMBOLS} | {"B": {"exchange": "XNYS", "currency": "USD", "country": "US"}}
REPRICING = ("dividend", "special_dividend", "split", "bonus", "rights")
EVERY_KIND = (*REPRICING, "treasury_dividend", "spin_off", "merger", "delete", "share_change", "rebalance")


def moment(draw, day):
    """Often on a cut or just beside one, else at any time of the day."""
    if draw.random() < 0.6:
        return at(day, "10:00") + timedelta(
            minutes=draw.randrange(3), milliseconds=draw.choice((-1, 0, 0, 1))
        )
    return at(day, "00:00") + timedelta(seconds=draw.randrange(86400))


class Market:
    """Prices that move by the terms of each action, and otherwise only as far as `swing` lets them."""

    def __init__(self, draw, swing=0.0):
        self.draw, self.swing, self.count = draw, swing, 0
        self.prices = {symbol: F(draw.randrange(5000, 90000), 100) for symbol in SYMBOLS}
        self.members = [self.member(symbol) for symbol in SYMBOLS[:5]]
        self.reserves = [self.member(symbol) for symbol in SYMBOLS[5:]]
        self.gone = set()

    def member(self, symbol):
        factors = {key: self.draw.randrange(100, 1001) / 1000 for key in ("free_float", "cap_factor")}
        shares = self.draw.randrange(10**5, 10**7)
        return member(symbol, self.price(symbol), shares, **factors, **LISTED[symbol[0]])

    def price(self, symbol):
        if not self.swing:
            return float(self.prices[symbol])
        return round(float(self.prices[symbol]) * (1 + self.draw.uniform(-self.swing, self.swing)), 3)

    def define(self, scenario, name="demo", **settings):
        indices = [index("PR", "price", "USD"), index("NTR", "net", "USD"), index("GTR", "gross", "USD")]
        indices += [index("AUD", "gross", "AUD", 100), index("INR", "net", "INR", 12345.67)]
        indices = [each | {"id": each["id"] + name.removeprefix("demo")} for each in indices]
        method = self.draw.choice(({}, {"dividends": "points"}, {"method": "shares"}))
        defaults = {"index": indices, "start": {"fx": RATES}, "withholding": {"IN": 0.2, "US": 0.3}}
        return scenario.add(name, self.members, self.reserves, **method | defaults | settings)

    def actions(self, day, kinds):
        """A few that go ex on `day`."""
        for kind in self.draw.choices(kinds, k=self.draw.randrange(4)):
            alive = [symbol for symbol in self.prices if symbol not in self.gone]
            symbol, self.count = self.draw.choice(alive), self.count + 1
            if kind == "rebalance":
                chosen = {"A", symbol, *self.draw.sample(alive, 3)}
                rows = [self.member(each) | {"price": None} for each in alive if each in chosen]
                yield rebalance(day, rows, id=str(self.count), as_of=self.draw.choice((None, START)))
            elif kind not in ("merger", "delete") or (symbol != "A" and len(alive) > 4):
                yield action(
                    kind, symbol, day, id=str(self.count), distinct=True, **self._terms(kind, symbol, alive)
                )

    def _terms(self, kind, symbol, alive):
        draw, price = self.draw, self.prices[symbol]
        new, held, part = draw.randint(1, 3), draw.randint(2, 7), round(price * draw.randint(1, 15) / 100, 4)
        ratio = {"new": new, "held": held}
        match kind:
            case "dividend" | "special_dividend":
                self.prices[symbol] -= part
                return {"amount": float(part)}
            case "split":
                self.prices[symbol] *= F(held, new)
            case "bonus" | "treasury_dividend":
                self.prices[symbol] *= F(held, held + new)
            case "rights":
                self.prices[symbol] = (price * held + part * new) / (held + new)
                return ratio | {"price": float(part)}
            case "spin_off":
                child = f"{symbol}{self.count}"
                self.prices[child], self.prices[symbol] = part, price - part * F(new, held)
                treatment = draw.choice(("parent_only", "add", "add_then_remove"))
                listed = member(child, **LISTED[symbol[0]])
                return ratio | {"child": listed, "price": float(part), "treatment": treatment}
            case "merger":
                self.gone.add(symbol)
                acquirer = draw.choice([each for each in alive if each != symbol])
                return ratio | {"acquirer": acquirer, "joins": draw.choice((None, self.member(acquirer)))}
            case "delete":
                self.gone.add(symbol)
                return {}
            case "share_change":
                return {"shares": draw.randrange(10**5, 10**7), "free_float": draw.choice((None, 0.5))}
        return ratio

    def ticks(self, day):
        """Trades, quotes and closes, stamped after `day`'s session has begun at their exchange."""
        draw = self.draw
        for symbol in self.prices:
            begins = at(day, "19:00" if symbol[0] == "B" else "08:15")
            for _ in range(0 if (symbol[0], day) == ("B", NEW_YORK_HOLIDAY) else draw.randrange(4)):
                ts, price = max(moment(draw, day), begins), self.price(symbol)
                yield trade(
                    ts, symbol, price, **draw.choice(({}, {}, {"size": 5}, {"size": 0}, {"block": True}))
                )
                yield quote(ts, symbol, price, round(price + draw.choice((0, 0.001, 0.05, -0.01)), 3))
            if draw.random() < 0.4:
                yield close(
                    at(day, "15:30") + timedelta(hours=draw.choice((0, 2, 19))),
                    symbol,
                    day,
                    self.price(symbol),
                )

    def rates(self, day):
        draw = self.draw
        for pair, rate in RATES.items():
            for _ in range(draw.randrange(3)):
                ts, moved = moment(draw, day), rate * draw.uniform(0.98, 1.02)
                inverse = fx(ts + timedelta(microseconds=1), pair[3:] + pair[:3], round(1 / moved, 6))
                yield draw.choice((fx(ts, pair, round(moved, 4)), inverse))
            if day == DAYS[0] or draw.random() < 0.7:
                yield fixing(at(day, "15:00"), pair, day, round(rate * draw.uniform(0.98, 1.02), 4))


def eventful(draw, scenario):
    """Defines four families, and returns days on which everything happens, mistakes too, in time order."""
    market = Market(draw, swing=0.05)
    rules = {"replace": "always", "share_change_threshold": 0.1, "late_dividends": "pass_over"}
    market.define(scenario, actions=rules, fx={"fixing": "WM4PM"}, rounding={"divisor": 6, "shares": 6})
    market.define(scenario, "demo-twin", fx={"fixing": "WM4PM"})
    abroad = {"timezone": "America/New_York", "closed_days": [DAYS[2]]}
    market.define(
        scenario, "demo-west", schedule=abroad, price="mid", fx={"snap": "09:00 UTC"}, rounding={"price": 2}
    )
    events = _futures(draw, scenario)
    for day in DAYS:
        announced = list(market.actions(day, EVERY_KIND))
        for each in announced:
            late = moment(draw, day + timedelta(draw.choice((-1, 0, 0, 1))))
            changes = [{"withdrawn": True}, {"held": 0}, {}, {"ex_date": day + timedelta(1)}]
            events += draw.choice(
                ([each], [each], [each | {"ts": late}], [each, each | draw.choice(changes) | {"ts": late}])
            )
        events += [*market.ticks(day), *market.rates(day), *_mishaps(draw, day)]
    return sorted(events, key=lambda each: each["ts"])


def _mishaps(draw, day):
    family = draw.choice(("demo", "demo-west", "rolling"))
    possible = [
        trade(moment(draw, day), draw.choice(SYMBOLS), 5000),
        fx(moment(draw, day), "USDINR", 100),
        operator("hold", moment(draw, day), family=family),
        operator("override", moment(draw, day), symbol=draw.choice(("A", "FF24")), price=200),
    ]
    resumes = [
        operator("resume", moment(draw, day), family=name) for name in ("demo", "demo-west", "rolling")
    ]
    return [each for each in possible if draw.random() < 0.25] + resumes


def _futures(draw, scenario):
    table = {"active": "F G H J K M N Q U V X Z", "next": "G H J K M N Q U V X Z F+"}
    roll = {"roll_days": 3, "roll_start": 2, "last_trading_days": {"FF24": date(2024, 1, 12)}}
    scenario.add(
        "rolling",
        method="futures",
        index=[index("ER", "excess", "USD", 100)],
        futures={"root": "F", "twap": [time(10), time(10, 1)], **table, **roll},
        start={"prices": {"FF24": 200}},
    )
    events = []
    for day in DAYS:
        for symbol in ("FF24", "FG24"):
            for _ in range(draw.randrange(6)):
                price, named = draw.choice((*range(190, 210), 900)), draw.choice((None, 1, 2, "2", "x"))
                events.append(trade(moment(draw, day), symbol, price, id=named))
            events.append(event("cancel", moment(draw, day), symbol=symbol, id=draw.choice((1, "y"))))
            if draw.random() < 0.8:
                events.append(
                    settlement(at(day, "15:00") + timedelta(hours=draw.randrange(24)), symbol, day, 201)
                )
    return events
