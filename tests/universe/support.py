"""A seeded synthetic market, which knows each company's true history."""

import csv
import json
import random
from datetime import date, timedelta
from fractions import Fraction

from typer.testing import CliRunner

from streamcalc.cli.app import app
from streamcalc.formats.definitions.calendar_file import load_calendar
from tests.support.bhavcopies import LAYOUTS, write_bhavcopy


def run(*args):
    result = CliRunner().invoke(app, list(map(str, args)), catch_exceptions=False)
    assert result.exit_code == 0, result.output
    return result.stdout


def rows_of(path):
    with path.open() as file:
        return {row["symbol"]: row for row in csv.DictReader(file)}


def sessions(first, last, exchange="XNSE"):
    days = (first + timedelta(n) for n in range((last - first).days + 1))
    return list(filter(load_calendar(exchange).is_open, days))


def write_events(path, events):
    path.write_text("".join(json.dumps(event, default=str) + "\n" for event in events))
    return path


def action(symbol, ex_date, kind, **terms):
    stamp = f"{ex_date - timedelta(3)}T12:00:00Z"
    named = {"id": f"{symbol}-{ex_date}-{kind}", "symbol": symbol, "ex_date": ex_date, "action": kind}
    return {"type": "action", "ts": stamp} | named | terms


class Market:
    """`rows` has a close, a volume and a value by company and day, as they were on that day."""

    def __init__(self, first, last, companies, seed=1, listed={}, absent={}, issues={}, renames={}):  # noqa: B006
        chance = random.Random(seed)
        self.days, self.issues, self.renames = sessions(first, last), issues, renames
        self.rates = {day: Fraction(chance.randrange(8250, 8350), 100) for day in self.days}
        self.rows = {}
        for company in companies:
            price, self.rows[company] = chance.uniform(400, 900), {}
            for day in self.days:
                price *= chance.uniform(0.99, 1.01)
                if day >= listed.get(company, first) and chance.random() >= absent.get(company, 0):
                    grown = self.growth(company, first, day)
                    close, volume = round(price / grown, 2), int(chance.randrange(600_000, 3_000_000) * grown)
                    value = int(close * volume * chance.uniform(0.99, 1.01)) // 1000 * 1000
                    self.rows[company][day] = close, volume, value

    def growth(self, company, after, up_to):
        ex_date, _, ratio = self.issues.get(company, (date.min, None, 1))
        return ratio if after < ex_date <= up_to else 1

    def symbol(self, company, day):
        ex_date, old = self.renames.get(company, (date.min, None))
        return old if day < ex_date else company

    def write_bhavcopies(self, folder):
        """The layouts take turns. Each share has a bond and a block deal too, and is at times in BE."""
        folder.mkdir(parents=True)
        for n, day in enumerate(self.days):
            rows = []
            for company, own in self.rows.items():
                symbol = self.symbol(company, day)
                rows.append((symbol, "BL", 5, 10**7, 5 * 10**7))
                rows += [(symbol, "BE" if day.month == 4 else "EQ", *own[day])] if day in own else []
                rows.append((symbol, "N1", 1000, 7, 7000))
            write_bhavcopy(folder, day, rows, LAYOUTS[n % 3])
        return folder

    def fx(self):
        usual = {"type": "fx", "pair": "USDINR"}
        return [usual | {"ts": f"{day}T08:00:00Z", "rate": float(rate)} for day, rate in self.rates.items()]

    def actions(self):
        issues = [
            action(self.symbol(company, day), day, kind, new=ratio - (kind == "bonus"), held=1)
            for company, (day, kind, ratio) in self.issues.items()
        ]
        return issues + [
            action(old, day, "rename", new_symbol=new) for new, (day, old) in self.renames.items()
        ]
