"""`review` and `backtest` give the same basket from the same facts, whatever actions come between."""

import json
from collections import Counter
from random import Random

import pytest

from tests.backtest.support import DAY, SELECTION, WEIGHTING, Run, action, closes, security, weekdays
from tests.review.support import streamcalc, write_rows
from tests.support.random_actions import KINDS, RandomActions

SEEDS, SYMBOLS, DAYS = range(30), "ABCDEFGH", weekdays(SELECTION, WEIGHTING)
POLICIES = (
    "",
    'actions = { replace = "always" }',
    'actions = { share_changes = "monthly", acquirer_joins = false }',
    'actions = { share_changes = "never" }',
)


def market_of(seed):
    return RandomActions(Random(seed), DAYS, "own", SYMBOLS, treatments=("add", "add_then_remove"))


@pytest.mark.parametrize("seed", SEEDS)
def test_they_write_the_same_files(tmp_path, seed):
    market = market_of(seed)
    draw, first, last = market.draw, market.prices[SELECTION], market.prices[WEIGHTING]
    rows = [security(s, draw.randrange(100, 1000), first[s], member=s == "A") for s in SYMBOLS]
    rules = {"count": 6, "caps": [0.4], "weight_by": draw.choice(('"float_cap"', '"equal"'))}
    method, more = draw.choice(("divisor", "divisor", "shares")), draw.choice(POLICIES)
    options = {"members": rows[:1], "start": SELECTION, "method": method, "more": more}
    run = Run(tmp_path, {SELECTION: rows}, market.events, "--levels-only", **options, **rules)

    prices = [{"symbol": symbol, "price": price, "usd_rate": 1} for symbol, price in last.items()]
    streamcalc(
        *("review", run.family, "--universe", tmp_path / f"universes/{SELECTION}.csv", "--date", SELECTION),
        *(
            "--prices",
            write_rows(tmp_path / "prices.csv", prices),
            "--actions",
            tmp_path / "data/events.jsonl",
        ),
        *("--out", tmp_path / "review"),
    )
    folders = tmp_path / "review", run.out / f"reviews/{SELECTION}"
    live, tested = (json.loads((folder / "rebalance.jsonl").read_text()) for folder in folders)
    assert (live["members"], live["reserves"]) == (tested["members"], tested["reserves"])
    assert {member["symbol"] for member in live["members"]} <= last.keys()


def test_the_seeds_have_every_kind_of_action_and_flaw():
    """Corrections aside, which change no list."""
    seen = sum((market_of(seed).seen for seed in SEEDS), Counter())
    assert {
        *{*KINDS} - {"dividend_correction"},
        "joins",
        "a symbol passes on",
        "duplicate for the family",
        "unusable, then amended",
    } <= {*seen}


@pytest.mark.parametrize(("announced", "shares"), [(SELECTION, 200), (WEIGHTING - DAY, 100)])
def test_both_let_a_share_change_wait_out_its_notice(tmp_path, announced, shares):
    """Three days from the selection day is the weighting day."""
    rows = [security(symbol, 100, member=True) for symbol in "AB"]
    events = [*closes("A", 10), *closes("B", 10)]
    events.append(action("A", WEIGHTING - DAY, "share_change", announced, shares=200))
    options = {"members": rows, "start": SELECTION, "more": "actions = { share_change_notice_days = 3 }"}
    run = Run(tmp_path, {SELECTION: rows}, events, "--levels-only", **options, count=2)
    prices = [{"symbol": symbol, "price": 10, "usd_rate": 1} for symbol in "AB"]
    streamcalc(
        *("review", run.family, "--universe", tmp_path / f"universes/{SELECTION}.csv", "--date", SELECTION),
        *("--prices", write_rows(tmp_path / "prices.csv", prices)),
        *("--actions", tmp_path / "data/events.jsonl", "--out", tmp_path / "review"),
    )
    for folder in (tmp_path / "review", run.out / f"reviews/{SELECTION}"):
        members = json.loads((folder / "rebalance.jsonl").read_text())["members"]
        assert {member["symbol"]: int(member["shares"]) for member in members} == {"A": shares, "B": 100}
