"""Synthetic weights sheets."""

from decimal import Decimal

import pytest

from streamcalc.core.errors import InputError
from tests.support.processes import cli

SHEET = """Sr. No,Security Symbol,Security Name,Free Float Market Capitalisation (Rs. Crores),Weightage (%)
1,ACME,Acme Ltd.,600.00,60.00
2,CORN,Corn Ltd.,400.00,40.00
,,,1000.00,
* Last day of trading was 17-Mar-2031,,,,
"""
NSE = {"exchange": "XNSE", "currency": "INR", "country": "IN"}


def bhavcopy(day, **closes):
    return "SYMBOL,SERIES,CLOSE,TIMESTAMP\n" + "".join(
        f"{s},EQ,{p},{day}-MAR-2031\n" for s, p in closes.items()
    )


@pytest.fixture
def priced(save):
    return "--bhavcopy", save(bhavcopy(17, ACME=200, BREAD=50, CORN=80), "bhav.csv")


@pytest.fixture
def rebalance(save, imported):
    def run(content, *flags):
        [event] = imported("rebalance", save(content), "--family", "mine", "--date", "2031-03-18", *flags)
        return event

    return run


def test_nses_sheet_gives_index_shares_fixed_on_its_day(rebalance, priced):
    assert rebalance(SHEET, *priced) == {
        "type": "rebalance",
        "ts": "2031-03-17T15:30:00+05:30",
        "id": "mine-2031-03-18",
        "family": "mine",
        "date": "2031-03-18",
        "as_of": "2031-03-17",
        "members": [
            {"symbol": "ACME", **NSE, "price": 200, "shares": 30_000_000},
            {"symbol": "CORN", **NSE, "price": 80, "shares": 50_000_000},
        ],
    }


@pytest.mark.parametrize(
    "content",
    [
        "symbol,weight,free_float\nACME,0.6,0.5\nCORN,0.4,1\n",
        "Ticker,Weight (%)\nACME,60\nBREAD,0\nCORN,40\n",
        "Symbol;Index Weight\nACME;60,0%\nCORN;40,0%\n",
    ],
)
def test_weights_in_any_unit(rebalance, caplog, content):
    assert rebalance(content)["members"] == [
        {"symbol": "ACME", **NSE, "weight": Decimal("0.6")},
        {"symbol": "CORN", **NSE, "weight": Decimal("0.4")},
    ]
    assert 'suit only method = "shares"' in caplog.text


def test_a_capped_sheet_is_taken_by_weight_only_when_asked(rebalance, priced):
    capped = SHEET.replace(",60.00", ",50.00").replace(",40.00", ",50.00")
    with pytest.raises(InputError, match="the index is capped"):
        rebalance(capped, *priced)
    acme, corn = rebalance(capped, *priced, "--by-weight")["members"]
    assert acme["shares"] * 200 == corn["shares"] * 80


def test_shares_keep_their_factors_listing_and_prices(rebalance):
    content = "symbol,exchange,currency,country,price,shares,free_float\nADR,XNYS,USD,IN,12.5,900,45%\n"
    event = rebalance(content, "--as-of", "2031-03-10")
    listing = {"symbol": "ADR", "exchange": "XNYS", "currency": "USD", "country": "IN"}
    assert event["members"] == [{**listing, "price": 12.5, "shares": 900, "free_float": Decimal("0.45")}]
    assert event["as_of"] == "2031-03-10"


@pytest.mark.parametrize(
    ("content", "flags", "complaint"),
    [
        ("symbol,weight\nACME,60\nCORN,39\n", [], "adds up to 99"),
        ("symbol,weight\nACME,60.00\nCORN,39.95\n", [], "adds up to 99.95"),
        ("symbol,weight\nACME,60\nCORN,\n", [], "row 3, column weight"),
        ("symbol,weight\nACME,60\nACME,40\n", [], "row 3, column symbol: ACME is listed twice"),
        ("symbol,weight\nACME,60\nCRON,40\n", [], "CRON has no close"),
        ("symbol,old weight\nACME,1\n", [], "no column weight or shares"),
        ("symbol,index shares,free float\nACME,9,0.5\n", [], "may already allow for free_float"),
        ("symbol,exchange,shares\nACME,XNYS,9\n", [], "needs a column currency and country"),
        ("symbol,exchange,currency,country,shares\nACME,XNYS,USD,IN,9\n", [], "prices are INR"),
        (SHEET.replace("17-Mar", "14-Mar"), [], "is of 2031-03-14"),
        (SHEET, ["--date", "2031-03-14"], "is before 2031-03-17"),
        (SHEET, ["--as-of", "2031-03-14"], "is not the day of"),
    ],
)
def test_sheets_that_are_refused(rebalance, priced, content, flags, complaint):
    with pytest.raises(InputError, match=complaint):
        rebalance(content, *priced, *flags)


def test_market_values_need_a_bhavcopy(rebalance):
    with pytest.raises(InputError, match="give --bhavcopy"):
        rebalance(SHEET)


@pytest.mark.parametrize("method", ["divisor", "shares"])
@pytest.mark.parametrize("sheet", [SHEET, "symbol,weight\nACME,60\nCORN,40\n"], ids=["values", "weights"])
def test_the_event_replays(save, run_import, priced, tmp_path, method, sheet):
    data = tmp_path / "data"
    later = [
        save(bhavcopy(day, ACME=220, BREAD=55, CORN=corn), f"{day}.csv")
        for day, corn in ((18, 80), (19, 100))
    ]
    run_import("bhavcopy", *later, "--out", data / "closes.jsonl")
    run_import("members", save("symbol,shares\nBREAD,10\n"), *priced, "--out", data / "indices/mine.csv")
    definition = save(
        f'name = "Mine"\nmethod = "{method}"\ndecimals = 2\n'
        'schedule = { calendar = "weekdays", timezone = "Asia/Kolkata", open = 09:15:00, until = 15:30:00 }\n'
        'start = { date = 2031-03-17, members = "mine.csv" }\n'
        'index = [{ id = "MINE", return = "price", currency = "INR", level = 1000 }]\n',
        "data/indices/mine.toml",
    )
    flags = "--family", definition, "--date", "2031-03-18", "--out", data / "rebalance.jsonl"
    run_import("rebalance", save(sheet), *priced, *flags)
    cli("replay", data, "--out", tmp_path / "out", "--closes-only")
    level = 1100 * (3 * 220 + 5 * 100) / (3 * 220 + 5 * 80)
    assert f"2031-03-19,MINE,{level:.2f}," in (tmp_path / "out/closes.csv").read_text()
