"""A start sees nothing later than its reviews do, and is set against the data of its own day."""

from datetime import date

import pytest

from tests.backtest.support import (
    DAY,
    EFFECTIVE,
    END,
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
from tests.backtest.test_deciding_doubts import EQUAL, rate, reasons
from tests.review.support import streamcalc

A, B, C = security("A", 400), security("B", 300), security("C", 200)
FLAT = [each for symbol in "ABC" for each in closes(symbol, 10, date(2024, 2, 1))]


@pytest.mark.parametrize("members", [None, [A]])
def test_a_member_that_leaves_before_the_start_had_its_place_on_the_selection_day(tmp_path, members):
    universes = {date(2024, 2, 1): [A, B, C], UNIVERSE_DAY: [A, B | {"member": True}, C | {"shares": 350}]}
    events = [*FLAT, action("B", SELECTION + 3 * DAY, "delete", announced=SELECTION + DAY)]
    rules = {"months": [2, 3], "count": 2, "outright_rank": 1, "member_rank": 3}
    run = Run(tmp_path, universes, events, start=WEIGHTING + DAY, members=members, **rules)
    assert [s for s, row in run.rows("decisions").items() if row["selected"] == "true"] == ["A", "B"]
    assert list(run.rows("proforma")) == ["A"]


@pytest.mark.parametrize("spoilt", [close("B", WEIGHTING, 1), close("B", EFFECTIVE + 3 * DAY, 14)])
def test_a_start_that_rests_on_a_wrong_close_is_in_doubt(tmp_path, spoilt):
    start = EFFECTIVE + 3 * DAY
    run = Run(tmp_path, {UNIVERSE_DAY: [A, B]}, [*FLAT, spoilt], start=start, **EQUAL)
    found = reasons(run.out)
    assert list(found) == [str(day) for day in weekdays(start + DAY, END)]
    assert f"B jumped from 10 to {spoilt['price']}" in found[str(END)]

    named = f'start = {{ members = "{run.out / "start-members.csv"}", '
    run.family.write_text(run.family.read_text().replace("start = { ", named))
    data, out = (tmp_path / "data", run.out / "start-doubts.jsonl"), tmp_path / "replayed"
    streamcalc("replay", *data, "--indices", tmp_path / "indices", "--out", out, "--closes-only")
    assert reasons(out) == found


@pytest.mark.parametrize(
    ("currency", "days_before", "value", "told"),
    [
        ("EUR", 0, 0.51, "DATA has 0.51"),
        ("EUR", 0, 0.5001, None),
        ("EUR", 1, 0.51, None),  # a day's move
        ("EUR", 1, 0.54, "DATA's last rate before it is 0.54"),
        ("EUR", -1, 0.54, "DATA's first rate after it is 0.54"),
        ("USD", 0, 0.54, None),  # nothing is converted
    ],
)
def test_a_start_rate_is_set_against_the_datas(tmp_path, caplog, currency, days_before, value, told):
    start, rows = (
        date(2024, 3, 5),
        [A | {"currency": currency, "usd_rate": 1 if currency == "USD" else value}],
    )
    Run(
        tmp_path,
        {UNIVERSE_DAY: rows},
        [*FLAT, rate(start - days_before * DAY, value)],
        start=start,
        members=rows,
    )
    assert (
        (f"start.fx gives USDEUR as 0.5 on {start}, but {told}" in caplog.text)
        if told
        else "start.fx" not in caplog.text
    )
