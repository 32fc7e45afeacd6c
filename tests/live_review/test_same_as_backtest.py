"""A review from the running index gives the back-test's files, on synthetic markets."""

import json
from datetime import date
from random import Random

import pytest

from tests.backtest.support import Run, close, security, weekdays
from tests.live_review.support import FILES, play, review, start
from tests.review.support import definition, read_rows, stock, streamcalc, write_rows
from tests.support.either_log import embedded, embedded_when_long
from tests.support.random_actions import RandomActions

SYMBOLS = "ABCDEFGHIJKL"
START, END = date(2024, 3, 15), date(2024, 5, 2)
SELECTIONS = date(2024, 3, 22), date(2024, 4, 23)
RULES = {"months": [3, 4], "count": 5, "outright_rank": 3, "member_rank": 8, "caps": [0.4]}
POLICIES = "", 'actions = { replace = "always" }', 'actions = { share_changes = "monthly" }'


def rates(draw, days):
    return [
        {
            "type": "fx",
            "ts": f"{day}T{hour}:00:00Z",
            "pair": "USDEUR",
            "rate": round(draw.uniform(0.49, 0.51), 4),
        }
        for day in days
        for hour in (10, 14, 20)
    ]


def check_custom_rules(live, tmp_path, seed):
    draw, days = Random(seed), weekdays(START, date(2024, 3, 29))
    market = RandomActions(draw, days, "own", SYMBOLS, treatments=("add", "add_then_remove"))
    later = weekdays(date(2024, 4, 1), END)
    last = market.prices[days[-1]]
    events = market.events + rates(draw, days + later)
    events += [
        {"type": "close", "ts": f"{day}T15:00:00Z", "symbol": s, "date": str(day), "price": price}
        for day in later
        for s, price in ((s, round(p * draw.uniform(0.98, 1.02), 4)) for s, p in last.items())
    ]
    rows = [security(s, draw.randrange(100, 1000), market.prices[START][s], member="") for s in SYMBOLS]
    rows[0] |= {"currency": "EUR", "usd_rate": 0.5}
    options = {"members": rows[:5], "start": START, "more": POLICIES[seed % 3]}
    options["method"] = ("divisor", "shares")[seed % 2]
    run = Run(
        tmp_path, {START: rows}, sorted(events, key=lambda e: e["ts"]), "--levels-only", **options, **RULES
    )
    tested = [run.out / f"reviews/{day}" for day in SELECTIONS]

    worker = start(live, tmp_path)
    play(live, tmp_path, [*events, json.loads((tested[0] / "rebalance.jsonl").read_text())], END)
    live.stop(worker)
    for day, folder in zip(SELECTIONS, tested, strict=True):
        review(live, "own", tmp_path / f"universes/{START}.csv", day, out := tmp_path / f"live-{day}")
        for name in FILES:
            assert (out / name).read_text() == (folder / name).read_text(), (day, name)
    return [row["reason"] for folder in tested for row in read_rows(folder / "decisions.csv")]


def test_custom_rules_with_a_buffer_across_two_reviews(live, tmp_path):
    reasons = check_custom_rules(live, tmp_path, 0)
    assert any("a member within the top 8" in reason for reason in reasons)


@embedded
@pytest.mark.parametrize("seed", [1, *(pytest.param(n, marks=pytest.mark.long) for n in range(2, 8))])
def test_other_seeds(live, tmp_path, seed):
    check_custom_rules(live, tmp_path, seed)


@embedded
@pytest.mark.parametrize("is_launched", [False, True])
def test_india_quality_remembers_its_groups(live, tmp_path, is_launched):
    """At the second review, S1 is in group 1 only because it was at the first."""
    for each in ("indices", "universes", "data"):
        (tmp_path / each).mkdir()
    settings = {"months": "[3, 4]", "count": 4, "pool": 6, "pool_member_rank": 7, "group_1_count": 3}
    settings |= {"group_2_member_rank": 4, "group_1_share": 0.6, "group_1_entry": 0.5, "group_1_exit": 0.7}
    settings |= {"date": "2024-02-26", "members": '"members.csv"'}
    family = definition("india-quality", tmp_path / "indices/quality.toml", **settings)
    sizes = {
        date(2024, 2, 29): (260, 230, 160, 140, 110, 100),
        date(2024, 3, 29): (380, 270, 110, 90, 80, 70),
    }
    for day, millions in sizes.items():
        rows = [stock("india-quality", f"S{n}", size) for n, size in enumerate(millions)]
        bare = [{k: v for k, v in row.items() if k not in ("member", "group")} for row in rows]
        write_rows(tmp_path / f"universes/{day}.csv", bare)
    write_rows(tmp_path / "indices/members.csv", rows[:4])
    events = []
    for day in weekdays(date(2024, 2, 27), date(2024, 4, 1)):
        at = {"ts": f"{day}T11:00:00Z"}
        events += [at | {"type": "close", "symbol": r["symbol"], "date": str(day), "price": 83} for r in rows]
        for pair, rate in (("USDINR", 83), ("AUDUSD", 0.65)):
            events.append(
                at | {"type": "fixing", "pair": pair, "rate": rate, "name": "WM4PM", "date": str(day)}
            )
    (tmp_path / "data/events.jsonl").write_text("".join(json.dumps(event) + "\n" for event in events))
    out = tmp_path / "out"
    streamcalc("backtest", family, tmp_path / "data", "--universes", tmp_path / "universes", "--out", out)
    first, second = (out / f"reviews/{day}" for day in sizes)

    reviews = list(zip(sizes, (first, second), strict=True))
    if is_launched:  # after the first review has taken effect
        data = tmp_path / "data", "--universes", tmp_path / "universes"
        streamcalc("backtest", family, *data, "--to", "2024-03-26", "--out", tmp_path / "launch")
        live.worker(tmp_path / "launch/live", "--partitions", 1)
        events, reviews = [event for event in events if event["date"] > "2024-03-26"], reviews[1:]
    else:
        start(live, tmp_path)
        events.append(json.loads((first / "rebalance.jsonl").read_text()))
    play(live, tmp_path, events, date(2024, 4, 1))
    for day, folder in reviews:
        review(live, "quality", tmp_path / f"universes/{day}.csv", day, tmp_path / "review")
        for name in FILES:
            assert (tmp_path / "review" / name).read_text() == (folder / name).read_text(), (day, name)
    # 49% of the pool ends with S1 at the first review, and 65% at the second. Entry is 50%, and exit 70%.
    groups = {row["symbol"]: row["group"] for row in read_rows(tmp_path / "review/decisions.csv")}
    assert groups == {"S0": "1", "S1": "1", "S2": "2", "S3": "2", "S4": "2", "S5": "2"}


@embedded_when_long
def test_a_universe_with_only_the_columns_that_are_read(live, tmp_path):
    rows = [
        {"symbol": s, "exchange": "XETR", "currency": "EUR", "price": 10, "score": n}
        for n, s in enumerate("ABC")
    ]
    days = weekdays(START, SELECTIONS[0])
    events = rates(Random(1), days) + [close(symbol, day, 10) for day in days for symbol in "ABC"]
    rules = {"rank_by": '"score"', "weight_by": '"equal"', "count": 2}
    Run(tmp_path, {START: rows}, events, "--levels-only", members=[security("A", 100)], start=START, **rules)
    worker = start(live, tmp_path)
    play(live, tmp_path, sorted(events, key=lambda e: e["ts"]), days[-1])
    live.stop(worker)
    review(live, "own", tmp_path / f"universes/{START}.csv", days[-1], tmp_path / "reviewed")
    proforma = read_rows(tmp_path / "reviewed/proforma.csv")
    assert [(row["symbol"], row["weight"]) for row in proforma] == [("B", "0.5"), ("C", "0.5")]
