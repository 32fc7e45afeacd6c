"""A seeded market of a few days and members, so small that its events keep meeting."""

from collections import Counter, defaultdict
from datetime import date, timedelta
from fractions import Fraction as F

from tests.support.scenario import action, at, closes, fx, member, operator, rebalance, through

START = date(2024, 1, 26)  # so that a month ends on the way
DAYS = [day for n in range(1, 12) if (day := START + timedelta(n)).weekday() < 5]
KINDS = (
    *("dividend", "dividend", "special_dividend", "treasury_dividend", "dividend_correction"),
    *("split", "bonus", "rights", "spin_off", "spin_off", "share_change", "share_change"),
    *("merger", "delete", "add", "rename"),
)


class Collisions:
    """Unless `moving`, prices move only by the terms of actions, and no event is meant to move a level.

    A security goes by its first symbol here. A never leaves, so that no basket is ever empty.
    """

    def __init__(self, draw, scenario, *, moving):
        self.draw, self.scenario, self.moving, self.seen = draw, scenario, moving, Counter()
        self.prices = {symbol: F(draw.randrange(5000, 90000), 100) for symbol in "ABCDEFG"}
        self.names = {symbol: [(START, symbol)] for symbol in self.prices}
        self.ever_in, self.gone, self.unlisted, self.born = set("ABCD"), {}, set(), {}
        self.history, self.dividends, self.ids = [], [], 0
        self.overridden, self.stale = {}, set()
        self.held_throughout, self.resized, self.prompt = set("ABC"), set(), set()
        self.listed, self.surely_in = dict.fromkeys(self.prices, START), set()
        self.method = draw.choice(({}, {"dividends": "points"}, {"method": "shares"}, {"method": "shares"}))
        self.by_shares = "method" in self.method
        self._define(scenario)
        self.events = closes(START, **{symbol: float(price) for symbol, price in self.prices.items()})
        last = START
        for day in DAYS:
            self._announce(day, self._actions(day))
            self._trade(day)
            if draw.random() < 0.3:
                self._rebalance(day, draw.choice([each for each in (START, *DAYS) if last <= each <= day]))
                last = day
        self.events = sorted([*self.events, through(DAYS[-1])], key=lambda event: event["ts"])

    def _define(self, scenario):
        draw = self.draw
        self.rules = {
            "share_changes": draw.choice(("on_ex_date", "on_ex_date", "monthly", "monthly", "never")),
            "acquirer_joins": draw.random() < 0.7,
            "spin_off": draw.choice(("parent_only", "add", "add_then_remove")),
            "spin_off_days": draw.randint(1, 3),
            "deferred_deletions": draw.choice(([], ["shariah_review"])),
        }
        scenario.add(
            members=[self._row(symbol, START) for symbol in "ABCD"],
            decimals=6,
            actions=self.rules,
            withholding={"IN": 0.2},
            start={"date": START, "fx": {"USDINR": 80}},
            schedule={"every": 120},
            checks={"price_jump": 0, "fx_stale_seconds": 0},
            **self.method,
        )

    def _name(self, symbol, day):
        return [name for since, name in self.names[symbol] if since <= day or name == symbol][-1]

    def _row(self, symbol, day):
        draw, currency = self.draw, "USD" if symbol[0] == "B" else "INR"
        factors = {key: draw.randrange(2, 11) / 10 for key in ("free_float", "cap_factor")}
        shares = draw.randrange(10**5, 10**6) // (80 if currency == "USD" else 1)
        return member(
            self._name(symbol, day), float(self.prices[symbol]), shares, currency=currency, **factors
        )

    def _alive(self):
        return [symbol for symbol in self.prices if symbol not in self.gone and symbol not in self.unlisted]

    def _actions(self, day):
        """In the order in which they apply."""
        draw, today, self.busy, self.entering = self.draw, [], set(), set()
        favourite = draw.choice(self._alive())
        for kind in draw.choices(KINDS, k=draw.randrange(6)):
            symbol = draw.choice((favourite, draw.choice(self._alive())))
            if kind == "add" and (outsiders := [each for each in self._alive() if each not in self.ever_in]):
                symbol = favourite = draw.choice(outsiders)
            if kind == "dividend_correction":
                earlier = [each for each in self.dividends if each[0] < day and self.moving]
                if earlier:
                    _, symbol, corrects = draw.choice(earlier)
                    self.ids += 1
                    terms = {"amount": draw.choice((-0.25, 0.5)), "corrects": corrects}
                    today.append((symbol, kind, str(self.ids), terms))
            elif symbol not in self.gone:
                self.ids += 1
                if (terms := self._terms(kind, symbol, day)) is not None:
                    today.append((symbol, kind, str(self.ids), terms))
                    self.busy.add(symbol)
        self.history += [(day, symbol, kind) for symbol, kind, _, _ in today]
        return today

    def _terms(self, kind, symbol, day):
        """None if the action does not fit. Moves the price by the terms."""
        draw, price = self.draw, self.prices[symbol]
        new, held, part = draw.randint(1, 3), draw.randint(2, 7), round(price * draw.randint(1, 15) / 100, 4)
        ratio = {"new": new, "held": held}
        match kind:
            case "dividend" | "special_dividend":
                self.prices[symbol] -= part
                self.dividends.append((day, symbol, str(self.ids)))
                return {"amount": float(part)}
            case "split":
                self.prices[symbol] *= F(held, new)
            case "treasury_dividend":
                self.prices[symbol] *= F(held, held + new)
                return ratio | {"special": draw.random() < 0.5}
            case "bonus" | "rights":
                if symbol in self.stale - self.held_throughout:
                    return None
                missed = round(part / 3, 4) if draw.random() < 0.3 else 0
                cost = 0 if kind == "bonus" else draw.choice((part, part, round(price * 9, 4)))
                if cost < price:
                    paid = cost + missed * self.by_shares
                    self.prices[symbol] = (price * held + paid * new) / (held + new)
                terms = ratio | {"dividend_disadvantage": float(missed)}
                return terms | {"price": float(cost)} if cost else terms
            case "spin_off":
                child = f"{symbol}{self.ids}"
                self.prices[child], self.prices[symbol] = part, price - part * F(new, held)
                self.names[child], self.born[child] = [(day, child)], day
                self.unlisted.add(child)
                self.ever_in.add(child)
                treatment = draw.choice((None, "parent_only", "add", "add_then_remove"))
                row = member(child, currency="USD" if symbol[0] == "B" else "INR")
                terms = ratio | {"child": row} | ({"treatment": treatment} if treatment else {})
                if symbol not in self.held_throughout:  # the days of an outsider's child are not counted
                    self.prompt.add(child)
                if symbol == "A" and treatment in ("add", "add_then_remove"):
                    self.surely_in.add(child)
                at_zero = self.moving and treatment in ("add", "add_then_remove") and draw.random() < 0.4
                return terms if at_zero else terms | {"price": float(part)}
            case "share_change":
                if self.rules["share_changes"] == "monthly":
                    if symbol not in self.held_throughout:
                        return None
                    self.resized.add(symbol)
                row = self._row(symbol, day)
                keys = draw.choice((["shares"], ["shares"], ["free_float"], ["shares", "free_float"]))
                return {key: row[key] for key in keys} | draw.choice(({}, {}, {}, {"reason": "merger"}))
            case "rename":
                if self.names[symbol][-1][0] == day or symbol in self.entering:
                    return None
                self.names[symbol].append((day, f"{symbol}-{self.ids}"))
                return {"new_symbol": self._name(symbol, day)}
            case "add" | "merger" | "delete":
                return self._membership(kind, symbol, day, ratio)
        return ratio

    def _membership(self, kind, symbol, day, ratio):
        draw = self.draw
        if kind == "add":
            if symbol in self.ever_in or symbol in self.busy or symbol in self.stale:
                return None
            self.ever_in.add(symbol)
            self.entering.add(symbol)
            return {"member": self._row(symbol, day) | {"weight": 0.2}, "families": ["demo"]}
        if symbol == "A" or len(self._alive()) < 5:
            return None
        self.gone[symbol] = day
        if kind == "delete":
            prices = (0, round(float(self.prices[symbol]) / 2, 2)) if self.moving else ()
            priced = [{"price": price} for price in prices if symbol not in self.busy]
            return draw.choice(({}, {}, {"reason": "shariah_review"}, *priced))
        acquirer = draw.choice(self._alive())
        terms = {"acquirer": self._name(acquirer, day)}
        if draw.random() < 0.2 or acquirer in self.resized:
            return terms | {"cash": 10}
        if draw.random() < 0.6 and acquirer not in self.busy | self.stale:
            terms["joins"] = self._row(acquirer, day)
            self.ever_in.add(acquirer)
            self.seen["joins"] += 1
        self.busy.add(acquirer)
        return terms | ratio

    def _announce(self, day, today):
        """Under the symbol of the time or of the ex-date, perhaps out of order, perhaps wrongly at first."""
        draw, eve = self.draw, self.draw.choice((START, day - timedelta(1)))
        places = defaultdict(list)
        for n, (symbol, *_) in enumerate(today):
            places[symbol].append(n)
        merging = any(kind == "merger" for _, kind, _, _ in today)
        ordered = {s for s, own in places.items() if len(own) > 1 and not merging and draw.random() < 0.4}
        for symbol in sorted(ordered):
            draw.shuffle(places[symbol])
        self.seen["order"] += len(ordered)
        self.seen.update(f"{kind} beside another" for symbol, kind, *_ in today if len(places[symbol]) > 1)
        self.seen.update(terms["treatment"] for *_, terms in today if "treatment" in terms)
        self.seen["action under an override"] += "A" in places and self.overridden.get("A") == day
        for n, (symbol, kind, name, terms) in enumerate(today):
            ts = at(eve, "17:00") + timedelta(seconds=places[symbol].pop(0))
            known = day - timedelta(1) if kind == "rename" else draw.choice((eve, day))
            if kind in ("delete", "merger"):  # it is of the company that had the symbol at the close
                known = min(known, day - timedelta(1))
            sent = self._name(symbol, day if kind == "add" else known)
            self.seen["under an old symbol"] += sent != self._name(symbol, day) and kind != "rename"
            event = action(kind, sent, day, ts, id=name, distinct=True, **terms)
            event |= {"order": n} if symbol in ordered else {}
            if draw.random() < 0.25:
                wrong = {"ex_date": day + timedelta(1)} if "held" not in terms else {"held": 11}
                self.events.append(event | wrong)
                event["ts"] = at(day, "07:00") - timedelta(seconds=n)
                self.seen["amendment"] += 1
            self.events.append(event)
        if draw.random() < 0.2:
            ghost = action("split", self._name("A", eve), day, at(eve, "17:30"), id=f"x{day}", new=9, held=1)
            self.events += [ghost, ghost | {"ts": at(day, "07:30"), "withdrawn": True}]
            self.seen["withdrawal"] += 1

    def _trade(self, day):
        draw = self.draw
        self.stale |= self.busy
        for symbol in self.prices:
            ended = symbol in self.overridden and self.overridden[symbol] < day
            chance = 1 if symbol in self.prompt else 0.5 if symbol in self.unlisted else 0.8
            if symbol in self.gone or not (ended or draw.random() < chance):
                continue
            if ended:
                del self.overridden[symbol]
            if self.moving and symbol not in self.overridden:
                self.prices[symbol] = round(self.prices[symbol] * draw.randint(95, 105) / 100, 4)
            self.events += closes(day, **{self._name(symbol, day): float(self.prices[symbol])})
            self.unlisted.discard(symbol)
            self.listed.setdefault(symbol, day)
            self.stale.discard(symbol)
        if self.moving:
            self.events.append(fx(at(day, "15:00"), "USDINR", draw.randint(78, 82)))
        if "A" not in self.overridden and draw.random() < 0.25:
            price = round(float(self.prices["A"]) * 1.02, 2) if self.moving else float(self.prices["A"])
            self.overridden["A"] = last = day + timedelta(draw.choice((0, 1)))
            until = {"until": at(last, "17:00")} if last > day else {}
            symbol = self._name("A", day)
            self.events.append(operator("override", at(day, "12:00"), symbol=symbol, price=price, **until))
            self.seen["override"] += 1

    def _rebalance(self, day, as_of):
        draw = self.draw
        known = [s for s in self.prices if self.born.get(s, START) <= as_of < self.gone.get(s, date.max)]
        known = [
            symbol
            for symbol in known
            if symbol in self.surely_in or self.listed.get(symbol, date.max) <= as_of
        ]
        chosen = [symbol for symbol in known if symbol in self.held_throughout or draw.random() < 0.6]
        named_on = draw.choice((as_of, as_of, day))
        rows = [self._row(symbol, named_on) | {"price": None} for symbol in chosen]
        self.ever_in.update(chosen)
        self.seen["listed under a later symbol"] += any(
            self._name(s, named_on) != self._name(s, as_of) for s in chosen
        )
        self.events.append(rebalance(day, rows, ts=at(named_on, "15:45"), as_of=as_of))
        since = {
            kind for ex, symbol, kind in self.history if ex > as_of and (symbol in chosen or kind == "add")
        }
        self.seen.update(f"{kind} since as_of" for kind in since)
        self.seen["unlisted child at a rebalance"] += bool(self.unlisted)
