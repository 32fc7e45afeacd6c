"""Bhavcopies, members and ECB rates."""

import gzip
import zipfile
from decimal import Decimal

import pytest

from streamcalc.core.errors import InputError
from tests.support.processes import cli

OLD = """SYMBOL,SERIES,CLOSE,LAST,PREVCLOSE,TIMESTAMP,
ACME,N3,1001,1001,1000,14-MAR-2031,
ACME,EQ,250.50,251,249,14-MAR-2031,
ACME,BL,240,240,249,14-MAR-2031,
B&B,BE,40,41,39,14-MAR-2031,
"""
FULL = """SYMBOL, SERIES, DATE1, PREV_CLOSE, LAST_PRICE, CLOSE_PRICE, DELIV_QTY
ACME, EQ, 14-Mar-2031, 249.00, 251.00, 250.50, 10
ACME, N3, 14-Mar-2031, 1000.00, 1001.00, 1001.00, -
B&B, BE, 14-Mar-2031, 39.00, 41.00, 40.00, -
"""
UDIFF = """TradDt,TckrSymb,SctySrs,ClsPric,LastPric,SttlmPric,SsnId
2031-03-14,ACME,EQ,250.50,251.00,250.52,F1
2031-03-14,ACME,N3,1001.00,1001.00,1001.00,F1
2031-03-14,B&B,BE,40.00,41.00,40.01,F1
"""
SHEET = """Two-stock index: March 2031,,,,
,,,,
Sr. No,Security Symbol,Security Name,Free Float Market Capitalisation (Rs. Crores),Weightage (%)
1,ACME,Acme Ltd.,751.50,75.00
2,B&B,"Bread, Butter Ltd.",250.50,25.00
,,,1002.00,
,,,,
* Last day of trading was 14-Mar-2031,,,,
"""


def close(symbol, price):
    ts = "2031-03-14T15:30:00+05:30"
    return {"type": "close", "ts": ts, "symbol": symbol, "date": "2031-03-14", "price": Decimal(price)}


CLOSES = [close("ACME", "250.5"), close("B&B", "40")]


@pytest.mark.parametrize("layout", [OLD, FULL, UDIFF])
def test_each_layout_gives_the_equities_closes_of_the_date_inside(save, imported, tmp_path, layout):
    assert imported("bhavcopy", save(layout, "cm17MAR2031bhav.csv")) == CLOSES
    with zipfile.ZipFile(tmp_path / "bhav.csv.zip", "w") as archive:
        archive.writestr("bhav.csv", layout)
    assert imported("bhavcopy", tmp_path / "bhav.csv.zip") == CLOSES


def test_a_holidays_copy_counts_once_and_a_rival_is_refused(save, imported):
    assert imported("bhavcopy", save(OLD, "a.csv"), save(FULL, "b.csv")) == CLOSES
    with pytest.raises(InputError, match=r"b\.csv: its closes of 2031-03-14 differ"):
        imported("bhavcopy", save(OLD, "a.csv"), save(FULL.replace("250.50", "250.55"), "b.csv"))


def test_a_row_with_a_blank_series_is_left_out_and_counted(save, imported, caplog):
    assert imported("bhavcopy", save(OLD.replace(",N3,", ",,").replace(",BE,", ",,"))) == CLOSES[:1]
    assert "2 rows with a blank series left out, from row 2; that leaves no close for B&B" in caplog.text


def test_the_series_and_the_stamp_can_be_chosen(save, imported):
    [event] = imported("bhavcopy", save(OLD), "--series", "bl,eq", "--at", "16:00")
    assert (event["price"], event["ts"]) == (240, "2031-03-14T16:00:00+05:30")


@pytest.mark.parametrize(
    ("content", "complaint"),
    [
        (SHEET, "is not a bhavcopy"),
        (UDIFF.replace("F1", "I1"), "interim session"),
        (UDIFF.replace(",EQ,", ",,").replace(",BE,", ",,"), "no row in the series"),
        (OLD.replace("250.50", "0"), "row 3, column close: must be a positive number"),
        (OLD.replace("BL", "EQ"), "row 4, column close: a second, different close of ACME"),
        (OLD[:-20], "row 5: has 3 cells"),
    ],
)
def test_bhavcopies_that_are_refused(save, imported, content, complaint):
    with pytest.raises(InputError, match=complaint):
        imported("bhavcopy", save(content))


@pytest.fixture
def members(save, run_import):
    return lambda content, *flags: run_import(
        "members", save(content), "--bhavcopy", save(OLD, "bhav.csv"), *flags
    ).splitlines()


def test_a_plain_list_of_members(members):
    assert members('Symbol,Shares,Free Float\nB&B,"12,50,000",45%\nACME,300,\n') == [
        "symbol,exchange,currency,country,price,shares,free_float",
        "B&B,XNSE,INR,IN,40,1250000,0.45",
        "ACME,XNSE,INR,IN,250.50,300,",
    ]


def test_a_weights_sheet_gives_index_shares(members):
    assert members(SHEET)[1:] == ["ACME,XNSE,INR,IN,250.50,30000000", "B&B,XNSE,INR,IN,40,62625000"]


def test_a_sheet_of_another_day_needs_the_flag(members):
    earlier = SHEET.replace("14-Mar", "28-Feb")
    with pytest.raises(InputError, match=r"is of 2031-02-28, and the bhavcopy of 2031-03-14.*--other-day"):
        members(earlier)
    assert members(earlier, "--other-day") == members(SHEET)


@pytest.mark.parametrize(
    ("content", "complaint"),
    [
        ("symbol,shares\nAcme,1\n", "row 2, column symbol: Acme has no close in .*did you mean ACME"),
        ("symbol,shares\nACME,1\nACME,2\n", "row 3, column symbol: ACME is listed twice"),
        ("symbol,shares,free_float\nACME,1,45\n", "column free_float: must be a number above 0, at most 1"),
        ("symbol,shares\nACME,\n", "row 2, column shares"),
        ("symbol\nACME\n", "no column shares"),
        ("symbol,shares\n", "has no members"),
        (SHEET.replace("75.00", "60.00"), "make it 75.00%; a member is missing, or the index is capped"),
        (SHEET.replace("2,B&B", "2,"), "row 5, column security_symbol"),
        (SHEET.replace("Crores", "Lakhs"), "market value in crores"),
    ],
)
def test_members_that_are_refused(members, content, complaint):
    with pytest.raises(InputError, match=complaint):
        members(content)


def test_ecb_rates_per_euro_and_per_dollar(save, imported):
    events = imported("ecb", save("Date,USD,INR,CYP,\n2031-07-01,1.2,100,N/A,\n2031-01-02,1.25,N/A,N/A,\n"))
    assert [(event["ts"], event["date"], event["pair"], event["rate"]) for event in events] == [
        ("2031-01-02T16:00:00+01:00", "2031-01-02", "EURUSD", Decimal("1.25")),
        ("2031-07-01T16:00:00+02:00", "2031-07-01", "EURINR", 100),
        ("2031-07-01T16:00:00+02:00", "2031-07-01", "EURUSD", Decimal("1.2")),
        ("2031-07-01T16:00:00+02:00", "2031-07-01", "USDINR", Decimal("83.3333333333")),
    ]
    assert {(event["type"], event["name"]) for event in events} == {("fixing", "ECB")}


def test_rates_that_are_not_per_euro_are_refused(save, imported):
    with pytest.raises(InputError, match="not the ECB's"):
        imported("ecb", save("Date,USD,EUR\n2031-07-01,83.1,90.2\n"))


def test_out_may_be_gzipped_but_not_misnamed_or_an_input(save, run_import, tmp_path):
    source, listed = save(OLD), save("symbol,shares\nACME,1\n", "list.csv")
    run_import("bhavcopy", source, "--out", tmp_path / "closes.jsonl.gz")
    assert gzip.decompress((tmp_path / "closes.jsonl.gz").read_bytes()).decode() == run_import(
        "bhavcopy", source
    )
    with pytest.raises(InputError, match="events are JSON lines"):
        run_import("bhavcopy", source, "--out", tmp_path / "closes.csv")
    with pytest.raises(InputError, match="would be lost"):
        run_import("members", listed, "--bhavcopy", source, "--out", listed)


def test_a_failed_import_writes_nothing_and_destroys_nothing(save, tmp_path):
    files = save(OLD, "good.csv"), save(FULL[:-30], "cut.csv")
    out = save("earlier\n", "closes.jsonl")
    failed = cli("import", "bhavcopy", *files, status=2)
    assert (failed.stdout, "cut.csv, row 4" in failed.stderr) == ("", True)
    cli("import", "bhavcopy", *files, "--out", out, status=2)
    assert out.read_text() == "earlier\n"
    assert set(tmp_path.iterdir()) == {*files, out}


DEFINITION = """name = "Mine"
method = "divisor"
decimals = 2
schedule = { calendar = "weekdays", timezone = "Asia/Kolkata", open = 09:15:00, until = 15:30:00 }
start = { date = 2031-03-14, members = "mine.csv" }
index = [{ id = "MINE", return = "price", currency = "INR", level = 1000 }]
"""


def test_what_is_imported_replays(save, run_import, tmp_path):
    data = tmp_path / "data"
    listed = save("symbol,shares,free_float\nACME,1000,\nB&B,25000,50%\n")
    run_import("members", listed, "--bhavcopy", save(OLD, "friday.csv"), "--out", data / "indices/mine.csv")
    save(DEFINITION, "data/indices/mine.toml")
    monday = FULL.replace("14-Mar", "17-Mar").replace("250.50", "30.00")
    run_import("bhavcopy", save(monday), "--out", data / "closes.jsonl")
    bonus = "SYMBOL,SERIES,PURPOSE,FACE VALUE,EX-DATE\nACME,EQ,Bonus 9:1,1,17-Mar-2031\n"
    run_import("actions", save(bonus), "--out", data / "actions.jsonl")
    run_import("ecb", save("Date,USD,INR\n2031-03-17,1.2,100\n"), "--out", data / "fixings.jsonl")
    cli("replay", data, "--out", tmp_path / "out")
    level = 1000 * (10_000 * 30 + 12_500 * 40) / (1000 * 250.5 + 12_500 * 40)
    assert f"2031-03-17,MINE,{level:.2f}," in (tmp_path / "out/closes.csv").read_text()
    assert (tmp_path / "out/rejects.jsonl").read_text() == ""
