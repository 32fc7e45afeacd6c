"""Each figure against arithmetic in fractions, with its windows written out."""

from datetime import date
from fractions import Fraction
from statistics import mean, median

import pytest

from tests.universe.support import Market, rows_of, run, write_events

DAY = date(2024, 5, 31)
BACK = {0: DAY, 1: date(2024, 4, 30), 2: date(2024, 3, 31), 3: date(2024, 2, 29), 6: date(2023, 11, 30)}
BACK |= {9: date(2023, 8, 31), 12: date(2023, 5, 31)}
LISTED = {  # June's review takes those of February to April as new
    "JAN": date(2024, 1, 31),
    "FEB": date(2024, 2, 1),
    "APR": date(2024, 4, 30),
    "MAY": date(2024, 5, 2),
    "AUTUMN": date(2023, 10, 16),
}
MONTHS = {"JAN": 4, "FEB": 3, "APR": 1, "MAY": 0, "AUTUMN": 7}
COMPANIES = ["PLAIN", "THIN", "SPLIT", "BONUS", "RENAMED", "LATER", *LISTED]
CUSTOM = """
name = "Mine"
method = "divisor"
decimals = 2
[schedule]
calendar = "XNSE"
timezone = "Asia/Kolkata"
open = 09:15:00
until = 15:30:00
[start]
date = 2024-01-01
[[index]]
id = "MINE"
return = "price"
currency = "INR"
level = 1000
[review]
rulebook = "custom"
months = [3, 6, 9, 12]
screens = [{ column = "MDVT 2m", min = 1 }, { column = "months_listed", min = 9 }]
rank_by = "advt_12m"
"""
READ = {
    "india-shariah": ["non_trading_days", "advt_6m"],
    "india-infrastructure": ["advt_6m", "traded_share", "months_listed"],
    "india-quality": ["advt_1m", "advt_6m", "mdvt_1m", "mdvt_6m"],
    "digital-india": [
        *(name + quarter for name in ("advt_3m", "monthly_shares") for quarter in ("", "_q1", "_q2")),
        "new_listing",
    ],
    "mine.toml": ["mdvt_2m", "months_listed", "advt_12m"],
}


@pytest.fixture(scope="module", params=[1, *(pytest.param(n, marks=pytest.mark.long) for n in range(2, 8))])
def made(request, tmp_path_factory):
    folder = tmp_path_factory.mktemp("market")
    market = Market(
        date(2023, 5, 15),
        date(2024, 6, 14),
        COMPANIES,
        request.param,
        listed=LISTED,
        absent={"THIN": 0.4},
        issues={
            "SPLIT": (date(2024, 3, 12), "split", 5),
            "BONUS": (date(2023, 10, 10), "bonus", 2),
            "RENAMED": (date(2024, 1, 9), "split", 10),
            "LATER": (date(2024, 6, 5), "split", 2),
        },
        renames={"RENAMED": (date(2024, 4, 16), "FORMER")},
    )
    market.rows["THIN"][market.days[0]] = 500, 2, 1000
    market.rows["FEB"] = {day: row for day, row in market.rows["FEB"].items() if day.day != 15}
    market.rows["SPLIT"][date(2024, 5, 7)] = market.rows["SPLIT"][date(2024, 5, 6)][0], 0, 0
    market.write_bhavcopies(folder / "daily")
    write_events(folder / "daily/events.jsonl", market.fx() + market.actions())
    (folder / "securities.csv").write_text("\n".join(["symbol", *COMPANIES]))
    (folder / "mine.toml").write_text(CUSTOM)
    return folder, market


def expected(market, company, name):
    rows = market.rows[company]

    def window(months, ago=0):
        return [day for day in market.days if BACK[months + ago] < day <= BACK[ago] and day >= min(rows)]

    def traded(day):
        return day in rows and rows[day][1] > 0

    ago = {"q1": 3, "q2": 6}.get(name[-2:], 0)
    if name[:4] in ("advt", "mdvt"):
        days = window(int(name.split("_")[1][:-1]), ago)
        values = [rows[day][2] / market.rates[day] if day in rows else 0 for day in days]
        return (mean if name[0] == "a" else median)(values) if values else None
    if name.startswith("monthly_shares"):
        days = window(6, ago)
        total = sum(rows[day][1] * market.growth(company, day, DAY) for day in days if day in rows)
        is_whole = min(rows) <= BACK[6 + ago]
        return Fraction(total, 6) if is_whole else Fraction(total * 22, len(days)) if days else None
    if name == "non_trading_days":
        return sum(not traded(day) for day in window(3))
    if name == "traded_share":
        days = window(6 if min(rows) <= BACK[6] else 3)
        return Fraction(sum(map(traded, days)), len(days))
    if name == "months_listed":
        return MONTHS.get(company, 12)
    if name == "price":
        return rows[max(day for day in rows if day <= DAY)][0]
    return {"usd_rate": market.rates[DAY], "new_listing": company in ("FEB", "APR")}[name]


@pytest.mark.parametrize("family", READ)
def test_each_figure_equals_independent_arithmetic(made, family, tmp_path, monkeypatch):
    folder, market = made
    monkeypatch.chdir(folder)
    run(
        "universe",
        family,
        "daily",
        "--securities",
        "securities.csv",
        "--date",
        DAY,
        "--out",
        tmp_path / "u.csv",
    )
    rows = rows_of(tmp_path / "u.csv")
    assert list(rows) == COMPANIES
    for company, row in rows.items():
        assert list(row) == ["symbol", "exchange", "currency", "price", "usd_rate", *READ[family]]
        for name in list(row)[3:]:
            wanted = expected(market, company, name)
            if wanted is None or isinstance(wanted, bool):
                assert row[name] == {None: "", True: "true", False: "false"}[wanted], (company, name)
            else:
                assert float(row[name]) == pytest.approx(float(wanted), rel=1e-12), (company, name)


def test_a_split_that_the_files_lack_is_warned_of(made, tmp_path, caplog):
    folder, market = made
    events = write_events(tmp_path / "events.jsonl", market.fx() + market.actions()[1:])
    options = "--securities", folder / "securities.csv", "--date", DAY, "--out", tmp_path / "u.csv"
    run("universe", "digital-india", *(folder / "daily").glob("*.csv"), events, *options)
    assert "made these closes jump: SPLIT on 2024-03-12\n" in caplog.text


def test_nses_own_files_of_actions_and_renames_give_the_same(made, tmp_path):
    folder, market = made
    (tmp_path / "CF-CA-equities.csv").write_text(
        "SYMBOL,SERIES,PURPOSE,FACE VALUE,EX-DATE\n"
        "SPLIT,EQ,Face Value Split From Rs 10/- Per Share To Rs 2/- Per Share,2,12-Mar-2024\n"
        "BONUS,EQ,Bonus 1:1,10,10-Oct-2023\n"
        "RENAMED,EQ,Face Value Split From Rs 10/- Per Share To Re 1/- Per Share,1,09-Jan-2024\n"
    )
    (tmp_path / "symbolchange.csv").write_text("Renamed Limited,FORMER,RENAMED,16-APR-2024\n")
    nse = [tmp_path / "CF-CA-equities.csv", tmp_path / "symbolchange.csv"]
    fx, bhavcopies = (
        write_events(tmp_path / "fx.jsonl", market.fx()),
        sorted((folder / "daily").glob("*.csv")),
    )
    written = set()
    for files in ([folder / "daily"], [*bhavcopies, fx, *nse], [folder / "daily", *nse]):
        options = "--securities", folder / "securities.csv", "--date", DAY, "--out", tmp_path / "u.csv"
        run("universe", "digital-india", *files, *options)
        written.add((tmp_path / "u.csv").read_text())
    assert len(written) == 1
