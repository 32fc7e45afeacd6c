"""A seeded, synthetic market with actions of every kind, sent as carelessly as vendors send them."""

from collections import Counter
from datetime import timedelta

KINDS = (
    *("dividend", "special_dividend", "treasury_dividend", "dividend_correction", "split", "bonus", "rights"),
    *("spin_off", "share_change", "share_change", "merger", "merger", "delete", "add", "rename", "rename"),
)
ABROAD = {"exchange": "XETR", "currency": "USD", "country": "DE"}


class RandomActions:
    """Every company closes on each of `days`, but that a child may wait a day or two. A never leaves.

    The first day has no action. `prices` are by day and symbol. O1 and the like are in no index until added.
    """

    def __init__(self, draw, days, family, symbols, kinds=KINDS, treatments=("add", "parent_only")):
        self.draw, self.family, self.treatments = draw, family, treatments
        self.events, self.prices, self.seen = [], {}, Counter()
        self._price = {symbol: draw.uniform(50, 200) for symbol in (*symbols, "O1", "O2", "O3", "O4")}
        self._outsiders, self._unlisted, self._paid, self._ids = ["O1", "O2", "O3", "O4"], set(), {}, 0
        for n, day in enumerate(days):
            self._day, self._new, self._freed, self._busy = day, set(), [], set()
            for kind in draw.choices(kinds, k=draw.randint(1, 4) if n else 0):
                self._act(kind)
            self._trade()
        self.events.sort(key=lambda event: event["ts"])

    def _trade(self):
        day, draw = self._day, self.draw
        self._unlisted = {child for child in sorted(self._unlisted) if draw.random() < 0.4}
        for symbol in [each for each in self._price if each not in self._unlisted]:
            price = self._price[symbol] = round(self._price[symbol] * draw.uniform(0.97, 1.03), 4)
            self.prices.setdefault(day, {})[symbol] = price
            self._event("close", f"{day}T15:00:00Z", symbol=symbol, date=str(day), price=price)

    def _event(self, kind, ts, **fields):
        self.events.append({"type": kind, "ts": ts, **fields})

    def _row(self, symbol):
        shares = self.draw.randrange(100, 1000)
        return {"symbol": symbol, "price": self._price[symbol], "shares": shares, "free_float": 0.8} | ABROAD

    def _act(self, kind):
        draw = self.draw
        settled = [s for s in self._price if s not in {*self._unlisted, *self._new}]
        symbol = draw.choice(settled)
        ratio, price = {"new": draw.randint(1, 2), "held": draw.randint(3, 7)}, self._price[symbol]
        part, terms = ratio["new"] / ratio["held"], ratio
        self._ids += 1
        match kind:
            case "dividend" | "special_dividend":
                terms = {"amount": round(price * draw.uniform(0.01, 0.1), 4)}
                self._price[symbol] -= terms["amount"]
                self._paid[symbol] = str(self._ids)
            case "dividend_correction" if symbol in self._paid and symbol not in self._busy:
                terms = {"amount": 0.01, "corrects": self._paid[symbol]}
            case "split":
                self._price[symbol] /= part
            case "bonus" | "treasury_dividend":
                self._price[symbol] /= 1 + part
            case "rights":  # so far in or out of the money that any day's price judges them alike
                terms = ratio | {"price": (cost := draw.choice((0.5, 10**7)))}
                self._price[symbol] = (price + min(cost, price) * part) / (1 + part)
            case "spin_off":
                child, treatment = f"K{self._ids}", draw.choice(self.treatments)
                self._price[child] = round(price / 10, 4)
                self._price[symbol] -= self._price[child] * part
                self._unlisted.add(child)
                terms = ratio | {"child": {"symbol": child} | ABROAD, "price": self._price[child]}
                terms["treatment"] = treatment
            case "share_change":
                terms = draw.choice(({"shares": draw.randrange(100, 1000)}, {"free_float": 0.6}))
            case "add" if free := [s for s in self._outsiders if s in settled and s not in self._busy]:
                self._outsiders.remove(symbol := free[0])
                terms = {"member": self._row(symbol) | {"weight": 0.1}, "families": [self.family]}
            case "rename" if symbol != "A" and symbol not in self._outsiders and symbol not in self._busy:
                new = self._freed.pop() if self._freed else f"N{self._ids}"
                self.seen["a symbol passes on"] += new[0] != "N"
                self._price[new], terms = self._price.pop(symbol), {"new_symbol": new}
                self._new.add(new)
                self._paid.pop(symbol, None)
            case "merger" | "delete" if symbol != "A" and len(settled) > 7:
                terms = (
                    {} if kind == "delete" else self._deal(draw.choice(sorted({*settled} - {symbol})), ratio)
                )
                self._freed += [] if symbol in self._busy else [symbol]
                self._outsiders = [each for each in self._outsiders if each != symbol]
                self._paid.pop(symbol, None)
                del self._price[symbol]
            case _:
                return
        self._busy.add(symbol)
        self.seen[kind] += 1
        self._send(
            {"id": str(self._ids), "symbol": symbol, "ex_date": str(self._day), "action": kind} | terms
        )

    def _deal(self, acquirer, ratio):
        terms = {"acquirer": acquirer} | self.draw.choice((ratio, ratio, {"cash": 10}))
        if acquirer in self._outsiders and acquirer not in self._busy:
            self._outsiders.remove(acquirer)
            terms["joins"] = self._row(acquirer)
            self.seen["joins"] += 1
        self._busy.add(acquirer)
        return terms

    def _send(self, action):
        eve, second = self._day - timedelta(1), f"{self._ids % 3600 // 60:02}:{self._ids % 60:02}"
        first, later = f"{eve}T20:{second}Z", f"{eve}T21:{second}Z"
        twin = action | {"id": f"{action['id']}b"}
        flaws = {
            "none": [(first, action)],
            "duplicate": [(first, action), (later, twin)],
            "duplicate for the family": [(first, action), (later, twin | {"families": [self.family]})],
            "for another family": [(first, action), (later, twin | {"families": ["another"]})],
            "unusable, then amended": [(first, action | {"action": "unheard_of"}), (later, action)],
            "unusable, of a stranger": [(first, action), (later, twin | {"symbol": "X", "action": "odd"})],
        }
        [flaw] = self.draw.choices(list(flaws), (4, 1, 2, 1, 1, 1))
        self.seen[flaw] += 1
        for ts, each in flaws[flaw]:
            self._event("action", ts, **each)
