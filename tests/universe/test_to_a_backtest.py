"""From bhavcopies and a table of securities to a factsheet, by our commands alone."""

import csv
import shutil
from datetime import date

import pytest
import tomlkit

from streamcalc.core.errors import InputError
from tests.universe.support import Market, rows_of, run, write_events

START, LAST = date(2024, 6, 28), date(2024, 9, 30)
COMPANIES = [f"S{n:02}" for n in range(40)]
SELECTIONS = {
    "india-shariah": ["2024-05-31", "2024-08-30"],
    "digital-india": ["2024-05-31", "2024-08-30"],
    "india-quality": ["2024-05-31"],
    "india-infrastructure": ["2023-08-18", "2024-08-16"],
}


def securities():
    for n, symbol in enumerate(COMPANIES):
        row = {"symbol": symbol, "company": symbol, "country": "IN", "shares": 10**8 * (99 - n if n else 500)}
        row |= {"free_float": 0.5, "in_parent": "yes", "bse_listed": "yes", "security_type": "common"}
        row |= {"infrastructure": "yes", "industry": f"Trade {n % 15}", "fii_room": 0.2, "restricted": "no"}
        row |= {"theme_revenue": 0.9, "telecom_revenue": 0, "telecom_rank": "", "net_income": 50 - 2 * n}
        row |= {"equity": 500, "debt": 10 * n, "eps": 5 + n, "eps_prev": 6}
        yield row | {f"roe_{k}": 0.1 + k * n / 1000 for k in range(1, 6)}


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    """S01 hardly trades. S00 splits, and is renamed, between two reviews."""
    folder = tmp_path_factory.mktemp("market")
    market = Market(
        date(2023, 2, 1),
        date(2024, 10, 3),
        COMPANIES,
        issues={"S00": (date(2024, 7, 10), "split", 5)},
        renames={"S00": (date(2024, 7, 24), "OLD")},
    )
    market.rows["S01"] = {day: (row[0], 10, 5000) for day, row in market.rows["S01"].items()}
    market.write_bhavcopies(folder / "bhavcopies")
    (data := folder / "data").mkdir()
    pegs = [each | {"pair": pair, "rate": 1.5} for each in market.fx() for pair in ("USDAED", "USDAUD")]
    write_events(data / "events.jsonl", market.fx() + pegs + market.actions())
    run("import", "bhavcopy", folder / "bhavcopies", "--out", data / "closes.jsonl")
    with (folder / "securities.csv").open("w") as file:
        writer = csv.DictWriter(file, next(securities()))
        writer.writeheader()
        writer.writerows(securities())
    return folder


def definition(family, folder):
    run("init", family, folder / "indices")
    rules = tomlkit.parse((path := folder / f"indices/{family}.toml").read_text())
    rules["start"] = {"date": START, "fx": {"USDINR": 83, "USDAED": 1.5, "USDAUD": 1.5}}
    path.write_text(tomlkit.dumps(rules))
    return path


def every_review(path, folder, table, out):
    files = folder / "bhavcopies", folder / "data/events.jsonl"
    run("universe", path, *files, "--securities", table, "--date", LAST, "--every-review", "--out", out)


@pytest.mark.parametrize("family", SELECTIONS)
def test_a_rulebook_goes_from_bhavcopies_to_a_factsheet(family, folder, tmp_path):
    path, universes, out = definition(family, tmp_path), tmp_path / "universes", tmp_path / "out"
    every_review(path, folder, folder / "securities.csv", universes)
    run(
        "backtest",
        path,
        folder / "data",
        "--universes",
        universes,
        "--out",
        out,
        "--to",
        LAST,
        "--levels-only",
    )

    days = sorted(each.stem for each in universes.iterdir())
    assert days == sorted(each.name for each in (out / "reviews").iterdir())
    assert set(SELECTIONS[family]) <= set(days)
    for day in days:
        largest, shares = ("OLD", 10**10) if day < "2024-07" else ("S00", 5 * 10**10)
        assert float(rows_of(universes / f"{day}.csv")[largest]["shares"]) == shares
        decisions = rows_of(out / "reviews" / day / "decisions.csv")
        assert "missing" not in decisions[largest]["reason"]
        assert decisions["S01"]["selected"] == "false"
        assert "advt_" in decisions["S01"]["reason"]
        assert sum(row["selected"] == "true" for row in decisions.values()) >= 25
    with (out / "closes.csv").open() as file:
        closes = list(csv.DictReader(file))
    assert closes[-1]["date"] == str(LAST)
    assert all(0.9 < float(row["level"]) / float(closes[0]["level"]) < 1.1 for row in closes)
    assert str(LAST) in (out / "factsheet.html").read_text()


def test_each_review_takes_the_latest_table_that_it_could_know(folder, tmp_path):
    path, tables = definition("india-shariah", tmp_path), tmp_path / "tables"
    tables.mkdir()
    shutil.copy(folder / "securities.csv", tables / "2024-09-02.csv")
    with pytest.raises(InputError, match="has no table dated 2024-05-31 or earlier"):
        every_review(path, folder, tables, tmp_path / "out")
    (tables / "2024-03-28.csv").write_text("symbol,shares\nOLD,100\nS02,300\n")
    every_review(path, folder, tables, tmp_path / "out")
    first, second = (rows_of(tmp_path / f"out/{day}.csv") for day in SELECTIONS["india-shariah"])
    assert {symbol: row["shares"] for symbol, row in first.items()} == {"OLD": "100", "S02": "300"}
    assert {symbol: row["shares"] for symbol, row in second.items()} == {"S00": "500", "S02": "300"}
