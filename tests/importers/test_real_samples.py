"""Untouched files from NSE, the ECB and vendors, against plain arithmetic and data prepared apart."""

import csv
import gzip
import json
import re
import zipfile
from decimal import Decimal

import pytest

from tests.support.processes import real_data

IST = ("--timezone", "Asia/Kolkata")


def sample(pattern):
    return next(real_data("as-users-have-them").glob(pattern))


def rows(path):
    packed = path.suffix == ".zip"
    text = (zipfile.Path(path, path.stem) if packed else path).read_text(encoding="utf-8-sig")
    return list(csv.DictReader(text.splitlines(), skipinitialspace=True))


def prepared(name):
    with gzip.open(real_data(name)) as lines:
        return [json.loads(line, parse_float=Decimal) for line in lines]


@pytest.mark.parametrize(
    ("pattern", "columns", "day"),
    [
        ("cm*.zip", ("SYMBOL", "SERIES", "CLOSE"), "2024-07-05"),
        ("sec_*15082022.csv", ("SYMBOL", "SERIES", "CLOSE_PRICE"), "2022-08-12"),
        ("BhavCopy*", ("TckrSymb", "SctySrs", "ClsPric"), "2026-10-26"),
    ],
)
def test_bhavcopies(imported, pattern, columns, day):
    symbol, series, close = columns
    events = imported("bhavcopy", sample(pattern))
    main_board = {(row[symbol], Decimal(row[close])) for row in rows(sample(pattern)) if row[series] == "EQ"}
    assert main_board <= {(event["symbol"], event["price"]) for event in events}
    assert len({event["symbol"] for event in events}) == len(events)
    assert {event["date"] for event in events} == {day}


def test_a_download_that_was_cut_off_and_files_of_another_day(imported, caplog):
    files = [sample(f"sec_*{day}.csv") for day in ("05112021", "04052022", "15082022")]
    assert {e["date"] for e in imported("bhavcopy", *files, "--skip-bad-files")} == {
        "2021-11-04",
        "2022-08-12",
    }
    assert f"passed over {files[1]}" in caplog.text
    assert "is named for 2021-11-05, but holds 2021-11-04" in caplog.text


def test_closes_agree_with_those_that_reproduce_the_nifty(imported):
    events = imported("bhavcopy", sample("sec_*28072022.csv"))
    known = {
        (e["symbol"], e["price"])
        for e in prepared("nifty50-2022q3/closes.jsonl.gz")
        if e["date"] == "2022-07-28"
    }
    assert len(known) >= 50
    assert known <= {(event["symbol"], event["price"]) for event in events}


def test_corporate_actions(imported, caplog):
    events = imported("actions", sample("CF-CA*"))
    listed = {int(row) for row in re.findall(r"row (\d+): .*not understood", caplog.text)}
    cash = offers = 0
    for number, row in enumerate(rows(sample("CF-CA*")), 2):
        purpose = row["PURPOSE"]
        numbers = list(map(Decimal, re.findall(r"\d+\.?\d*", purpose)))
        if number in listed:
            assert purpose == "Demerger" or row["SYMBOL"] in ("AGIIL", "CAPINVIT")
        elif purpose.startswith("Rights"):
            offers += (numbers[2] + Decimal(row["FACE VALUE"])) * numbers[0] / numbers[1]
        elif purpose.startswith("Distribution"):
            cash += numbers[0]
        elif "dividend" in purpose.lower():
            cash += sum(numbers)
    assert len(listed) == 13
    assert sum(event.get("amount", 0) for event in events) == cash
    assert sum(Decimal(e["price"]) * e["new"] / e["held"] for e in events if "price" in e) == pytest.approx(
        offers
    )


def test_the_weights_sheet(run_import):
    written = run_import("members", sample("nifty50_mcwb*"), "--bhavcopy", sample("cm*.zip"), "--other-day")
    values = {
        row["symbol"]: float(row["price"]) * int(row["shares"])
        for row in csv.DictReader(written.splitlines())
    }
    sheet = list(csv.reader(sample("nifty50_mcwb*").read_text().splitlines()))
    total = sum(values.values())
    assert total / 1e7 == pytest.approx(float(sheet[53][5]), abs=0.1)
    weights = {symbol: 100 * value / total for symbol, value in values.items()}
    assert weights == pytest.approx({row[1]: float(row[6]) for row in sheet[3:53]}, abs=0.0051)


def test_a_rebalance_has_the_weights_of_its_sheet(imported):
    sheet, closes = sample("nifty50_mcwb_2023-03.csv"), sample("sec_*31032023.csv")
    [event] = imported("rebalance", sheet, "--bhavcopy", closes, "--family=nifty", "--date=2023-03-31")
    values = {member["symbol"]: float(member["price"] * member["shares"]) for member in event["members"]}
    weights = {symbol: 100 * value / sum(values.values()) for symbol, value in values.items()}
    listed = list(csv.reader(sheet.read_text().splitlines()))[3:53]
    assert weights == pytest.approx({row[1]: float(row[6]) for row in listed}, abs=0.0051)


def test_ecb_rates(imported):
    rates = {
        (event["date"], event["pair"]): float(event["rate"]) for event in imported("ecb", sample("ecb*"))
    }
    for row in rows(sample("ecb*")):
        assert rates[row["Date"], "EURINR"] == float(row["INR"])
        assert rates[row["Date"], "USDINR"] == pytest.approx(float(row["INR"]) / float(row["USD"]), rel=1e-11)


def test_a_dump_with_a_running_total(imported):
    events = imported("ticks", sample("RELIANCE*"), "--symbol-from-name", "--cumulative-volume", *IST)
    with gzip.open(sample("RELIANCE*"), "rt") as lines:
        ticks = sorted(csv.DictReader(lines), key=lambda tick: (tick["timestamp"], int(tick["volume"])))
    assert [(event["symbol"], event["ts"], event["price"]) for event in events] == [
        ("RELIANCE", tick["timestamp"].replace(" ", "T") + "+05:30", Decimal(tick["ltp"])) for tick in ticks
    ]
    assert sum(event["size"] for event in events) == max(int(tick["volume"]) for tick in ticks)


def test_a_futures_dump(imported):
    events = imported("ticks", sample("NIFTY-I*"), "--symbol", "NIFTYF22", "--date-order", "dmy", *IST)
    assert events == [e for e in prepared("futures-nifty/trades.jsonl.gz") if e.get("symbol") == "NIFTYF22"]
