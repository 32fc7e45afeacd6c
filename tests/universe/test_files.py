"""What `universe` takes, and what it refuses."""

import gzip
import shutil
from datetime import date

import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from streamcalc.core.errors import InputError
from tests.support.bhavcopies import write_bhavcopy
from tests.universe.support import Market, action, rows_of, run, sessions, write_events
from tests.universe.test_figures import CUSTOM

DAY, GOOD_FRIDAY = date(2023, 4, 28), date(2023, 4, 7)
DAYS = sessions(date(2023, 3, 27), DAY)
WINDOW = DAYS[2:]  # after 28 March
FLAT = [("A", "EQ", 100, 800, 80_000), ("B", "EQ", 50, 3200, 160_000)]


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    """A month in which A trades USD 1,000 a day, and B 2,000."""
    monkeypatch.chdir(tmp_path)
    rules = 'rank_by = "advt_1m"\nscreens = [{ column = "growth", min = -1 }]\n'
    (tmp_path / "mine.toml").write_text(CUSTOM[: CUSTOM.index("screens")] + rules)
    (tmp_path / "securities.csv").write_text("symbol\nA\nB\n")
    (tmp_path / "daily").mkdir()
    for day in DAYS:
        write_bhavcopy("daily", day, FLAT, "old")
    write_events(tmp_path / "fx.jsonl", [spot(day, 80) for day in DAYS])
    return tmp_path


def spot(day, rate, clock="08:00", pair="USDINR"):
    return {"type": "fx", "ts": f"{day}T{clock}:00Z", "pair": pair, "rate": rate}


@pytest.fixture
def make(folder):
    def universe(*files, day=DAY):
        files = files or ("daily", "fx.jsonl")
        run(
            "universe", "mine.toml", *files, "--securities", "securities.csv", "--date", day, "--out", "u.csv"
        )
        return rows_of(folder / "u.csv")

    return universe


def advts(rows):
    return [float(row["advt_1m"]) for row in rows.values()]


def test_a_session_with_no_file_is_named(make, folder):
    (folder / "daily/cm12Apr2023bhav.csv").unlink()
    with pytest.raises(InputError, match="no file has the session of XNSE on 2023-04-12"):
        make()
    assert not (folder / "u.csv").exists()
    (folder / "calendars").mkdir()
    (folder / "calendars/XNSE.toml").write_text("closed_days = [2023-04-12]")
    assert advts(make()) == [1000, 2000]


@pytest.mark.parametrize(
    ("day", "cause"),
    [
        (date(2023, 4, 20), "too short: advt_1m of 2023-04-20 needs .* 2023-03-21, .* begin on 2023-03-27"),
        (date(2023, 5, 2), "no file has the session of XNSE on 2023-05-02"),
        (date(2023, 1, 2), "none of the files"),
    ],
)
def test_the_files_must_span_the_window(make, day, cause):
    with pytest.raises(InputError, match=cause):
        make(day=day)


def test_a_missing_rate_is_named(make, folder):
    write_events(folder / "fx.jsonl", [spot(DAYS[0], 80), spot(DAY, 80)])
    with pytest.raises(InputError, match="no rate USDINR on 2023-04-05"):
        make()


def test_the_ecbs_rates_serve_over_its_holidays(make, folder):
    lines = (f"{day},1.1,{88 if day < date(2023, 4, 6) else 44}," for day in DAYS if day != date(2023, 4, 10))
    (folder / "eurofxref-hist.csv").write_text("\n".join(["Date,USD,INR,", *lines]))
    later = sum(day > date(2023, 4, 5) for day in WINDOW)
    assert advts(make("daily", "eurofxref-hist.csv"))[0] == pytest.approx(1000 * (1 + later / len(WINDOW)))


@pytest.mark.parametrize(("fx", "rate"), [("", "20"), ('fixing = "WM"', "50"), ('snap = "09:00 UTC"', "40")])
def test_a_days_rate_is_the_familys_own(make, folder, fx, rate):
    (folder / "mine.toml").write_text((folder / "mine.toml").read_text() + f"[fx]\n{fx}")
    fixing = {"type": "fixing", "ts": f"{DAY}T15:00:00Z", "pair": "USDINR", "name": "WM", "date": DAY}
    write_events(
        folder / "more.jsonl",
        [spot(DAY, 40, "09:00"), spot(DAY, 0.05, "17:00", "INRUSD"), fixing | {"rate": 50}],
    )
    assert make("daily", "fx.jsonl", "more.jsonl")["A"]["usd_rate"] == rate


def test_nothing_later_counts(make, folder, caplog):
    before, later = make(), date(2023, 5, 2)
    write_bhavcopy("daily", later, [("A", "EQ", 1, 10**9, 10**9)], "udiff")
    (folder / "daily/cm03May2023bhav.csv").write_text("<html>Not found</html>")
    late = action("B", DAY, "rename", new_symbol="C") | {"ts": f"{later}T00:00:00Z"}
    write_events(
        folder / "daily/later.jsonl", [spot(later, 9), action("A", later, "split", new=2, held=1), late]
    )
    assert make() == before
    assert "stamped after 2023-04-28" in caplog.text


def test_a_day_in_two_files_counts_once_unless_they_differ(make, folder):
    shutil.copy("daily/cm06Apr2023bhav.csv", f"daily/cm{GOOD_FRIDAY:%d%b%Y}bhav.csv")
    write_bhavcopy("daily", DAY, [(*row[:4], row[4] + 1000) for row in FLAT], "full")  # lakhs are coarser
    assert advts(make()) == [1000, 2000]
    write_bhavcopy("daily", DAY, [("A", "EQ", 100, 900, 90_000)], "full")
    with pytest.raises(InputError, match=r"gives A a volume of 800 on 2023-04-28, where .*full.* has 900"):
        make()


def test_a_session_that_the_calendar_lacks_counts(make):
    write_bhavcopy("daily", date(2023, 4, 15), FLAT[1:], "old")
    assert advts(make()) == pytest.approx([1000 * len(WINDOW) / (len(WINDOW) + 1), 2000])


def test_a_share_has_the_row_of_its_best_series(make):
    write_bhavcopy("daily", DAY, [("A", "E1", 25, 10, 1000), *FLAT], "old")
    assert advts(rows := make()) == [1000, 2000]
    assert rows["A"]["price"] == "100"


def test_a_bhavcopy_may_be_packed_or_have_been_through_a_spreadsheet(make, folder):
    packed, saved = folder / "daily/cm12Apr2023bhav.csv", folder / "daily/cm13Apr2023bhav.csv"
    packed.write_bytes(gzip.compress(packed.read_bytes()))
    saved.write_text("Bhavcopy\n\n" + saved.read_text().replace(",", ";"), "utf-16")
    assert advts(make()) == [1000, 2000]


@pytest.mark.parametrize(
    ("rows", "cause"),
    [
        ([("A", "EQ", 100, -1, 1000)], "row 2, column tottrdqty"),
        ([("A", "EQ", 100, 1, "")], "row 2, column tottrdval"),
        ([("A", "EQ", 0, 1, 1000)], "row 2, column close"),
        ([*FLAT, ("A", "EQ", 100, 1, 1000)], "a second, different row of A"),
    ],
)
def test_a_bad_row_is_named(make, rows, cause):
    write_bhavcopy("daily", DAY, rows, "old")
    with pytest.raises(InputError, match=cause):
        make()


def test_a_download_that_was_cut_short_is_refused(make):
    write_bhavcopy("daily", DAY, FLAT + [(f"Z{n}", "EQ", 1, 1000, 1000) for n in range(10)], "old")
    with pytest.raises(InputError, match=r"cm27Apr2023bhav\.csv: looks cut short"):
        make()


def test_the_securities_columns_are_passed_on(make, folder, caplog):
    (folder / "securities.csv").write_text(
        "Symbol;Free Float;growth;change;note;advt_1m\nA;45%;-0,5;-3;=1+1;7\nADR;100%;0,25;4;007;9\n"
    )
    rows = make()
    assert [list(row.values()) for row in rows.values()] == [
        ["A", "0.45", "-0.5", "-3", "'=1+1", "1000", "XNSE", "INR", "100", "80"],
        ["ADR", "1.00", "0.25", "4", "007", "9", "", "", "", ""],
    ]
    assert "nothing is worked out: ADR" in caplog.text
    assert "advt_1m: worked out anew" in caplog.text


def test_a_last_price_follows_a_split(make, folder):
    write_bhavcopy("daily", DAY, FLAT[1:], "old")
    write_events(folder / "daily/split.jsonl", [action("A", DAY, "split", new=4, held=1)])
    assert make()["A"]["price"] == "25"


def test_a_symbol_that_another_company_had_brings_none_of_its_trading(make, folder):
    renamed, listed = date(2023, 4, 17), date(2023, 4, 24)
    for day in DAYS[DAYS.index(renamed) :]:
        newcomer = [("A", "EQ", 10, 40_000, 400_000)] * (day >= listed)
        write_bhavcopy("daily", day, [*newcomer, ("AA", *FLAT[0][1:]), FLAT[1]], "old")
    write_events(folder / "daily/rename.jsonl", [action("A", renamed, "rename", new_symbol="AA")])
    (folder / "securities.csv").write_text("symbol\nA\nAA\n")
    assert advts(make()) == [5000, 1000]


@pytest.mark.parametrize(
    "text",
    [
        "SM_NAME,SM_KEY_SYMBOL,SM_NEW_SYMBOL,SM_APPLICABLE_FROM\nA Ltd,A,AA,28-APR-2023",
        "date,old_symbol,new_symbol\n2023-04-28,A,AA",
    ],
)
def test_a_list_of_symbol_changes_may_have_a_header(make, folder, text):
    write_bhavcopy("daily", DAY, [("AA", "EQ", 100, 0, 0), FLAT[1]], "old")
    (folder / "daily/changes.csv").write_text(text)
    (folder / "securities.csv").write_text("symbol\nAA\n")
    assert advts(make()) == pytest.approx([1000 * (1 - 1 / len(WINDOW))])


def test_daily_prices_may_be_parquet_and_give_their_own_value_traded(make, folder):
    columns = {"date": DAYS, "close": [100] * len(DAYS), "volume": [800] * len(DAYS)}
    pq.write_table(pa.table(columns | {"turnover": [88_000] * len(DAYS)}), "A.parquet")
    pq.write_table(pa.table(columns | {"turnover": [0.88] * len(DAYS)}), "B.parquet")  # in lakhs
    (folder / "securities.csv").write_text("symbol,exchange,currency\nA,XNSE,INR\nB,XNSE,INR\n")
    assert advts(make("A.parquet", "B.parquet", "fx.jsonl")) == [1100, 1000]


def test_a_listing_date_takes_the_place_of_the_first_row(make, folder):
    write_bhavcopy("daily", DAY, [("A", "EQ", 100, 4000, 400_000), FLAT[1]], "old")
    (folder / "securities.csv").write_text("symbol,listing_date\nA,27-Apr-2023\nB,\n")
    assert advts(make()) == [3000, 2000]


def test_daily_prices_go_by_each_exchanges_own_sessions(make, folder):
    days = sessions(DAYS[0], DAY, "XNYS")
    (folder / "ADR.csv").write_text("\n".join(["Date,Close,Volume", *(f"{day},20,150" for day in days)]))
    (folder / "securities.csv").write_text("symbol,exchange,currency\nA,,\nADR,XNYS,USD\n")
    assert advts(rows := make("daily", "fx.jsonl", "ADR.csv")) == [1000, 3000]
    assert rows["ADR"]["usd_rate"] == "1"
    (folder / "ADR.csv").write_text("\n".join(["Date,Close", *(f"{day},20" for day in days)]))
    with pytest.raises(InputError, match="ADR has a close but no volume on 2023-03-29"):
        make("daily", "fx.jsonl", "ADR.csv")


@pytest.mark.parametrize("is_adjusted", [False, True])
def test_a_split_counts_once_whether_or_not_a_vendor_has_adjusted_for_it(folder, caplog, is_adjusted):
    split = date(2023, 2, 1)
    market = Market(date(2022, 4, 1), DAY, ["A"], issues={"A": (split, "split", 5)})
    lines = ["date,symbol,close,volume"]
    for day, (close, volume, _) in market.rows["A"].items():
        by = 5 if is_adjusted and day < split else 1
        lines.append(f"{day},A,{close / by},{volume * by}")
    (folder / "prices.csv").write_text("\n".join(lines))
    write_events(folder / "fx.jsonl", market.fx() + market.actions())
    (folder / "securities.csv").write_text("symbol,exchange,currency\nA,XNSE,INR\n")
    options = "--securities", "securities.csv", "--date", DAY, "--out", "u.csv"
    run("universe", "digital-india", "prices.csv", "fx.jsonl", *options)
    months = {day: row[1] for day, row in market.rows["A"].items() if day > date(2022, 10, 28)}
    total = sum(volume * (5 if day < split else 1) for day, volume in months.items())
    assert float(rows_of(folder / "u.csv")["A"]["monthly_shares"]) == pytest.approx(total / 6)
    assert ("adjusted for it already: A on 2023-02-01" in caplog.text) == is_adjusted


@pytest.mark.parametrize("is_adjusted", [False, True])
def test_a_review_before_a_split_has_the_price_as_it_was_traded(folder, is_adjusted):
    split, review = date(2023, 2, 1), date(2022, 12, 30)
    lines = ["date,symbol,close,volume"]
    for day in sessions(date(2022, 6, 1), DAY, "XNYS"):
        lines.append(f"{day},A,{'100,600' if is_adjusted or day >= split else '500,120'}")
    (folder / "prices.csv").write_text("\n".join(lines))
    action = {"type": "action", "ts": "2023-01-20T00:00:00Z", "id": "s", "symbol": "A", "action": "split"}
    write_events(folder / "split.jsonl", [action | {"ex_date": str(split), "new": 5, "held": 1}])
    (folder / "securities.csv").write_text("symbol,exchange,currency,shares\nA,XNYS,USD,5000\n")
    (folder / "own.toml").write_text(
        """name = "Own"
        method = "divisor"
        decimals = 2
        schedule = { calendar = "XNYS", timezone = "America/New_York", open = 09:30:00, until = 16:00:00 }
        start = { date = 2022-12-30 }
        index = [{ id = "OWN", return = "price", currency = "USD", level = 1000 }]
        review = { rulebook = "custom", months = [12], rank_by = "monthly_shares" }"""
    )
    options = "--securities", "securities.csv", "--date", DAY, "--every-review", "--out", "out"
    run("universe", "own.toml", "prices.csv", "split.jsonl", *options)
    row = rows_of(folder / "out" / f"{review}.csv")["A"]
    assert (row["price"], row["shares"]) == ("500", "1000")
    assert float(row["monthly_shares"]) == 120 * len(sessions(date(2022, 7, 1), review, "XNYS")) / 6
