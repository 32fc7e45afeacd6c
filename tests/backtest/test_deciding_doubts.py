"""A doubtful input that decides a basket is named, and a price or a rate leaves its closes indicative."""

import json
from datetime import date
from fractions import Fraction as F

import pyarrow
import pytest

from streamcalc import backtest_tables
from tests.backtest.support import (
    DAY,
    EFFECTIVE,
    END,
    SELECTION,
    START,
    UNIVERSE_DAY,
    WEIGHTING,
    Run,
    action,
    close,
    closes,
    security,
    weekdays,
)
from tests.review.support import streamcalc, write_rows

A, B, C, D = security("A", 400), security("B", 300), security("C", 500), security("D", 10)
FLAT = [each for symbol in "ABCD" for each in closes(symbol, 10)]
EQUAL, EX = {"weight_by": '"equal"'}, date(2024, 3, 6)
AFTER = [str(day) for day in weekdays(EFFECTIVE + DAY, END)]


def backtest(folder, events, rows=(A, B, C, D), dated=UNIVERSE_DAY, members=(A, B), **settings):
    return Run(folder, {dated: list(rows)}, events, "--levels-only", members=list(members), **settings)


def reasons(out):
    """Of the indicative closes, by date."""
    records = map(json.loads, (out / "levels.jsonl").read_text().splitlines())
    return {each["date"]: each["reason"] for each in records if each["status"] == "indicative"}


def confirm(symbol, day):
    return {"type": "confirm", "ts": f"{day}T16:00:00Z", "symbol": symbol, "who": "desk", "why": "real"}


def rate(day, value):
    return {"type": "fx", "ts": f"{day}T12:00:00Z", "pair": "USDEUR", "rate": value}


def test_a_wrong_close_that_keeps_a_company_out(tmp_path, caplog):
    run = backtest(tmp_path, [*FLAT, close("C", SELECTION, 4.1)], count=2)
    assert set(run.rows("proforma")) == {"A", "B"}
    # C should have had 500 of 900.
    assert "it lets in B and keeps out C and moves 55.56% of the weight" in caplog.text
    assert list(found := reasons(run.out)) == AFTER and "C jumped from 10 to 4.1" in found[str(END)]


def test_a_replay_with_the_reviews_event_has_the_same_doubt(tmp_path):
    run = backtest(tmp_path, [*FLAT, close("C", SELECTION, 1)], count=2)
    event, out = run.out / f"reviews/{SELECTION}/rebalance.jsonl", tmp_path / "replayed"
    streamcalc(
        "replay", tmp_path / "data", event, "--indices", tmp_path / "indices", "--out", out, "--closes-only"
    )
    assert reasons(out) == reasons(run.out) != {}


def test_weights_that_were_fixed_at_a_wrong_close(tmp_path, caplog):
    run = backtest(tmp_path, [*FLAT, close("A", WEIGHTING, 40)], rows=(A, B), **EQUAL)
    assert "moves 30.00% of the weight" in caplog.text  # A has a quarter of B's shares: a fifth, not a half
    assert list(reasons(run.out)) == [str(WEIGHTING), *AFTER]


@pytest.mark.parametrize(
    ("spoilt", "settings"),
    [
        (close("D", SELECTION, 100), {"count": 2}),  # it is still the smallest
        (close("C", SELECTION, 100), {"count": 2}),  # it was the largest anyway
        (close("C", SELECTION + DAY, 0.1), {"count": 2}),  # no review's day
        (close("A", WEIGHTING, 100), {}),  # with no cap, its shares do not depend on its price
        (close("C", SELECTION, 1), {"count": 2, "more": "checks = { material = 0 }"}),
    ],
)
def test_a_doubt_that_decides_nothing_is_no_alarm(tmp_path, caplog, spoilt, settings):
    run = backtest(tmp_path, [*FLAT, spoilt], **settings)
    assert "review of" not in "".join(r.message for r in caplog.records if r.levelname == "WARNING")
    assert not reasons(run.out).keys() & AFTER


def test_two_that_decide_only_together_are_both_named(tmp_path, caplog):
    rows = A, B, C, security("D", 450)
    spoilt = [close("C", SELECTION, 1), close("D", SELECTION, 1)]
    run = backtest(tmp_path, FLAT + spoilt, rows, members=[A], count=1, outright_rank=0, member_rank=2)
    assert all(f"{symbol} jumped from 10 to 1" in reasons(run.out)[str(END)] for symbol in "CD")


def test_every_one_of_many_is_named_in_the_factsheet(tmp_path):
    rows = [A, B, *(security(f"N{n:02}", 1000) for n in range(30))]
    events = [each for row in rows for each in closes(row["symbol"], 10)]
    run = backtest(
        tmp_path,
        events + [close(row["symbol"], SELECTION, 0.1) for row in rows[2:]],
        rows,
        count=30,
        screens='[{ column = "market_cap", min = 1000 }]',
    )
    page = (run.out / "factsheet.html").read_text()
    assert all(f"{row['symbol']} jumped from 10 to 0.1" in page for row in rows[2:])


@pytest.mark.parametrize(("last", "doubted"), [(END, []), (WEIGHTING, AFTER), (WEIGHTING + DAY, AFTER)])
def test_an_ordinary_jump_needs_the_next_closes_to_bear_it_out(tmp_path, caplog, last, doubted):
    run = backtest(tmp_path, [*FLAT, *closes("A", 14, WEIGHTING, last)], rows=(A, B), **EQUAL)
    assert "A jumped from 10 to 14" in caplog.text
    assert [day for day in reasons(run.out) if day in AFTER] == doubted


@pytest.mark.parametrize(
    ("day", "doubted"), [(SELECTION, []), (EFFECTIVE, []), (END, AFTER[:-1]), (EX, AFTER)]
)
def test_a_confirm_ends_the_doubt(tmp_path, day, doubted):
    events = [*FLAT, *closes("C", 1, SELECTION), confirm("C", day) | {"ts": f"{day}T15:10:00Z"}]
    run = backtest(tmp_path, events, count=2)
    assert list(reasons(run.out)) == doubted
    assert "0 rejects" in run.stdout


def test_a_confirm_of_what_no_review_knows_is_rejected(tmp_path):
    assert "1 reject" in backtest(tmp_path, [*FLAT, confirm("Z", SELECTION)]).stdout


def test_a_universe_that_was_made_from_the_wrong_close(tmp_path):
    run = backtest(tmp_path, [*FLAT, close("C", SELECTION, 7)], (A, B, C | {"price": 7}), SELECTION, count=1)
    assert list(reasons(run.out)) == AFTER


def test_a_universe_whose_price_is_not_on_the_scale_of_the_closes(tmp_path, caplog):
    run = backtest(tmp_path, FLAT, (A, B, security("C", 250, price=15)), count=2)
    assert "the universe has C at 15, and its closes at 10" in caplog.text
    assert list(reasons(run.out)) == AFTER


def test_a_jump_is_followed_through_a_rename(tmp_path):
    renamed = [action("C", SELECTION, "rename", new_symbol="K"), *closes("K", 10, SELECTION)]
    events = [each for each in FLAT if each["symbol"] != "C" or each["date"] < str(SELECTION)]
    run = backtest(tmp_path, [*events, *renamed, close("K", SELECTION, 1)], count=2)
    assert "K jumped from 10 to 1" in reasons(run.out)[str(END)]


@pytest.mark.parametrize(
    ("later", "confirmed", "doubted"), [(0.5, False, False), (5, False, True), (5, True, False)]
)
def test_a_rate_that_was_kept_out_is_in_doubt_if_it_was_right(tmp_path, later, confirmed, doubted):
    rates = [rate(day, 0.5) for day in weekdays(START, WEIGHTING - DAY)] + [rate(WEIGHTING, 5)]
    rates += [rate(day, later) for day in weekdays(WEIGHTING + DAY, END)]
    rates += [confirm("USDEUR", WEIGHTING) | {"ts": f"{WEIGHTING}T12:30:00Z"}] * confirmed
    rows = A, B | {"currency": "EUR", "usd_rate": 0.5}
    run = backtest(tmp_path, FLAT + rates, rows, members=[A], **EQUAL)
    assert ("a rate of USDEUR is kept out" in reasons(run.out).get(str(END), "")) == doubted
    # Equal weights need 4,000 USD of B, whose 300 shares are worth 3,000 EUR.
    assert run.column("cap_factor")["A" if confirmed else "B"] == pytest.approx(
        F(3, 20) if confirmed else F(2, 3)
    )


SPLIT = [*closes("A", 10), *closes("B", 10, last=EX - DAY), *closes("B", 2.5, EX)]
SPLIT += [action("B", EX, "split", new=4, held=1)]


@pytest.mark.parametrize(
    ("shares", "settings", "is_told"),
    [(300, {}, True), (1200, {}, False), (1150, {}, False), (300, EQUAL, False)],
)
def test_a_count_that_lacks_a_split(tmp_path, caplog, shares, settings, is_told):
    run = backtest(tmp_path, SPLIT, (A, security("B", shares, 2.5)), **settings)
    assert ("gives B 300 shares, where 1200 were to be expected" in caplog.text) == is_told
    assert ("were to be expected" in caplog.text) == is_told and not reasons(run.out)


@pytest.mark.parametrize(
    ("shares", "ex", "why"),
    [
        (300, EX, "it seems to lack"),
        (1200, SELECTION, "it seems to include"),
        (30000, EX, "it has moved tenfold"),
    ],
)
def test_a_count_is_set_against_an_earlier_universe(tmp_path, caplog, shares, ex, why):
    events = [*closes("A", 10), *closes("B", 10, last=ex - DAY), *closes("B", 2.5, ex)]
    universes = {START: [A, B], UNIVERSE_DAY: [A, security("B", shares, 2.5 if ex == EX else 10)]}
    Run(tmp_path, universes, [*events, action("B", ex, "split", new=4, held=1)], members=[A])
    assert f"gives B {shares} shares" in caplog.text and why in caplog.text


def test_the_true_price_may_lie_a_little_beyond_the_last(tmp_path):
    """At its last sound close C is just smaller than B."""
    run = backtest(tmp_path, [*FLAT, close("C", SELECTION, 1)], (A, B, security("C", 295)), count=2)
    assert list(reasons(run.out)) == AFTER


@pytest.mark.parametrize(("last", "doubted"), [(END, []), (WEIGHTING, AFTER)])
def test_the_jump_of_a_prices_file_is_tried_by_the_calculator(tmp_path, last, doubted):
    backtest(tmp_path, [*FLAT, *closes("A", 14, WEIGHTING, last)], (A, B), SELECTION, **EQUAL)
    prices = [{"symbol": "A", "price": 14, "usd_rate": 1}, {"symbol": "B", "price": 10, "usd_rate": 1}]
    files = (
        "--universe",
        tmp_path / f"universes/{SELECTION}.csv",
        "--prices",
        write_rows(tmp_path / "p.csv", prices),
    )
    _, told = streamcalc(
        "review", tmp_path / "indices/own.toml", *files, "--date", SELECTION, "--out", tmp_path / "r"
    )
    assert "A jumped from 10 to 14; if that is wrong, it moves 8.33% of the weight" in told  # 5/12, not 1/2
    data, out = (tmp_path / "data", tmp_path / "r/rebalance.jsonl"), tmp_path / "replayed"
    streamcalc("replay", *data, "--indices", tmp_path / "indices", "--out", out, "--closes-only")
    assert [day for day in reasons(out) if day in AFTER] == doubted


def test_the_api_has_the_same_warnings_and_closes(tmp_path, caplog):
    events = [*FLAT, close("C", SELECTION, 1)]
    run = backtest(tmp_path, events, count=2)
    table = pyarrow.Table.from_pylist
    tables = backtest_tables(run.family, table(events), {UNIVERSE_DAY: table([A, B, C, D])})
    assert len(tables.warnings) == 1 and tables.warnings[0] in caplog.text
    assert tables.warnings[0] in tables.factsheet
    closed = tables.closes.to_pylist()
    assert [str(each["date"]) for each in closed if each["status"] == "indicative"] == AFTER


def test_an_entrants_missed_split_is_seen_though_it_has_moved_since_it_was_weighted(tmp_path):
    moved = [close("C", WEIGHTING + DAY, 11), *closes("C", 5.5, EFFECTIVE)]
    run = backtest(tmp_path, FLAT + moved, (A, B, C), **EQUAL)
    assert list(found := reasons(run.out)) == AFTER and "C jumped from 11 to 5.5" in found[str(END)]
