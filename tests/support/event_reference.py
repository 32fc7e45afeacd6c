"""Closes through events that meet, in Fractions, from the contract. It imports nothing of the product.

It knows one exchange without holidays, official closes, overrides, and events that are announced in time.
It has no rounding, no input checks and no replacements. A security goes by its first symbol for good, so
a rename is no more than another name.

Where the contract is silent it makes the product's choices: under the method shares, a correction and a
spin-off of the parent alone are reinvested in that member, and an added member keeps its part of the index
through a rebalance; a monthly share change that goes ex on a month's first day is made at once.
"""

import csv
from collections import defaultdict
from dataclasses import dataclass, replace
from datetime import date, timedelta
from fractions import Fraction

from tests.support.reference import Equities, Feed

CASH = ("dividend", "special_dividend", "treasury_dividend")


@dataclass
class Holding:
    shares: Fraction
    free_float: Fraction = Fraction(1)
    cap_factor: Fraction = Fraction(1)

    @property
    def units(self):
        return self.shares * self.free_float * self.cap_factor


@dataclass
class Step:
    """An action, with what one index made of the market when it took effect."""

    day: date
    action: dict
    worth: dict  # of one share of each security just before, in the index's currency
    ratio: Fraction = Fraction(1)  # on the holding
    listed_ratio: Fraction = Fraction(1)  # on one that a review fixed, which is the same for every index
    cash: Fraction = Fraction(0)  # that the index takes, a share


class History(Equities):
    """A family, and the events that stand once amendments and withdrawals are made."""

    def __init__(self, path, feed):
        super().__init__(path, feed)
        self.policy = self.rules.get("actions", {})
        standing = {action["id"]: action for action in feed.actions}  # an amendment keeps its place
        actions = [action for action in standing.values() if not action.get("withdrawn")]
        self.earlier = {a["new_symbol"]: a["symbol"] for a in actions if a["action"] == "rename"}
        self.actions = [a | {"symbol": self.first_name(a["symbol"])} for a in actions]
        self.rebalances = {event["date"]: event for event in feed.every("rebalance")}
        self.closes = defaultdict(dict)
        for close in feed.every("close"):
            self.closes[close["date"]][self.first_name(close["symbol"])] = Fraction(close["price"])
        with (path.parent / self.rules["start"]["members"]).open() as file:
            self.members = list(csv.DictReader(file))
        rows = [*self.members, *(row for event in self.rebalances.values() for row in event["members"])]
        rows += [a[key] for a in actions for key in ("child", "joins", "member") if key in a]
        self.listing = {self.first_name(row["symbol"]): row for row in rows}

    def first_name(self, symbol):
        return self.first_name(self.earlier[symbol]) if symbol in self.earlier else symbol

    def days_traded(self, symbol, by):
        return sum(symbol in prices for day, prices in self.closes.items() if day <= by)

    def due(self, day):
        """As first announced, but that `order` deals a symbol's places out again."""
        actions = [a for a in self.actions if a["ex_date"] == day]
        ranked = sorted(actions, key=lambda action: action.get("order", 0))
        queues = {a["symbol"]: [b for b in ranked if b["symbol"] == a["symbol"]] for a in actions}
        actions = [queues[action["symbol"]].pop(0) for action in actions]

        def place(n):
            """A share change is the total after all that the company issues that day."""
            issuers = [m for m, other in enumerate(actions) if self.issuer(other) == actions[n]["symbol"]]
            return max(n, max(issuers, default=-1) + 0.5) if actions[n]["action"] == "share_change" else n

        return [actions[n] for n in sorted(range(len(actions)), key=place) if self.takes(actions[n])]

    def issuer(self, action):
        issues = action["action"] in ("split", "bonus", "rights")
        return action["symbol"] if issues else self.first_name(action.get("acquirer"))

    def takes(self, action):
        if "families" in action:
            return self.path.stem in action["families"]
        if action["action"] == "share_change" and self.policy.get("share_changes") == "never":
            return action.get("reason") == "merger"
        return action.get("reason") != "shariah_review" or self.defers(action)

    def defers(self, action):
        return action["action"] == "delete" and action.get("reason") in self.policy.get(
            "deferred_deletions", ()
        )

    def waits(self, action):
        monthly = self.policy.get("share_changes") == "monthly"
        return monthly and action["action"] == "share_change" and action.get("reason") != "merger"

    def overrides(self, day):
        """Those in force at the day's close, each with the day on which it was made."""
        now = self.closes_at(day)
        for event in self.feed.every("override"):
            if event["ts"] <= now and (
                now < event["until"] if "until" in event else event["ts"].date() == day
            ):
                yield self.first_name(event["symbol"]), event["ts"].date(), Fraction(event["price"])


class Ledger:
    """One index."""

    def __init__(self, family, index):
        self.family, self.index, self.by_shares = family, index, family.rules["method"] == "shares"
        self.prices = {row["symbol"]: Fraction(row["price"]) for row in family.members}
        self.market = {}  # as `prices`, but with the whole of each dividend taken off
        self.basket = {row["symbol"]: self.holding(row) for row in family.members}
        self.steps, self.waiting, self.deferred, self.dividends = [], {}, {}, {}
        self.children = {}  # that no review has judged: the day of the spin-off, and the treatment
        self.cash, self.points, self.divisor = defaultdict(Fraction), 0, 1
        self.mark(family.start)
        self.settle(index["level"])

    def closes(self):
        for day in self.family.days():
            self.maintain(day)
            self.mark(day)
            yield day, self.level()

    def mark(self, day):
        """Moves prices and rates to the day's close."""
        family, overrides = self.family, list(self.family.overrides(day))
        fixed = {symbol for symbol, _, _ in overrides}
        new = {symbol: price for symbol, price in family.closes[day].items() if symbol not in fixed}
        new |= {symbol: price for symbol, made, price in overrides if made == day}
        self.prices, self.market = self.prices | new, self.market | new
        self.rates = {
            currency: family.rate(currency, self.index["currency"], family.closes_at(day))
            for currency in {row["currency"] for row in family.listing.values()}
        }
        self.closed = day

    def fx(self, symbol):
        return self.rates[self.family.listing[symbol]["currency"]]

    def worth(self):
        return {s: price * self.fx(s) for s, price in self.prices.items() if s in self.family.listing}

    def holding(self, row):
        keys = ("shares", "free_float", "cap_factor")
        held = Holding(*(Fraction(row.get(key) or 1) for key in keys))
        return Holding(held.units) if self.by_shares else held

    def value(self):
        cash = sum(amount * self.fx(symbol) for symbol, amount in self.cash.items())
        return value(self.basket, self.worth()) + cash + self.points

    def level(self):
        return self.value() / self.divisor

    def settle(self, level):
        if self.by_shares:
            scale(self.basket, level / self.value())
        else:
            self.divisor = self.value() / level

    def maintain(self, day):
        family, level = self.family, self.level()
        self.cash, self.points = defaultdict(Fraction), 0
        for child in self.served(self.closed):
            self.basket.pop(child, None)
        self.settle(level)
        if self.closed in family.rebalances:
            self.rebalance(family.rebalances[self.closed], level)
        actions = family.due(day)
        for action in actions:  # the index first bears the move to a deletion's price
            if action["action"] == "delete" and "price" in action:
                self.prices[action["symbol"]] = Fraction(action["price"])
        level = self.level()
        if day.month != self.closed.month:
            actions, self.waiting = [*self.waiting.values(), *actions], {}
        self.take(day, actions)
        self.settle(level)
        for action in actions:
            if action["action"] == "dividend_correction" and action["corrects"] in self.dividends:
                self.correct(action)
        for step in self.steps:
            if step.day == day and step.action["id"] in self.dividends:
                self.dividends[step.action["id"]] /= self.divisor

    def correct(self, action):
        """The points are reinvested as the method reinvests a dividend."""
        symbol, held = action["symbol"], self.basket.get(action["symbol"])
        points = action["amount"] * self.dividends[action["corrects"]] * self.fx(symbol)
        original = next(a for a in self.family.actions if a["id"] == action["corrects"])
        if self.is_points(original):
            self.points += points * self.divisor
        elif self.by_shares and held and value({symbol: held}, self.worth()) > max(0, -points):
            held.shares += points / self.worth()[symbol]
        else:
            self.settle(self.level() + points)

    def is_points(self, action):
        return self.family.rules.get("dividends") == "points" and not is_special(action)

    def served(self, by):
        """The children that have had their days of trading."""
        days = self.family.policy.get("spin_off_days", 2)
        leavers = (child for child, (_, treatment) in self.children.items() if treatment == "add_then_remove")
        return {child for child in leavers if self.family.days_traded(child, by) >= days}

    def take(self, day, actions):
        for action in actions:
            step, symbol = self.reprice(day, action), action["symbol"]
            if "shares" in self.waiting.get(symbol, ()):
                waiting = self.waiting[symbol]
                self.waiting[symbol] = waiting | {"shares": waiting["shares"] * step.ratio}
            if self.family.defers(action):
                self.deferred[symbol] = day, symbol in self.basket
            elif self.family.waits(action) and day.month == self.closed.month:
                self.waiting[symbol] = self.waiting.get(symbol, {}) | action
            else:
                if action["action"] == "share_change" and symbol in self.waiting:  # the later word stands
                    newer = action.keys() & {"shares", "free_float"}
                    self.waiting[symbol] = {k: v for k, v in self.waiting[symbol].items() if k not in newer}
                self.pay(step)
                before = {name: held.shares for name, held in self.basket.items()}
                self.move(self.basket, step)
                self.after_members_change(step, before)
                self.steps.append(step)

    def after_members_change(self, step, before):
        """Shares issued for a target add to a waiting total. The day's dividends go by the new shares."""
        action = step.action
        if action["action"] not in ("delete", "merger", "add"):
            return
        acquirer = self.family.first_name(action.get("acquirer"))
        if "shares" in self.waiting.get(acquirer, ()) and acquirer in before:
            total = self.waiting[acquirer]["shares"] + self.basket[acquirer].shares - before[acquirer]
            self.waiting[acquirer] = self.waiting[acquirer] | {"shares": total}
        for paid in (s.action for s in self.steps if s.day == step.day and s.action["id"] in self.dividends):
            if (payer := paid["symbol"]) not in self.basket:
                self.dividends[paid["id"]] = 0
            else:
                bystander = next(
                    (s for s in before if s in self.basket and s != acquirer and before[s]), payer
                )
                self.dividends[paid["id"]] *= self.basket[bystander].shares / before[bystander]

    def part_taken(self, action):
        """Of a dividend."""
        returns, country = self.index["return"], self.family.listing[action["symbol"]]["country"]
        if returns == "price" and not is_special(action):
            return 0
        return 1 if returns == "gross" else 1 - self.family.rules.get("withholding", {}).get(country, 0)

    def reprice(self, day, action):
        symbol = action["symbol"]
        if symbol not in self.basket and symbol in self.market:
            self.prices[symbol] = self.market[symbol]
        for row in (action[key] for key in ("joins", "member") if key in action):
            if (joining := self.family.first_name(row["symbol"])) not in self.basket:
                self.prices[joining] = self.market[joining]
        step = Step(day, action, self.worth())
        if symbol not in self.family.listing or symbol not in self.market:
            return step
        self.market[symbol], step.listed_ratio, _ = self.effect(action, self.market[symbol], 1)
        self.prices[symbol], step.ratio, step.cash = self.effect(
            action, self.prices[symbol], self.part_taken(action)
        )
        if action["action"] == "spin_off":
            child = action["child"]["symbol"]
            self.prices[child] = self.market[child] = Fraction(action.get("price", 0))
            self.children[child] = day, self.treatment(action)
        return step

    def effect(self, action, price, part_taken):
        """The price after it, the factor on a holding, and the cash paid on a share."""
        kind, each = action["action"], Fraction(action.get("new", 0), action.get("held", 1))
        cost = action.get("price", 0) + self.by_shares * action.get("dividend_disadvantage", 0)
        if kind in CASH:
            cash = action.get("amount", price * each / (1 + each)) * part_taken
            return price - cash, 1, cash
        if kind == "split":
            return price / each, each, 0
        if kind in ("bonus", "rights") and cost < price:
            after = (price + cost * each) / (1 + each)
            return after, price / after if self.by_shares else 1 + each, 0
        if kind == "spin_off":
            return price - cost * each, 1, cost * each if self.treatment(action) == "parent_only" else 0
        return price, 1, 0

    def treatment(self, action):
        return action.get("treatment") or self.family.policy.get("spin_off", "add")

    def pay(self, step):
        action, symbol = step.action, step.action["symbol"]
        if step.cash and symbol in self.basket:
            held = self.basket[symbol]
            self.dividends[action["id"]] = held.units * self.part_taken(action)
            if self.by_shares:
                held.shares *= step.worth[symbol] / (step.worth[symbol] - step.cash * self.fx(symbol))
            elif self.is_points(action):
                self.cash[symbol] += step.cash * held.units

    def move(self, basket, step):
        """What an action does to the shares of a basket: the index's own, or one that is yet to come."""
        action, symbol = step.action, step.action["symbol"]
        kind, each = action["action"], Fraction(action.get("new", 0), action.get("held", 1))
        if kind == "add" and symbol not in basket:
            held = self.holding(action["member"])
            if self.by_shares:
                weight, whole = action["member"]["weight"], value(basket, step.worth)
                scale(basket, 1 - weight)
                held = Holding(weight * whole / step.worth[symbol])
            basket[symbol] = held
        if symbol not in basket:
            return
        held = basket[symbol]
        held.shares *= step.ratio
        if kind == "share_change" and not self.by_shares:
            held.shares = Fraction(action.get("shares", held.shares))
            held.free_float = action.get("free_float", held.free_float)
        elif kind == "spin_off" and self.treatment(action) != "parent_only":
            basket[action["child"]["symbol"]] = replace(held, shares=held.shares * each)
        elif kind in ("delete", "merger"):
            whole = value(basket, step.worth)
            del basket[symbol]
            if kind == "merger":
                self.merge(basket, action, replace(held, shares=held.shares * each))
            if self.by_shares:
                scale(basket, whole / value(basket, step.worth))

    def merge(self, basket, action, issued):
        units, acquirer = issued.units, self.family.first_name(action["acquirer"])
        may_join = self.family.policy.get("acquirer_joins", True) or "families" in action
        if acquirer in basket:
            held = basket[acquirer]
            floating = (held.units + units) / held.cap_factor
            held.free_float = min(1, floating / (held.shares + issued.shares))
            held.shares = floating / held.free_float
        elif "joins" in action and may_join:
            basket[acquirer] = held = Holding(units) if self.by_shares else self.holding(action["joins"])
            held.cap_factor *= units / held.units
            if basket is self.basket:
                self.children.pop(acquirer, None)

    def rebalance(self, event, level):
        family, basket = self.family, {}
        as_of = event.get("as_of", event["date"])
        for row in event["members"]:
            symbol = family.first_name(row["symbol"])
            deferred_on, was_member = self.deferred.get(symbol, (as_of, False))
            if symbol in self.children and family.days_traded(symbol, as_of):
                del self.children[symbol]
            if symbol not in self.children and deferred_on <= as_of and not was_member:
                basket[symbol] = self.holding(row)
        apart = {
            child
            for child, (born, _) in self.children.items()
            if not family.days_traded(child, as_of if born <= as_of else self.closed)
        }
        for step in (step for step in self.steps if step.day > as_of):
            if step.action["symbol"] in self.served(step.day - timedelta(1)):
                continue  # it had left by then
            if self.by_shares and step.action["action"] == "add" and step.action["symbol"] not in basket:
                apart.add(step.action["symbol"])  # it was given a part of the index, not a number of shares
            else:
                self.move(basket, replace(step, ratio=step.listed_ratio))
        out = apart | self.served(self.closed)
        basket = {symbol: held for symbol, held in basket.items() if symbol not in out}
        self.prices |= {symbol: self.market[symbol] for symbol in basket.keys() - self.basket.keys()}
        kept = {symbol: held for symbol, held in self.basket.items() if symbol in apart - set(self.deferred)}
        scale(kept, 1 / self.divisor)
        self.basket = {symbol: held for symbol, held in basket.items() if symbol not in self.deferred}
        self.settle(level - value(kept, self.worth()))
        scale(kept, self.divisor)
        self.basket |= kept


def is_special(action):
    return action["action"] in ("special_dividend", "spin_off") or action.get("special", False)


def value(basket, worth):
    return sum(held.units * worth[symbol] for symbol, held in basket.items())


def scale(basket, factor):
    for held in basket.values():
        held.shares *= factor


def closes(data, name="demo"):
    """The exact closes of a family, by index and day."""
    family = History(data / "indices" / f"{name}.toml", Feed(data))
    return {
        (index["id"], day): level
        for index in family.rules["index"]
        for day, level in Ledger(family, index).closes()
    }
