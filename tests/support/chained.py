"""Derived families of the chained kinds, for a Scenario."""

from tests.support.scenario import START, at, rate


def derived(name, kind="leveraged", parent="P", **keys):
    usual = {"factor": 2} if kind == "leveraged" else {}
    return {"id": name, "kind": kind, "parent": parent, "currency": "INR", "level": 1000} | usual | keys


def add_derived(scenario, *indices, name="d", prices=None, **settings):
    """The parent P is not ours, and starts at 100."""
    named = {parent for index in indices for parent in index.get("parts") or [index.get("parent")]}
    start = {"prices": prices or ({"P": 100} if "P" in named else None)} | settings.pop("start", {})
    return scenario.add(name, method="derived", index=list(indices), start=start, **settings)


def overnight(value, day=START, ts=None):
    return rate(ts or at(day, "18:00"), "ON", day, value)
