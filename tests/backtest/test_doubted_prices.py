"""A review takes the prices and rates that the calculator would, and tells of those that it would doubt."""

from datetime import date
from fractions import Fraction as F

import pytest

from tests.backtest.support import (
    DAY,
    SELECTION,
    UNIVERSE_DAY,
    WEIGHTING,
    Run,
    action,
    close,
    closes,
    security,
    weekdays,
)
from tests.review.support import same

A, B, EX = security("A", 100), security("B", 100), date(2024, 3, 14)
HALVED = [*closes("B", 10, last=EX - DAY), *closes("B", 5, EX)]


def review(folder, events, entrant=B, **settings):
    return Run(folder, {UNIVERSE_DAY: [A, entrant]}, [*closes("A", 10), *events], members=[A], **settings)


def override(ts, price=11, **until):
    return {"type": "override", "ts": ts, "symbol": "A", "price": price, "who": "desk", "why": "bad"} | until


def rate(kind, day, value, hour=12):
    return {
        "type": kind,
        "ts": f"{day}T{hour}:00:00Z",
        "pair": "USDEUR",
        "rate": value,
        "name": "WM",
        "date": str(day),
    }


@pytest.mark.parametrize(
    ("overrides", "price"),
    [
        ([override(f"{WEIGHTING}T16:00:00Z")], 11),
        ([override(f"{SELECTION}T16:00:00Z", until=f"{WEIGHTING}T20:00:00Z")], 11),
        ([override(f"{WEIGHTING - DAY}T16:00:00Z")], 9),  # it ended as the session began
        ([override(f"{WEIGHTING + DAY}T05:00:00Z")], 9),  # it was not yet known
        ([override(f"{WEIGHTING}T09:00:00Z"), override(t := f"{WEIGHTING}T10:00:00Z", until=t)], 9),  # lifted
    ],
)
def test_an_override_stands_in_for_a_close(tmp_path, overrides, price):
    run = review(tmp_path, [*closes("B", 10), close("A", WEIGHTING, 9), *overrides])
    assert run.column("price")["A"] == price


@pytest.mark.parametrize(("last", "used"), [([5], "0.5"), ([5, 0.51], "0.51"), ([0.6, 0.61], "0.61")])
def test_a_rate_that_is_kept_out_sets_no_weight(tmp_path, last, used):
    rates = [rate("fx", WEIGHTING, value, 10 + n) for n, value in enumerate([0.5, *last])]
    run = review(tmp_path, closes("B", 10) + rates, B | {"currency": "EUR", "usd_rate": 0.5})
    assert same(run.column("weight"), {"A": F(used) / (1 + F(used)), "B": 1 / (1 + F(used))})


def test_a_fixing_that_jumps_is_told(tmp_path, caplog):
    events = [*closes("B", 10), rate("fixing", WEIGHTING - DAY, 0.5), rate("fixing", WEIGHTING, 2)]
    review(
        tmp_path,
        events,
        B | {"currency": "EUR", "usd_rate": 0.5},
        more='fx = { fixing = "WM" }',
        weight_by='"equal"',
    )
    assert (
        f"on {WEIGHTING}, the WM USDEUR fixing jumped from 0.5 to 2, which looks upside down" in caplog.text
    )


@pytest.mark.parametrize(
    ("events", "told"),
    [
        ([*closes("B", 10), close("B", WEIGHTING, 0.1)], f"on {WEIGHTING}, B jumped from 10 to 0.1"),
        (HALVED, f"on {EX}, B jumped from 10 to 5, which looks like a split of 2 for 1"),
        ([*HALVED, action("B", EX, "split", new=1, held=2)], "B jumped from 20 to 5"),
        ([*HALVED, action("B", EX, "dividend", amount=0.1)], "B jumped from 10 to 5"),
    ],
)
def test_an_entrants_jump_is_told(tmp_path, caplog, events, told):
    run = review(tmp_path, events, weight_by='"equal"')
    assert told in caplog.text and told in (run.out / "factsheet.html").read_text()


@pytest.mark.parametrize(
    ("events", "more"),
    [
        ([*HALVED, action("B", EX, "split", new=2, held=1)], ""),
        ([*HALVED, action("B", EX, "special_dividend", amount=5)], ""),
        (HALVED, "checks = { price_jump = 0 }"),
        ([*closes("B", 10), close("B", EX, 1)], ""),  # it came back
        ([close("B", day, 10 + n) for n, day in enumerate(weekdays(UNIVERSE_DAY, WEIGHTING))], ""),
        (closes("B", 14, EX), ""),  # later closes bore it out
    ],
)
def test_other_moves_are_not(tmp_path, caplog, events, more):
    review(tmp_path, events, more=more, weight_by='"equal"')
    assert "jumped" not in caplog.text
