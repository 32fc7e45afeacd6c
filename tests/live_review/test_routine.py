"""A quarter at the desk, on a synthetic market: preview, send, correct, and make up for a missed review."""

import json
from fractions import Fraction

import pytest

from streamcalc.core.errors import InputError, StreamcalcError
from tests.backtest.support import (
    DAY,
    EFFECTIVE,
    END,
    SELECTION,
    WEIGHTING,
    Run,
    action,
    close,
    closes,
    security,
)
from tests.live_review.support import FILES, play, review, start
from tests.review.support import read_rows, streamcalc, write_rows
from tests.support.either_log import embedded, kafka_when_long

START = SELECTION - 2 * DAY
SHARES = {"A": 500, "B": 400, "C": 300, "D": 200, "E": 100}
# A, D and E are members. A and B enter outright, and the buffer gives the last place to D rather than C.
RULES = {"count": 3, "outright_rank": 2, "member_rank": 4, "weight_by": '"equal"'}
ROWS = [security(symbol, shares, member="") for symbol, shares in SHARES.items()]


def market():
    events = [each for symbol in "ACDE" for each in closes(symbol, 10, START + DAY)]
    events += closes("B", 10, START + DAY, WEIGHTING - DAY) + closes("B", 5, WEIGHTING, EFFECTIVE)
    events += closes("B", 6, EFFECTIVE + DAY)
    return [*events, action("B", WEIGHTING, "split", START + DAY, new=2, held=1)]


def backtested(folder, events):
    members = [row for row in ROWS if row["symbol"] in "ADE"]
    return Run(folder, {SELECTION: ROWS}, events, "--levels-only", members=members, start=START, **RULES)


def between(events, after, up_to):
    return [event for event in events if str(after) < event["ts"][:10] <= str(up_to)]


def published(live):
    return {r["date"]: Fraction(str(r["level"])) for r in live.records(1, "history") if r["type"] == "close"}


def shares(out):
    return {row["symbol"]: Fraction(row["shares"]) for row in read_rows(out / "proforma.csv")}


@kafka_when_long
def test_a_review_is_previewed_sent_and_corrected(live, tmp_path):
    events, out = market(), tmp_path / "review"
    run, universe = backtested(tmp_path, events), tmp_path / f"universes/{SELECTION}.csv"
    start(live, tmp_path)
    play(live, tmp_path, between(events, START, SELECTION), SELECTION)

    with pytest.raises(StreamcalcError, match=f"nothing was sent.* run this on {WEIGHTING}"):
        review(live, "own", universe, SELECTION, out, "--send", "--yes")
    assert str(WEIGHTING) in (out / "provisional.txt").read_text()
    assert shares(out) == {"A": 500, "B": 400, "D": 200}

    play(live, tmp_path, between(events, SELECTION, WEIGHTING), WEIGHTING)
    options = "--universe", universe, "--date", SELECTION, "--out", out, "--send"
    assert "nothing was sent" in live.do("review", "own", *options, status=1, typed="n\n")
    wrong = write_rows(tmp_path / "wrong.csv", [row for row in ROWS if row["symbol"] != "D"])
    shown, warned = review(live, run.family, wrong, SELECTION, out, "--send", "--yes", "--who", "asha")
    assert "lacks will leave: D" in warned
    assert "D  not in the universe" in shown
    assert "A worker took it" in shown

    shown, warned = review(live, "own", universe, SELECTION, out, "--send", "--yes")
    assert "This replaces rebalance" in shown
    # From 5/8, 2/8 and 1/8 in A, D and E to a third each in A, B and D.
    assert f"One-way turnover: {1 / 3 + 1 / 3 - 2 / 8:.2%}" in shown
    assert not warned
    assert shares(out) == {"A": 500, "B": 800, "D": 200}
    assert sorted(path.name for path in out.iterdir()) == sorted(FILES)
    for name in FILES:
        assert (out / name).read_bytes() == (run.out / f"reviews/{SELECTION}" / name).read_bytes()
    assert "nothing was sent" in review(live, "own", universe, SELECTION, out, "--send", "--yes")[0]
    sent = [event for event in map(json.loads, live.read("events")) if event["type"] == "rebalance"]
    assert [event["who"] == "asha" for event in sent] == [True, False]

    play(live, tmp_path, between(events, WEIGHTING, END), END)
    assert published(live)[str(END)] == run.levels[str(END)] == round(1000 * Fraction(32, 30), 6)


@kafka_when_long
def test_a_missed_review_is_sent_and_restated(live, tmp_path):
    events, out = market(), tmp_path / "review"
    run = backtested(tmp_path, events)
    start(live, tmp_path)
    play(live, tmp_path, events, END)
    assert published(live)[str(END)] == 1000

    universe = tmp_path / f"universes/{SELECTION}.csv"
    shown, _ = review(live, "own", universe, SELECTION, out, "--send", "--yes")
    assert "streamcalc restate --from 2024-04-01" in shown
    live.do("restate", "--from", "2024-04-01", "--who", "asha", "--why", "a missed review", "--yes")
    assert published(live)[str(END)] == run.levels[str(END)]
    assert "nothing was sent" in review(live, "own", universe, SELECTION, out, "--send", "--yes")[0]


def test_restatements_change_the_members_and_the_prices(live, tmp_path):
    fixes = [action("D", SELECTION, "delete", START + DAY, families=["own"]), close("A", WEIGHTING, 11)]
    right = [e for e in market() if (e["symbol"], e.get("date")) != ("A", str(WEIGHTING))] + fixes
    run, out = backtested(tmp_path, right), tmp_path / "review"
    start(live, tmp_path)
    play(live, tmp_path, between(market(), START, EFFECTIVE), EFFECTIVE)
    (path := tmp_path / "fixes.jsonl").write_text("".join(json.dumps(event) + "\n" for event in fixes))
    live.do("restate", path, "--from", SELECTION, "--who", "asha", "--why", "corrections", "--yes")

    shown, _ = review(live, "own", tmp_path / f"universes/{SELECTION}.csv", SELECTION, out)
    assert "Deletions: 1\n  E" in shown
    assert (out / "rebalance.jsonl").read_bytes() == (
        run.out / f"reviews/{SELECTION}/rebalance.jsonl"
    ).read_bytes()
    assert {row["symbol"]: float(row["price"]) for row in read_rows(out / "proforma.csv")} == {
        "A": 11,
        "B": 5,
        "C": 10,
    }


@embedded
def test_what_it_takes_from_where(live, tmp_path, monkeypatch):
    """On the weighting day A only trades, D's close comes after the family's, and B's split comes late."""
    events = [
        e
        for e in market()
        if e["type"] == "close" and (e["symbol"], e["date"]) not in [(s, str(WEIGHTING)) for s in "AD"]
    ]
    events += [
        {"type": "trade", "ts": f"{WEIGHTING}T{at}:00:00Z", "symbol": "A", "price": at / 1} for at in (10, 11)
    ]
    events.append(close("D", WEIGHTING, 10.5) | {"ts": f"{WEIGHTING}T19:00:00Z"})
    run, out = backtested(tmp_path, market()), tmp_path / "review"
    universe = tmp_path / f"universes/{SELECTION}.csv"
    worker = start(live, tmp_path)
    play(live, tmp_path, between(events, START, WEIGHTING + DAY), WEIGHTING + DAY)
    live.stop(worker)

    def column(name):
        return {row["symbol"]: float(row[name]) for row in read_rows(out / "proforma.csv")}

    _, warned = review(live, "own", universe, SELECTION, out)
    assert column("price") == {"A": 11, "B": 5, "D": 10.5}
    assert f"no official close of {WEIGHTING} for A," in warned
    assert "B jumped from 10 to 5" in warned

    # Two days' closes come late in one file, so that no checkpoint has the first day's.
    at = {"ts": f"{EFFECTIVE}T10:00:00Z"}
    late = [close("A", WEIGHTING, 10.75) | at, close("A", EFFECTIVE, 10) | at]
    late.append(
        at | {"type": "file", "name": "late.csv", "kind": "prices", "digest": "1", "count": 2, "who": "cron"}
    )
    worker = live.worker(tmp_path / "indices")
    play(live, tmp_path, late, EFFECTIVE)
    live.stop(worker)
    review(live, "own", universe, SELECTION, out)
    assert column("price")["A"] == 10.75

    split = action("B", WEIGHTING, "split", END, new=2, held=1)
    (path := tmp_path / "split.jsonl").write_text(json.dumps(split) + "\n")
    prices = write_rows(
        tmp_path / "prices.csv", [{"symbol": "A", "price": 10.25, "usd_rate": 1, "shares": 510}]
    )
    _, warned = review(live, "own", universe, SELECTION, out, "--actions", path, "--prices", prices)
    assert (column("price")["A"], column("shares"), warned) == (10.25, {"A": 510, "B": 800, "D": 200}, "")
    live.send("events", split)  # which no worker reads
    review(live, "own", universe, SELECTION, out)
    assert column("shares")["B"] == 800

    rows = [row | {"member": row["symbol"] in "AC"} for row in ROWS] + [security("NEW", 450)]
    _, warned = review(live, "own", marked := write_rows(tmp_path / "marked.csv", rows), SELECTION, out)
    assert f"these are not in the index on {SELECTION}: C" in warned
    assert f"these are in the index on {SELECTION}: D, E" in warned
    assert "no price for the entrants NEW" in warned

    assert f"that for {EFFECTIVE} is {SELECTION}" in review(live, "own", marked, SELECTION + 3 * DAY, out)[1]
    for name, problem in (("onw", "the nearest: own"), ("OWN", "is an index"), ("own.toml", "no such file")):
        with pytest.raises(InputError, match=problem):
            review(live, name, universe, SELECTION, out)

    # The environment's run is asked only if the files do not say who the members are.
    plain = "--date", SELECTION, "--out", out
    assert "no buffer applies" in streamcalc("review", run.family, "--universe", universe, *plain)[1]
    assert set(shares(out)) == {"A", "B", "C"}
    monkeypatch.setenv("STREAMCALC_LIVE", str(live.path))
    streamcalc("review", run.family, "--universe", universe, *plain)
    assert set(shares(out)) == {"A", "B", "D"}
    assert "is not asked" in streamcalc("review", run.family, "--universe", marked, *plain)[1]
    assert set(shares(out)) == {"A", "NEW", "C"}
    monkeypatch.setenv("STREAMCALC_LIVE", str(tmp_path / "nowhere"))
    assert "is not used" in streamcalc("review", run.family, "--universe", universe, *plain)[1]

    run.family.write_text(run.family.read_text().replace("count = 3", "count = 2"))
    assert "in force in review.count" in review(live, run.family, universe, SELECTION, out)[1]
    live.stop(live.worker(tmp_path / "indices"))
    review(live, "own", universe, SELECTION, out)
    assert set(shares(out)) == {"A", "B"}


@embedded
def test_a_launch_between_the_two_days(live, tmp_path):
    """The run never saw the selection day. A's jump on the weighting day awaits the prices that follow."""
    events = [
        e | {"price": 13} if (e["symbol"], e.get("date")) == ("A", str(WEIGHTING)) else e for e in market()
    ]
    members, launched = [row for row in ROWS if row["symbol"] in "ADE"], WEIGHTING - DAY
    rules = RULES | {"screens": '[{ column = "free_float", in = [1.0, 0.5] }]'}
    options = {"members": members, "start": START, "more": "checks = { price_jump = 0.2 }"}
    run = Run(tmp_path, {SELECTION: ROWS}, events, "--levels-only", "--to", launched, **options, **rules)
    live.worker(run.out / "live", "--partitions", 1)
    play(live, tmp_path, between(events, launched, WEIGHTING), WEIGHTING)

    _, warned = review(
        live, "own", tmp_path / f"universes/{SELECTION}.csv", SELECTION, out := tmp_path / "review"
    )
    assert f"no state from before {launched}" in warned
    assert shares(out) == {"A": 500, "B": 800, "D": 200}
    [doubt] = json.loads((out / "rebalance.jsonl").read_text())["doubts"]
    assert (doubt["symbol"], doubt["used"], doubt["instead"]) == ("A", 13, 10)
