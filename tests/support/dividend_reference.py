"""Each day's ordinary dividends in points, in Fractions. It imports nothing of the product."""

from fractions import Fraction

from tests.support.event_reference import CASH, History, Ledger, is_special
from tests.support.reference import Feed


class _Earning(Ledger):
    """Notes the index shares that earn each ordinary dividend, whatever part of it the index takes."""

    def __init__(self, family, index):
        super().__init__(family, index)
        self.earners, self.today, self.divisor = {}, [], Fraction(self.divisor)

    def pay(self, step):
        action, symbol = step.action, step.action["symbol"]
        if action["action"] in CASH and not is_special(action) and symbol in self.basket:
            part = Fraction(action.get("new", 0), action.get("new", 0) + action.get("held", 1))
            self.earners[action["id"]] = self.basket[symbol].units
            cash = action["amount"] * self.fx(symbol) if "amount" in action else step.worth[symbol] * part
            self.today.append((action["id"], symbol, cash))
        super().pay(step)

    def after_members_change(self, step, before):
        super().after_members_change(step, before)
        if step.action["action"] in ("delete", "merger", "add"):
            acquirer = self.family.first_name(step.action.get("acquirer"))
            for name, payer, _ in self.today:
                stayed = next((s for s in before if s in self.basket and s != acquirer and before[s]), payer)
                is_in = payer in self.basket
                self.earners[name] *= self.basket[stayed].shares / before[stayed] if is_in else 0

    def points_by_day(self):
        for day in self.family.days():
            self.today = []
            self.maintain(day)
            for name, _, _ in self.today:
                self.earners[name] /= self.divisor
            points = sum(cash * self.earners[name] for name, _, cash in self.today)
            for action in self.family.due(day):
                if action["action"] == "dividend_correction" and action["corrects"] in self.earners:
                    points += action["amount"] * self.earners[action["corrects"]] * self.fx(action["symbol"])
            self.mark(day)
            yield day, points


def dividend_points(data, name="demo"):
    """By index and day."""
    family = History(data / "indices" / f"{name}.toml", Feed(data))
    return {
        (index["id"], day): points
        for index in family.rules["index"]
        for day, points in _Earning(family, index).points_by_day()
    }
