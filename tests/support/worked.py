"""What the worked examples share."""

from decimal import Decimal
from fractions import Fraction
from math import floor

from tests.support.scenario import member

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
