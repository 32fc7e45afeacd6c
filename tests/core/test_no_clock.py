"""Time is an argument of the core. The import rules keep out `time`; this keeps out the other clocks."""

import ast

import pytest

from tests.support.processes import ROOT

CLOCKS = {"now", "utcnow", "today", "time_ns", "monotonic", "perf_counter", "datetime64"}


def clock_readings(source):
    """The lines that call a clock, or ask for the host's time zone."""
    calls = (node for node in ast.walk(ast.parse(source)) if isinstance(node, ast.Call))
    for call in calls:
        name = getattr(call.func, "attr", None) or getattr(call.func, "id", None)
        given = len(call.args) + len(call.keywords)
        if name in CLOCKS or (name, given) in {("astimezone", 0), ("fromtimestamp", 1)}:
            yield call.lineno


@pytest.mark.parametrize("source", ["datetime.now(UTC)", "dt.date.today()", "date.fromtimestamp(ts)"])
def test_a_clock_is_noticed(source):
    assert list(clock_readings(source)) == [1]


def test_the_core_reads_no_clock():
    paths = sorted((ROOT / "streamcalc" / "core").rglob("*.py"))
    assert paths
    assert [f"{path.name}:{line}" for path in paths for line in clock_readings(path.read_text())] == []
