"""The benchmark's check of closes can fail. Nothing is timed."""

import pytest

from benchmarks.cases.backtests import check_closes, closes_of
from benchmarks.levels import BenchmarkError


@pytest.mark.parametrize("rows", [[], [b"2014-01-02,1000.01"], [b"2014-01-03,1000"]])
def test_closes_that_differ_by_more_than_rounding_are_refused(rows):
    ours = {"2014-01-02": 1000.0}
    check_closes("bt", closes_of([b"date,level", b"2014-01-02,1000.004"]), ours)
    with pytest.raises(BenchmarkError):
        check_closes("bt", closes_of([b"date,level", *rows]), ours)
