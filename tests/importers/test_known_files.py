"""Synthetic files in NSE's and the ECB's layouts, under names that mislead."""

import gzip
import zipfile
from datetime import date
from decimal import Decimal

import openpyxl
import pytest

from streamcalc.core.errors import InputError
from streamcalc.importers.known_files import read_known_file

BHAVCOPIES = (
    "SYMBOL,SERIES,CLOSE,TIMESTAMP,\nKOEL,EQ,101.5,19-JAN-2024,\nKOEL,N1,7,19-JAN-2024,\n",
    "SYMBOL, SERIES, DATE1, CLOSE_PRICE\nKOEL, EQ, 19-Jan-2024, 101.5\n",
    "TradDt,TckrSymb,SctySrs,ClsPric\r\n2024-01-19,KOEL,EQ,101.5\r\n",
)


def packed(path, text, packing):
    if packing == "gz":
        path.write_bytes(gzip.compress(text.encode()))
    elif packing == "zip":
        with zipfile.ZipFile(path, "w") as archive:
            archive.writestr("inner", text)
    elif packing == "xlsx":
        book = openpyxl.Workbook()
        for line in text.splitlines():
            book.active.append(line.split(","))
        with path.open("wb") as file:
            book.save(file)
    else:
        path.write_text(text)
    return path


def test_every_layout_packing_and_name_of_a_bhavcopy_is_the_same_file(tmp_path):
    files = [
        read_known_file(packed(tmp_path / name, text, packing))
        for text in BHAVCOPIES
        for packing in ("plain", "gz", "zip", "xlsx")
        for name in ("download", "prices.jsonl", "prices.xlsx")
    ]
    assert {(file.kind.name, file.digest) for file in files} == {("bhavcopy", files[0].digest)}
    close = {"type": "close", "symbol": "KOEL", "date": "2024-01-19", "price": Decimal("101.5")}
    assert files[0].events == [close | {"ts": "2024-01-19T15:30:00+05:30"}]
    other = read_known_file(packed(tmp_path / "other", BHAVCOPIES[0].replace("101.5", "101.6"), "plain"))
    assert other.digest != files[0].digest


def test_an_export_gives_its_actions_and_the_lines_that_were_not_understood(tmp_path):
    text = (
        "SYMBOL,SERIES,PURPOSE,FACE VALUE,EX-DATE\n"
        "KOEL,EQ,Bonus 1:2,10,22-Jan-2024\nMYNA,EQ,Demerger,10,23-Jan-2024\n"
    )
    file = read_known_file(packed(tmp_path / "a", text, "plain"))
    assert (file.kind.name, file.kind.has_times) == ("corporate_actions", False)
    assert [event["id"] for event in file.events] == ["NSE:KOEL:2024-01-22:bonus"]
    assert [(each.symbol, each.day, each.text) for each in file.unread] == [
        ("MYNA", date(2024, 1, 23), "Demerger")
    ]


def test_rates_and_our_own_events_are_known(tmp_path):
    rates = read_known_file(packed(tmp_path / "a", "Date,USD,INR,\n2024-01-19,1.25,100,\n", "zip"))
    assert {e["pair"]: e["rate"] for e in rates.events} == {"EURUSD": 1.25, "EURINR": 100, "USDINR": 80}
    lines = read_known_file(packed(tmp_path / "b.csv", '{"type":"hold","family":"f"}\n\n{"ty\n', "gz"))
    assert [each.place for each in lines.unread] == [f"{tmp_path / 'b.csv'} line 3"]
    table = read_known_file(packed(tmp_path / "c.jsonl", "type,family\nhold,f\n", "plain"))
    assert table.events == lines.events == [{"type": "hold", "family": "f"}]
    assert (rates.kind.name, lines.kind.name, table.kind.name) == ("ecb_rates", "events", "events")


@pytest.mark.parametrize(
    ("text", "complaint"),
    [("", "is empty"), ("<html>Access denied</html>", "web page"), ("a,b\n1,2\n", "not a kind of file")],
)
def test_any_other_file_is_refused(tmp_path, text, complaint):
    with pytest.raises(InputError, match=complaint):
        read_known_file(packed(tmp_path / "a.csv", text, "plain"))
