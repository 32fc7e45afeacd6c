"""Tables of daily prices, as their sources write them."""

from datetime import date

import openpyxl
import pandas as pd
import pytest

from streamcalc.core.errors import InputError
from streamcalc.formats.daily_prices.files import read_daily_prices

ARKA = [("2024-02-12", "ARKA", 100.5), ("2024-02-13", "ARKA", 1101.125)]
BOTH = sorted([*ARKA, ("2024-02-13", "BHOR", 50.0)])


def rows(path):
    prices = read_daily_prices(path)
    columns = zip(prices.day, prices.symbol, prices.close, strict=True)
    return sorted((str(date.fromordinal(d)), prices.symbols[s], c) for d, s, c in columns)


def written(tmp_path, text, name="ARKA.csv"):
    (tmp_path / name).write_text(text.replace("|", "\n") + "\n")
    return tmp_path / name


@pytest.mark.parametrize(
    "text",
    [
        "Date,Close,Adj Close|2024-02-12,100.5,90|2024-02-13,1101.125,99|2024-02-14,null,null",
        "Date,Close,Dividends|2024-02-12 00:00:00+11:00,100.5,0.0|2024-02-13 00:00:00+11:00,1101.125,0.0",
        "<TICKER>,<PER>,<DATE>,<TIME>,<CLOSE>|ARKA,D,20240212,000000,100.5|ARKA,D,20240213,000000,1101.125",
        "Price,Close,Volume|Ticker,ARKA,ARKA|Date,,|2024-02-12,100.5,7|2024-02-13,1101.125,8",
        "Date,Close|2/12/2024 15:30:00,100.5|2/13/2024 15:30:00,1101.125",
        'Date,Close/Last|02/13/2024,"$1,101.125"|02/12/2024,$100.50',
        "Closes of Arka||Date;Close|12.02.2024;100,5|13.02.2024;1.101,125||Source: the exchange",
    ],
)
def test_one_symbols_own(tmp_path, text):
    assert rows(written(tmp_path, text)) == ARKA


@pytest.mark.parametrize(
    "text",
    [
        "Date,ARKA,BHOR|2024-02-12,100.5,|2024-02-13,1101.125,50",
        ",ARKA,BHOR|2024-02-12,100.5,NaN|2024-02-13,1101.125,50",
        ",date,ticker,close|0,2024-02-12,ARKA,100.5|1,2024-02-13,BHOR,50|2,2024-02-13,ARKA,1101.125",
        "symbol,date,price|ARKA,2024-02-12,100.5|BHOR,2024-02-13,50|ARKA,2024-02-13,1101.125|BHOR,2024-02-13,50",
        "Ticker,ARKA,ARKA,BHOR,BHOR|Price,Open,Close,Open,Close|Date,,,,|2024-02-12,1,100.5,,|2024-02-13,1,1101.125,1,50",
    ],
)
def test_long_and_wide(tmp_path, text):
    assert rows(written(tmp_path, text, "closes.csv")) == BOTH


def test_parquet_and_workbook(tmp_path):
    days = pd.DatetimeIndex(["2024-02-12", "2024-02-13"], tz="Australia/Sydney")
    wide = pd.DataFrame({"ARKA": [100.5, 1101.125], "BHOR": [None, 50]}, days)
    wide.to_parquet(tmp_path / "wide.parquet")
    pd.concat({"Close": wide.astype("float32"), "Open": wide * 2}, axis=1).to_parquet(
        tmp_path / "two.parquet"
    )
    book = openpyxl.Workbook()
    for row in (["Date", "ARKA", "BHOR"], [date(2024, 2, 12), 100.5], [date(2024, 2, 13), 1101.125, 50]):
        book.active.append(row)
    book.save(tmp_path / "wide.xlsx")
    assert [rows(path) for path in tmp_path.iterdir()] == [BOTH] * 3


def test_volume_and_value(tmp_path):
    prices = read_daily_prices(
        written(tmp_path, "Date,Close,Volume,Turnover|2024-02-13,2,5,10|2024-02-12,3,7,21")
    )
    assert (prices.volume.tolist(), prices.value.tolist(), prices.row.tolist()) == ([7, 5], [21, 10], [3, 2])


def test_symbols_that_are_also_words(tmp_path):
    assert [row[1] for row in rows(written(tmp_path, "Date,LOW,OPEN,TS|2024-02-12,1,2,3"))] == [
        "LOW",
        "OPEN",
        "TS",
    ]
    assert rows(written(tmp_path, "Date,Close|2024-02-12,1", "arka_us_d.csv"))[0][1] == "ARKA.US"


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("Date,A|01/02/2024,1", "row 2, column Date: .* day or the month first"),
        ("Date,Symbol,Close,Price|2024-02-12,A,1,2", "could each be the close"),
        ("Date,Symbol,Adj Close|2024-02-12,A,1", "has only .Adj Close"),
        ("Price,Adj Close|Ticker,A|Date,|2024-02-12,1", "has only .Adj Close"),
        ("Date,Symbol,Close|-,-,INR|2024-02-12,A,1", "row 2, column Date: must be a date"),
        ("Date,A,Volume|2024-02-12,1,2", "Volume. is no symbol"),
        ("Date,A,A|2024-02-12,1,2", "two columns are named"),
        ("Date,A|2024-02-12,1|2024-02-12,2", "row 3: A closes at 2 on 2024-02-12, but at 1 in row 2"),
        ("Date,Close|2024-02-12,1", "name .closes. cannot be one"),
        ("Date,A|2024-02-12,1|2024-02-13,1O", "row 3, column A: must be a number"),
        ("Date,A|2024-02-12,1|,2|2024-02-14,1", "row 3, column Date: is missing"),
        ("Date,A|2024-02-11 18:30:00+00:00,1", "another date at its exchange"),
        ("time,symbol,price|2024-02-12 14:00:00,A,1", "has a time of day"),
        ("date,symbol,price,size|2024-02-12,A,1,5", "looks like events"),
        ("date,symbol,price,shares|2024-02-12,A,1,5", "looks like members or a universe"),
        ("<TICKER>,<PER>,<DATE>,<CLOSE>|A,W,20240212,1", "its period is"),
    ],
)
def test_refused_with_the_cause(tmp_path, text, cause):
    with pytest.raises(InputError, match=cause):
        read_daily_prices(written(tmp_path, text, "closes.csv"))


@pytest.mark.parametrize("header", ["type,symbol,date,price", "ts,symbol,date,price", "symbol,price,shares"])
def test_other_tables_are_not_prices(tmp_path, header):
    assert read_daily_prices(written(tmp_path, header)) is None
