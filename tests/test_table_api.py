import re
from datetime import date

import pandas as pd
import pyarrow as pa
import pytest

import streamcalc
from tests.backtest.support import END, SELECTION, START, UNIVERSE_DAY, Run, action, close, closes, security
from tests.review.support import read_rows
from tests.support.processes import ROOT

ROWS = [security("A", 300, 10.1), security("B", 200), security("C", 100, None)]
PRICES = [*closes("A", 10.1), *closes("B", 10), close("B", END, 10.7), close("B", END, -1)]
ACTIONS = [action("A", date(2024, 3, 14), "special_dividend", amount=0.3)]


@pytest.fixture
def run(tmp_path):
    return Run(tmp_path, {UNIVERSE_DAY: ROWS}, PRICES + ACTIONS, members=ROWS[:1], weight_by='"equal"')


def test_the_example_prints_what_its_page_says(capsys, tmp_path, monkeypatch):
    """By hand: 1000 * (55/50 + 32/40) / 2 = 950, and 950 * (66/55 + 36/36) / 2 = 1045."""
    code, shown = re.findall(r"(?s)```\w+\n(.*?)```", (ROOT / "docs/reference/python.md").read_text())[:2]
    monkeypatch.chdir(tmp_path)
    exec(code, {})
    assert capsys.readouterr().out == shown and not list(tmp_path.iterdir())


@pytest.mark.parametrize("table", [pd.DataFrame, pa.Table.from_pylist])
def test_tables_give_what_files_give(run, table):
    family, events, members = run.family.read_text(), [table(PRICES), table(ACTIONS)], table(ROWS[:1])
    test = streamcalc.backtest_tables(
        family, events, {UNIVERSE_DAY: table(ROWS)}, members=members, name="own"
    )
    assert test.closes["level"].to_pylist() == list(map(float, run.levels.values()))
    assert test.adjustments["why"].to_pylist() == [
        row["why"] for row in read_rows(run.out / "adjustments.csv")
    ]
    assert test.rejects["origin"].to_pylist() == [f"events[0] row {len(PRICES)}"]
    assert test.factsheet == (run.out / "factsheet.html").read_text()
    [review] = test.reviews
    assert review.decisions["reason"][2].as_py() == "not eligible: price is missing"
    again = streamcalc.replay_tables(
        family, [*events, review.rebalance], members=members, name="own", closes_only=True
    )
    assert (again.closes, again.adjustments) == (test.closes, test.adjustments)


def test_the_types_that_data_frames_come_to_have(run):
    """Codes for symbols, local midnights for dates, floats where there are gaps, and polars' categories."""
    codes = {"A": 500325, "B": 532540, "C": 500180}

    def frame(rows, *dates):
        found = pd.DataFrame(rows).assign(symbol=lambda each: each.symbol.map(codes))
        return found.assign(**{d: pd.to_datetime(found[d]).dt.tz_localize("Europe/Berlin") for d in dates})

    prices = pa.table(frame(PRICES, "date"))
    kinds = pa.DictionaryArray.from_arrays([0] * len(prices), pa.array(["close"], pa.string_view()))
    events = [prices.set_column(0, "type", kinds), frame(ACTIONS, "ex_date").assign(order=1.0)]
    test = streamcalc.backtest_tables(
        run.family, events, {UNIVERSE_DAY: frame(ROWS)}, members=frame(ROWS[:1])
    )
    assert test.closes["level"].to_pylist() == list(map(float, run.levels.values()))
    assert len(test.rejects) == 1  # the price of -1


def test_a_replay_has_its_cuts_and_stops_where_it_is_told(run):
    trade = {"type": ["trade"], "ts": ["2024-03-04T08:00:20Z"], "symbol": ["A"], "price": [10.201]}
    done = streamcalc.replay_tables(run.family, [trade, run.folder / "data"], to="2024-03-04")
    assert done.intraday["level"][:3].to_pylist() == [1000, 1000, 1010]
    assert (len(done.intraday), len(done.closes), len(done.rejects)) == (8.5 * 240 + 1, 1, 1)


def test_a_review_takes_prices_and_actions(run):
    prices = {"symbol": ["A", "B"], "price": pa.array([5.05, 10], pa.float32()), "usd_rate": [1, 1]}
    split = pd.DataFrame([action("A", date(2024, 3, 25), "split", new=2, held=1)])
    review = streamcalc.review_tables(run.family, pd.DataFrame(ROWS), SELECTION, prices=prices, actions=split)
    assert review.proforma.select(["price", "shares", "weight"]).to_pydict() == {
        "price": [5.05, 10],
        "shares": [600, 200],
        "weight": [0.5, 0.5],
    }


@pytest.mark.parametrize(
    ("universe", "problem"),
    [
        (pd.DataFrame(ROWS).drop(columns="price"), "universe: no column price"),
        (pd.DataFrame(ROWS).assign(free_float=[1, 45, 1]), "universe, row 2, column free_float: must be"),
        (7, "universe: cannot be taken as an Arrow table"),
    ],
)
def test_bad_tables_are_refused_by_place(run, universe, problem):
    with pytest.raises(streamcalc.InputError, match=problem):
        streamcalc.review_tables(run.family, universe, SELECTION)


def test_a_replay_needs_members(run):
    family = run.family.read_text().replace(', members = "own.csv"', "")
    with pytest.raises(streamcalc.InputError, match="give members="):
        streamcalc.replay_tables(family, pd.DataFrame(closes("A", 1, START)))


def test_a_result_is_at_home_in_a_notebook():
    """By hand: on 29 February KOEL is worth 55/50 and MYNA 32/40; on 1 March, KOEL 66/55 and IORA 36/36."""
    exec(
        re.findall(r"(?s)```python\n(.*?)```", (ROOT / "docs/reference/python.md").read_text())[0],
        names := {},
    )
    test = names["test"]
    weights = test.to_pandas("weights").pivot(index="date", columns="symbol", values="weight")
    assert weights.loc["2024-02-29"].dropna().to_dict() == pytest.approx({"KOEL": 11 / 19, "MYNA": 8 / 19})
    assert weights.loc["2024-03-01"].dropna().to_dict() == pytest.approx({"KOEL": 6 / 11, "IORA": 5 / 11})
    assert test.to_pandas().date.dtype.kind == test.reviews[0].to_pandas("rebalance").date.dtype.kind == "M"
    assert test.closes["date"][-1].as_py() == date(2024, 3, 1)
    assert len(repr(test)) < 250 and "reviews: 2" in repr(test) and "<td>1045</td>" in test._repr_html_()
    given = names["family"], names["prices"], {"2024-01-31": names["universe"]}
    assert "Benchmark" in streamcalc.backtest_tables(*given, benchmark=names["prices"].KOEL).factsheet
    assert dir(streamcalc) == sorted(streamcalc.__all__)


@pytest.mark.parametrize(
    ("key", "call"),
    [
        ("family", lambda: streamcalc.review_tables({"name": "Own"}, {}, START)),
        ("family", lambda: streamcalc.backtest_tables(None, {})),
        ("parents", lambda: streamcalc.replay_tables("india-futures", {}, parents={"own": 7})),
        ("index", lambda: streamcalc.backtest_tables("india-futures", {}, index=0)),
        ("source", lambda: streamcalc.closes_table(7, "OWN")),
        ("data", lambda: next(streamcalc.replay_records(["a", "b"]))),
        ("servers", lambda: streamcalc.Kafka(9092)),
        ("path", lambda: streamcalc.LiveFolder(None)),
        ("to", lambda: streamcalc.Ingest("kite", 7)),
    ],
)
def test_a_wrong_type_is_refused_by_name(key, call):
    with pytest.raises(streamcalc.InputError, match=f"^{key}: must be"):
        call()
