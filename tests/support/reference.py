"""A slow, plain calculator in Fractions, written from the rulebooks. It imports nothing of the product.

It reads a DATA folder and answers each question by looking through the events. It knows weekdays but no
holidays, has no input checks, and takes dividends, splits, bonuses and rights that are announced in time.

    python -m tests.support.reference DATA      writes DATA/expected/closes.csv
"""

import csv
import gzip
import json
import sys
import tomllib
from collections import defaultdict
from datetime import UTC, date, datetime, time, timedelta
from fractions import Fraction
from math import floor
from pathlib import Path
from zoneinfo import ZoneInfo

ZONES = {"XNSE": ZoneInfo("Asia/Kolkata"), "XNYS": ZoneInfo("America/New_York")}
OPENS = {"XNSE": time(9, 15), "XNYS": time(9, 30)}
EPOCH = datetime(1970, 1, 1, tzinfo=UTC)


def rounded(number, places):
    return number if places is None else Fraction(floor(number * 10**places + Fraction(1, 2)), 10**places)


def text(level, places):
    whole, part = divmod(int(rounded(level, places) * 10**places), 10**places)
    return f"{whole}.{part:0{places}}"


class Feed:
    """The events in time order, by type and by symbol or pair."""

    def __init__(self, data):
        rows = [row for path in sorted(data.glob("*.jsonl*")) for row in self._rows(path)]
        rows.sort(key=lambda row: row["ts"])
        self.end = rows[-1]["ts"]
        self.actions = [row for row in rows if row["type"] == "action"]
        self._events = defaultdict(list)
        for row in rows:
            self._events[row["type"], row.get("symbol") or row.get("pair")].append(row)

    @staticmethod
    def _rows(path):
        for line in (gzip.open if path.suffix == ".gz" else open)(path, "rt"):
            event = json.loads(line, parse_float=Fraction)
            kind = event.pop("type")
            for values in (
                zip(*event.values(), strict=True) if type(event["ts"]) is list else [event.values()]
            ):
                row = dict(zip(event, values, strict=True), type=kind)
                ts = row["ts"]
                row["ts"] = (
                    EPOCH + timedelta(milliseconds=ts) if type(ts) is int else datetime.fromisoformat(ts)
                )
                if "until" in row:
                    row["until"] = datetime.fromisoformat(row["until"])
                days = ("date", "ex_date", "as_of")
                yield row | {key: date.fromisoformat(row[key]) for key in days if row.get(key)}

    def every(self, kind):
        return [row for (each, _), rows in self._events.items() if each == kind for row in rows]

    def upto(self, now, kind, name):
        return [row for row in self._events[kind, name] if row["ts"] <= now]

    def trades(self, now, symbol):
        return [t for t in self.upto(now, "trade", symbol) if t.get("size") != 0 and not t.get("block")]


class Family:
    def __init__(self, path, feed):
        self.rules = rules = tomllib.loads(path.read_text(), parse_float=Fraction)
        self.path, self.feed, self.schedule = path, feed, rules["schedule"]
        self.places = rules.get("rounding", {}).get
        self.start = rules["start"]["date"]
        self.started = self.closes_at(self.start)

    def at(self, day, clock):
        return datetime.combine(day, clock, ZoneInfo(self.schedule["timezone"])).astimezone(UTC)

    def closes_at(self, day):
        return self.at(day, self.schedule.get("close", self.schedule["until"]))

    def days(self):
        day = self.start
        while self.at(day := day + timedelta(1), self.schedule["open"]) <= self.feed.end:
            if day.weekday() < 5:
                yield day

    def cuts(self, day):
        now = self.at(day, self.schedule["open"])
        while now <= self.at(day, self.schedule["until"]):
            yield now
            now += timedelta(seconds=self.schedule.get("every", 15))


class Equities(Family):
    def rate(self, source, target, now, closing=None):
        """Every pair has the dollar on one side."""
        rules = self.rules.get("fx", {})
        if closing and "snap" in rules:
            now = datetime.combine(closing, time.fromisoformat(rules["snap"].removesuffix(" UTC")), UTC)

        def per_dollar(currency):
            found = []
            for pair, power in ((f"{currency}USD", -1), (f"USD{currency}", 1)):
                if pair in self.rules["start"]["fx"]:
                    found.append(((0, self.started), Fraction(self.rules["start"]["fx"][pair]) ** power))
                found += [
                    ((0, e["ts"]), Fraction(e["rate"]) ** power) for e in self.feed.upto(now, "fx", pair)
                ]
                for e in self.feed.upto(now, "fixing", pair) if closing and "fixing" in rules else ():
                    found.append(((1, e["date"]), Fraction(e["rate"]) ** power))
            return Fraction(1) if currency == "USD" else sorted(found, key=lambda each: each[0])[-1][1]

        return rounded(per_dollar(target) / per_dollar(source), self.places("fx")) if source != target else 1

    def last_price(self, member, now, ticks_until=None):
        """With its date at the exchange."""
        symbol, day, price = member["symbol"], self.start, Fraction(member["price"])
        if self.rules.get("price") == "mid":
            quotes = [
                q for q in self.feed.upto(ticks_until or now, "quote", symbol) if 0 < q["bid"] <= q["ask"]
            ]
            ticks = [(q["ts"], Fraction(q["bid"] + q["ask"], 2)) for q in quotes[-1:]]
        else:
            ticks = [(t["ts"], t["price"]) for t in self.feed.trades(ticks_until or now, symbol)[-1:]]
        if ticks and ticks[0][0] > self.started:
            day, price = ticks[0][0].astimezone(ZONES[member["exchange"]]).date(), ticks[0][1]
        for close in self.feed.upto(now, "close", symbol):
            if close["date"] >= day and not (ticks_until and close["date"] >= ticks_until.date()):
                day, price = close["date"], close["price"]
        return day, rounded(Fraction(price), self.places("price"))

    def levels(self, index, intraday):
        book, closed = Book(self, index), self.start
        for day in self.days():
            book.maintain(closed, day)
            for now in self.cuts(day) if intraday else ():
                yield "intraday", day, now, book.level(now)
            yield "close", day, self.closes_at(day), book.level(self.closes_at(day), closing=day)
            closed = day


class Book:
    """One equity index."""

    def __init__(self, family, index):
        self.family, self.index, self.by_shares = family, index, family.rules["method"] == "shares"
        with (family.path.parent / family.rules["start"]["members"]).open() as file:
            self.members = {row["symbol"]: row for row in csv.DictReader(file)}
        self.shares = {symbol: Fraction(m["shares"]) for symbol, m in self.members.items()}
        self.factors = {
            symbol: rounded(Fraction(m.get("free_float") or 1), family.places("free_float"))
            * rounded(Fraction(m.get("cap_factor") or 1), family.places("cap_factor"))
            for symbol, m in self.members.items()
        }
        self.adjustments = defaultdict(list)  # by symbol: an ex-date, and what it does to an earlier price
        self.cash = {}
        per_point = self.value(self.prices(family.started), family.started) / index["level"]
        self.divisor = 1 if self.by_shares else rounded(per_point, family.places("divisor"))
        for symbol in self.members if self.by_shares else ():
            x = self.shares[symbol] * self.factors[symbol] / per_point
            self.shares[symbol], self.factors[symbol] = rounded(x, family.places("shares")), 1

    def prices(self, now, ticks_until=None):
        prices = {}
        for symbol, member in self.members.items():
            day, prices[symbol] = self.family.last_price(member, now, ticks_until)
            for ex_date, times, plus in self.adjustments[symbol]:
                if day < ex_date:
                    prices[symbol] = prices[symbol] * times + plus
        return prices

    def value(self, prices, now, closing=None):
        money = defaultdict(Fraction, self.cash)
        for symbol, price in prices.items():
            money[self.members[symbol]["currency"]] += price * self.shares[symbol] * self.factors[symbol]
        return sum(m * self.family.rate(c, self.index["currency"], now, closing) for c, m in money.items())

    def level(self, now, closing=None):
        return self.value(self.prices(now), now, closing) / self.divisor

    def maintain(self, closed, day):
        then, closing = self.family.closes_at(closed), closed if closed > self.family.start else None
        prices = self.prices(then)
        actions = sorted(self.family.feed.actions, key=lambda action: action["ex_date"])
        actions = [a for a in actions if closed < a["ex_date"] <= day and a["symbol"] in self.members]
        before, self.cash = self.value(prices, then, closing), {}
        value = self.value(prices, then, closing)
        for action in reversed(actions):  # the index first bears each move to the last price before rights
            if action["action"] == "rights":
                prices[action["symbol"]] = self.last_cum_price(action["symbol"], action["ex_date"], day)
        before *= self.value(prices, then, closing) / value
        for action in actions:
            symbol = action["symbol"]
            shares, times, plus = self.effect(action, prices[symbol])
            adjusted = prices[symbol] * times + plus
            if self.by_shares:
                x = self.shares[symbol] * prices[symbol] / adjusted
                self.shares[symbol] = rounded(x, self.family.places("shares"))
            else:
                self.shares[symbol] *= shares
            if action["action"] == "dividend" and self.family.rules.get("dividends") == "points":
                currency, held = (
                    self.members[symbol]["currency"],
                    self.shares[symbol] * self.factors[symbol],
                )
                self.cash[currency] = self.cash.get(currency, 0) - plus * held
            prices[symbol] = adjusted
            self.adjustments[symbol].append((action["ex_date"], times, plus))
        if not self.by_shares:
            divisor = self.divisor * self.value(prices, then, closing) / before
            self.divisor = rounded(divisor, self.family.places("divisor"))

    def last_cum_price(self, symbol, ex_date, day):
        exchange = self.members[symbol]["exchange"]
        begins = datetime.combine(ex_date, OPENS[exchange], ZONES[exchange]) - timedelta(
            hours=1, microseconds=1
        )
        opens = self.family.at(day, self.family.schedule["open"])
        return self.prices(opens, begins if begins < opens else None)[symbol]

    def effect(self, action, close):
        """The factor on shares; and the factor on the price, and what is added to it."""
        kind, returns = action["action"], self.index["return"]
        if kind in ("dividend", "special_dividend"):
            tax = self.family.rules.get("withholding", {}).get(self.members[action["symbol"]]["country"], 0)
            if isinstance(tax, dict):  # by ex-date
                tax = tax[max(since for since in tax if since <= str(action["ex_date"]))]
            taken = 1 if returns == "gross" else 0 if (returns, kind) == ("price", "dividend") else 1 - tax
            return 1, 1, -action["amount"] * taken
        new, held = Fraction(action["new"]), Fraction(action["held"])
        if kind == "rights" and action["price"] >= close:
            return 1, 1, 0
        ratio = {"split": new, "bonus": held + new, "rights": held + new}[kind] / held
        return ratio, 1 / ratio, action.get("price", 0) * new / (held + new)


class Futures(Family):
    """Closes only, on days with a TWAP, through a roll of one day."""

    def contract(self, day):
        rules = self.rules["futures"]
        code = rules["active"].split()[day.month - 1]
        month = [date(day.year, "FGHJKMNQUVXZ".index(code) + 1, n) for n in range(1, 22)]
        weekdays = [each for each in month if each.weekday() < 5]
        third_friday = [each for each in weekdays if each.weekday() == 4][2]
        if day >= weekdays[weekdays.index(third_friday) - rules["roll_start"]]:
            code = rules["next"].split()[day.month - 1]
        return f"{rules['root']}{code[0]}{(day.year + ('+' in code)) % 100}"

    def twap(self, contract, day):
        if day == self.start:
            return self.rules["start"]["prices"][contract]
        first, last = (self.at(day, clock) for clock in self.rules["futures"]["twap"])
        cancels = self.feed.upto(self.closes_at(day), "cancel", contract)
        cancelled = {cancel["id"] for cancel in cancels if cancel["ts"] >= self.at(day, time())}
        trades = [
            t for t in self.feed.trades(last, contract) if t["ts"] >= first and t["id"] not in cancelled
        ]
        return Fraction(sum(trade["price"] for trade in trades)) / len(trades)

    def levels(self, index, intraday):
        level, closed = index["level"], self.start
        for day in self.days():
            growth = self.twap(self.contract(day), day) / self.twap(self.contract(day), closed)
            level, closed = rounded(level * growth, self.rules["decimals"]), day
            yield "close", day, self.closes_at(day), level


def derived_levels(index, rules, parent):
    """A leveraged index or a decrement, with no interest, from its parent's rows and start level."""
    rows, before = parent
    level, closed = index["level"], rules["start"]["date"]
    for _, kind, day, ts, exact, places in rows:
        charge = Fraction(index.get("percent", 0)) / 100 * (day - closed).days / 365
        now = level * (1 + index.get("factor", 1) * (rounded(exact, places) / before - 1) - charge)
        yield kind, day, ts, now
        if kind == "close":
            level, before, closed = rounded(now, 20), rounded(exact, places), day


def calculate(data, *, intraday=True):
    """Each level as (index, type, date, ts, exact level, decimals)."""
    feed, found = Feed(data), {}
    families = {p: tomllib.loads(p.read_text(), parse_float=Fraction) for p in data.glob("indices/*.toml")}
    for path, rules in sorted(families.items(), key=lambda item: (item[1]["method"] == "derived", item[0])):
        for index in rules["index"]:
            if rules["method"] == "derived":
                levels = derived_levels(index, rules, found[index["parent"]])
            else:
                kind = Futures if rules["method"] == "futures" else Equities
                levels = kind(path, feed).levels(index, intraday)
            rows = [(index["id"], *row, rules["decimals"]) for row in levels]
            found[index["id"]] = rows, Fraction(index["level"])
            yield from rows


def closes_csv(data):
    rows = calculate(data, intraday=False)
    lines = sorted(f"{day},{index},{text(level, places)}\n" for index, _, day, _, level, places in rows)
    return "date,index,level\n" + "".join(lines)


if __name__ == "__main__":
    folder = Path(sys.argv[1])
    (folder / "expected" / "closes.csv").write_text(closes_csv(folder))
