"""What the worked examples share."""

from datetime import datetime
from decimal import Decimal
from fractions import Fraction
from math import floor
from zoneinfo import ZoneInfo

from tests.support.scenario import INDIA, MON, at, member, trade

# Each is worth 1,000. At a level of 1000 the divisor is 2; under the method shares, x is 5 and 10.
PAIR = [member("A", 100, 10), member("B", 50, 20)]
TRIO = [*PAIR, member("C", 20, 100)]  # worth 4,000: the divisor is 4, or x is 2.5, 5 and 25
TAXED = {"IN": 0.2}


def to_places(number, places=2):
    """An exact positive number, rounded half away from zero."""
    assert not isinstance(number, float), "work in Fractions"
    return Decimal(floor(Fraction(number) * 10**places + Fraction(1, 2))).scaleb(-places)


def statuses(run, name="PR", day=None):
    return [record["status"] for record in run.of(name, day=day)]


def reasons(records):
    """Of notices or rejects, as one text."""
    return "\n".join(record["reason"] for record in records)


def verdicts(run, name="PR", day=None):
    """Of levels and closes, as one text: F for firm and i for indicative."""
    return "".join("F" if record["status"] == "firm" else "i" for record in run.priced(name, day))


def times_of(run, words, zone=INDIA):
    """The local times of PR's levels whose reason has these words."""
    found = (record["ts"] for record in run.priced("PR") if words in record.get("reason", ""))
    return [f"{datetime.fromisoformat(ts).astimezone(ZoneInfo(zone)):%H:%M}" for ts in found]


def prices_of_a(*prices, day=MON):
    """One for each cut from the first; None is no trade."""
    return [trade(at(day, f"10:0{n}"), "A", price) for n, price in enumerate(prices) if price]


def write_calendar(scenario, name, text):
    (scenario.indices / "calendars").mkdir(exist_ok=True)
    (scenario.indices / "calendars" / f"{name}.toml").write_text(text)
