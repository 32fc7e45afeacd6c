"""Back-tests of derived and futures families, and their factsheets. All data here is synthetic."""

import html
import json
import re
import shutil
from datetime import date
from decimal import Decimal
from functools import partial
from itertools import pairwise
from math import log, sqrt

import pytest

import streamcalc as api
from streamcalc.core.errors import InputError
from tests.backtest.support import (
    DEFINITION,
    END,
    START,
    UNIVERSE_DAY,
    action,
    close,
    closes,
    security,
    weekdays,
)
from tests.review.support import read_rows, streamcalc, write_rows

DAYS = weekdays(START, END)
SCHEDULE = (
    'schedule = { calendar = "weekdays", timezone = "Europe/Berlin", open = 09:00:00, until = 17:30:00 }'
)
TARGET = "target = 10, start_volatility = 20, max_exposure = 1.5, lambdas = [0.9], lag = 2"
ROWS = [security("A", 300), security("B", 100)]


def derived(*indices, outside=False, start=START):
    prices = ", prices = { U = 100 }" if outside else ""
    listed = ",\n".join(f'{{ currency = "USD", {each} }}' for each in indices)
    head = f'name = "Derived"\nmethod = "derived"\ndecimals = 4\n{SCHEDULE * outside}\n'
    return f"{head}start = {{ date = {start}{prices} }}\nindex = [\n{listed}\n]\n"


def equity(review=True, members=True):
    named = ', members = "own.csv"' * members
    text = DEFINITION.format(name="Own", method="divisor", start=START, members=named, more="")
    return text + "months = [2, 3]\nweight_by = 'equal'\n" if review else text.partition("[review]")[0]


class Folder:
    def __init__(self, path, events, **families):
        self.path, self.indices, self.data = path, path / "indices", path / "events.jsonl"
        for each in (self.indices, path / "universes"):
            each.mkdir()
        for name, text in families.items():
            (self.indices / f"{name}.toml").write_text(text)
        write_rows(self.indices / "own.csv", ROWS)
        write_rows(path / "universes/2024-02-01.csv", ROWS)
        self.data.write_text("".join(json.dumps(event) + "\n" for event in events))

    def backtest(self, *options, family="child", out="out"):
        definition = self.indices / f"{family}.toml"
        streamcalc("backtest", definition, self.data, "--levels-only", "--out", self.path / out, *options)
        return self.path / out

    def replay(self, indices):
        out = self.path / "replayed"
        streamcalc("replay", self.data, "--indices", indices, "--closes-only", "--levels-only", "--out", out)
        return out

    def goes_on_from(self, days, *options, family="child"):
        whole = levels(self.backtest(*options, family=family, out="whole"))
        for day in days:
            live = self.backtest("--to", day, *options, family=family) / "live"
            assert levels(self.replay(live)) == [row for row in whole if row[0] > str(day)], day
        return whole


def levels(out):
    return [(row["date"], row["index"], row["level"], row["status"]) for row in read_rows(out / "closes.csv")]


def page(out):
    body = (out / "factsheet.html").read_text().partition("<body>")[2]
    return " ".join(html.unescape(re.sub("<[^>]*>", " ", body)).split())


def moving(symbol, level):
    return [close(symbol, day, round(level * (1 + n * 7 % 5 / 97), 2)) for n, day in enumerate(DAYS)]


def rates():
    head = {"type": "rate", "name": "R"}
    return [
        head | {"ts": f"{d}T12:00:00Z", "date": str(d), "value": 4 + n / 10} for n, d in enumerate(DAYS[::3])
    ]


def test_live_carries_each_kinds_state(tmp_path):
    child = derived(
        f'id = "VT", kind = "volatility_target", parent = "U", {TARGET}, level = 100',
        'id = "X3", kind = "leveraged", parent = "U", factor = 3, rate = "R", level = 0.37',
        'id = "MIX", kind = "blend", parts = { U = 0.5, X3 = 0.5 }, rebalance = "monthly", level = 100',
        'id = "H", kind = "hedged", parent = "U", currencies = { INR = 1 }, fixing = "S", forward = "F", '
        "level = 100",
        outside=True,
    )
    fixings = [
        {"type": kind, "ts": f"{day}T14:00:00Z", "pair": "USDINR", "rate": rate + n % 4 / 8}
        | ({"name": name, "date": str(day)} if name else {})
        for n, day in enumerate(DAYS)
        for kind, name, rate in (("fx", "", 83), ("fixing", "S", 83), ("fixing", "F", 83.25))
    ]
    folder = Folder(tmp_path, moving("U", 100) + rates() + fixings, child=child)
    whole = folder.goes_on_from([DAYS[1], DAYS[8], date(2024, 3, 29)])
    assert whole == levels(folder.replay(folder.indices)) and len(whole) == 4 * len(DAYS[1:])
    assert {row[3] for row in whole} == {"firm"}
    assert "U = 102.06 " in (folder.backtest("--to", DAYS[1]) / "live/child.toml").read_text()


def test_the_exposure_is_that_of_each_day(tmp_path):
    child = derived(
        f'id = "VT", kind = "volatility_target", parent = "U", {TARGET}, level = 100', outside=True
    )
    events = [close("U", day, price) for day, price in zip(DAYS[1:4], (110, 110, 110), strict=True)]
    third = 0.1 / sqrt(0.9 * 0.2**2 + 0.1 * 252 * log(1.1) ** 2)  # the first two days still have 10 / 20
    text = page(Folder(tmp_path, events, child=child).backtest())
    assert f"Last exposure {third:.2%}" in text and "The exposure is at most 150%." in text
    assert f"Lowest {third:.2%}, mean {(1 + third) / 3:.2%}, highest 50.00%. At the cap on 0 of 3" in text
    assert "Cumulative return +5.00% +10.00%" in text  # beside the parent


def test_an_index_that_has_reached_0_has_a_factsheet_and_goes_on(tmp_path):
    child = derived('id = "X", kind = "leveraged", parent = "U", factor = -10, level = 100', outside=True)
    events = [close("U", day, 100 if n < 3 else 115) for n, day in enumerate(DAYS)]
    folder = Folder(tmp_path, events, child=child)
    assert folder.goes_on_from([DAYS[5]])[-1][2] == "0.0000"
    text = page(tmp_path / "whole")
    volatility = sqrt(252 / 3)  # of 0, 0 and -1, after which there is no return
    assert f"Cumulative return -100.00% Annual return n/a Volatility {volatility:.2%}" in text
    assert f"Notice of {DAYS[3]}" in text


@pytest.mark.parametrize("members", [True, False])
def test_a_parent_has_its_reviews_and_goes_live_too(tmp_path, members):
    child = derived('id = "X", kind = "leveraged", parent = "OWN", factor = 2, level = 100', start=DAYS[2])
    events, other = moving("A", 10) + closes("B", 10), "not a definition"
    folder = Folder(tmp_path, events, own=equity(members=members), child=child, other=other)
    universes = "--universes", tmp_path / "universes"
    whole = folder.goes_on_from([date(2024, 3, 29)], *universes)
    alone = levels(folder.backtest(*universes, family="own", out="alone"))
    assert [row for row in whole if row[1] == "OWN"] == alone
    parent, level = {row[0]: Decimal(row[2]) for row in alone}, Decimal(100)
    for before, day in pairwise(DAYS[2:]):
        level *= 2 * parent[str(day)] / parent[str(before)] - 1
    assert whole[-1] == (str(END), "X", f"{level:.4f}", "firm")


@pytest.mark.parametrize("review", [True, False])
def test_without_universes_a_parent_goes_by_the_rebalances_in_data(tmp_path, review):
    child = derived('id = "X", kind = "excess_return", parent = "OWN", level = 100')
    member = {key: ROWS[1][key] for key in ("symbol", "exchange", "currency", "country", "price", "shares")}
    head = {"type": "rebalance", "ts": f"{UNIVERSE_DAY}T12:00:00Z", "id": "R", "family": "own"}
    events = [*closes("A", 10), *closes("B", 10), close("B", END, 11)]
    folder = Folder(
        tmp_path,
        [*events, head | {"date": "2024-03-29", "members": [member]}],
        own=equity(review),
        child=child,
    )
    assert levels(out := folder.backtest())[-1] == (str(END), "X", "110.0000", "firm")
    assert ("own: there are no universes" in page(out)) == review


def test_a_child_joins_a_run_that_has_its_parent(tmp_path):
    child = derived(f'id = "VT", kind = "volatility_target", parent = "OWN", {TARGET}, level = 100')
    folder = Folder(tmp_path, moving("A", 10) + closes("B", 10), own=equity(False), child=child)
    whole, live = levels(folder.backtest(out="whole")), folder.backtest("--to", DAYS[5]) / "live"
    (folder.indices / "child.toml").unlink()
    replay = "replay", folder.data, "--indices", folder.indices, "--closes-only", "--out"
    streamcalc(*replay, tmp_path / "running", "--to", DAYS[5])
    for path in live.glob("child.*"):
        shutil.copy(path, folder.indices)
    streamcalc(*replay, tmp_path / "joined", "--state", tmp_path / f"running/state/{DAYS[5]}.json.zst")
    assert levels(tmp_path / "joined") == [row for row in whole if row[0] > str(DAYS[5])]


@pytest.mark.parametrize("zone", ["Asia/Tokyo", "Europe/London"])
def test_a_parent_may_close_before_or_after_its_child(tmp_path, zone):
    child = derived('id = "X", kind = "leveraged", parent = "OWN", factor = 2, level = 100')
    child = f"{SCHEDULE.replace('Europe/Berlin', zone)}\n{child}"
    folder = Folder(tmp_path, moving("A", 10) + closes("B", 10), own=equity(False), child=child)
    whole = folder.goes_on_from([DAYS[5]])
    assert whole == levels(folder.replay(folder.indices)) and len(whole) == 2 * len(DAYS[1:])


def test_dividend_points_have_sums_and_no_returns(tmp_path):
    resets = 'resets = { months = [3], day = "second friday" }'
    child = derived(f'id = "D", kind = "dividend_points", parent = "OWN", {resets}, level = 1')
    paid = [action("A", DAYS[2], "dividend", amount=0.2), action("B", DAYS[6], "dividend", amount=0.8)]
    folder = Folder(tmp_path, [*closes("A", 10), *closes("B", 10), *paid], own=equity(False), child=child)
    folder.goes_on_from([DAYS[5]])
    text = page(tmp_path / "whole")  # the divisor is 4, so 300 * 0.2 is 15 points, and 100 * 0.8 is 20
    assert "Last close 20.0000 At the last reset 16.0000 Points in all 35.0000" in text
    assert f"2024-03-08 16.0000 {END} * 20.0000" in text and f"{DAYS[6]} 20.0000 {DAYS[2]} 15.0000" in text
    assert "Volatility" not in text and "Cumulative" not in text


@pytest.mark.parametrize(
    ("family", "told"),
    [
        ("own", "own.toml: has reviews, so the back-test needs their universes"),
        ("child", "own.toml: has reviews, so the back-test needs their universes"),
        ("orphan", r"(?s)ONW is not one of our indices.*did you mean OWN.*broken.toml"),
    ],
)
def test_what_is_lacking_is_named(tmp_path, family, told):
    index = 'id = "X", kind = "excess_return", parent = "%s", level = 100'
    families = {"child": derived(index % "OWN"), "orphan": derived(index % "ONW"), "broken": "name = 1"}
    with pytest.raises(InputError, match=told):
        Folder(tmp_path, [], own=equity(members=False), **families).backtest(family=family)


def test_a_futures_family_goes_on_from_any_day_of_its_roll(tmp_path):
    streamcalc("init", "futures", sample := tmp_path / "sample", "--start", START)
    rows = [row for row in read_rows(sample / "data/settlements.csv") if row["date"] <= str(END)]
    for row in rows:  # these come after the time of the close
        row["ts"] = row["ts"].replace("T16", "T19") if row["date"] == "2024-03-26" else row["ts"]
    child = derived('id = "X", kind = "leveraged", parent = "BIRDS-FUTURES", factor = -1, level = 100')
    folder = Folder(tmp_path, rows, child=child.replace("USD", "INR"))
    shutil.copy(sample / "futures.toml", folder.indices)
    whole = folder.goes_on_from([date(2024, 3, 22), date(2024, 3, 26)])
    assert whole == levels(folder.replay(folder.indices)) and {row[3] for row in whole} == {"firm"}
    for out in ("whole", "out"):  # their live/ has a family more, and would be left alone
        shutil.rmtree(tmp_path / out)
    folder.goes_on_from([date(2024, 3, 26), date(2024, 3, 28)], family="futures")
    assert re.search(r"prices = \{ ?BIRDSJ24 = [\d.]+ ?}", (tmp_path / "out/live/futures.toml").read_text())
    assert "the next contract weighs 25%, 50% and 75%" in page(tmp_path / "out")


def test_python_takes_parents_from_beside_a_file_or_as_given(tmp_path):
    child = derived('id = "X", kind = "leveraged", parent = "OWN", factor = 2, level = 100')
    events = [*closes("A", 10), *closes("B", 10), close("A", END, 12)]
    folder = Folder(tmp_path, events, own=equity(False), child=child)
    given = {"parents": {"own": equity(False)}, "members": folder.indices / "own.csv"}
    for function in (partial(api.replay_tables, closes_only=True), api.backtest_tables):
        for found in (
            function(folder.indices / "child.toml", folder.data),
            function(child, folder.data, **given),
        ):
            assert found.closes["level"].to_pylist()[-2:] == [1150, 130]
    assert "2 times the parent" in html.unescape(found.factsheet) and found.reviews == []
    with pytest.raises(InputError, match="OWN is not one of our indices"):
        api.replay_tables(child, folder.data)
