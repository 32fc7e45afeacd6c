"""Derived families for the tests of a running calculator, and the contract's sums written out again."""

from decimal import ROUND_HALF_UP, Decimal
from itertools import pairwise

from tests.support.scenario import index, member, rate

PAIR = [member("A", 100, 10), member("B", 100, 10)]


def derived(name, kind, **keys):
    return {"id": name, "kind": kind, "currency": "INR", "level": 1000} | keys


def twice(name, parent, **keys):
    return derived(name, "leveraged", parent=parent, factor=2, **keys)


def add_parent(scenario, name, **settings):
    """Its one index is its name in capitals, and stands at 5 * (A + B)."""
    return scenario.add(name, PAIR, index=[index(name.upper())], **settings)


def add_derived(scenario, name, *indices, **settings):
    return scenario.add(name, method="derived", index=list(indices), **settings)


def overnight(ts, day, value):
    return rate(ts, "ON", day, value)


def leveraged(parents, k=2, rates=(), days=()):
    """The closes after the first of `parents`. `rates` are in percent, and accrue over `days`."""
    level, closes, parents = Decimal(1000), [], [Decimal(str(each)) for each in parents]
    for n, (before, now) in enumerate(pairwise(parents)):
        interest = Decimal(str(rates[n])) / 100 * days[n] / 360 if rates else 0
        level *= 1 + k * (now / before - 1) + (1 - k) * interest
        closes.append(float(level.quantize(Decimal("0.01"), ROUND_HALF_UP)))
    return closes
