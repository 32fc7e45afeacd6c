"""Synthetic holdings, in the funds' layouts. Each holds 600 ACME and 200 C&D."""

import csv
import io

import openpyxl
import pytest

from streamcalc.core.errors import InputError

BHAVCOPY = """SYMBOL,SERIES,CLOSE,TIMESTAMP,ISIN
ACME,EQ,100,17-MAR-2031,INE001A01011
C&D,EQ,200,17-MAR-2031,INE002A01012
INR,EQ,5,17-MAR-2031,INE003A01013
"""
ISHARES = """iShares Bread ETF
Fund Holdings as of,"Mar 17, 2031"
Shares Outstanding,"1,000.00"
\xa0
Ticker,Name,Asset Class,Market Value,Weight (%),Quantity,Price,Location,Exchange,Currency,Market Currency
ACME,ACME LTD,Equity,750.00,58.80,600.00,1.25,India,National Stock Exchange Of India,USD,INR
CD,C AND D LTD,Equity,500.00,39.20,200.00,2.50,India,Bse Ltd,USD,INR
INR,INR CASH,Cash,25.00,2.00,"2,000.00",1.25,India,-,USD,INR
NZH1,NIFTY MAR 31,Futures,0.00,0.00,3.00,"22,000.00",-,Nse Ifsc,USD,USD
\xa0
"The content is licensed, and
runs over two lines."
"""
SPDR = """Fund Name:,SPDR Bread ETF
Ticker Symbol:,BRD
Holdings:,As of 17-Mar-2031

Name,Ticker,Identifier,SEDOL,Weight,Sector,Shares Held,Local Currency
ACME LTD,ACME-IN,1,B1,58.8,-,600,INR
C AND D LTD,C&D-IN,2,B2,39.2,-,200,INR
US DOLLAR,-,CASH_USD,-,2.0,-,25,USD

"Before investing, consider the risks."
"""
VANGUARD = """Holdings details

Equity,as of 03/17/2031

,SEDOL,HOLDINGS,TICKER,% OF FUNDS*,COUNTRY,MARKET VALUE*,SHARES
,B1,Acme Ltd,ACME,58.80%,IN,$750.00,600
,B2,C and D Ltd,C&D,39.20%,IN,$500.00,200

Short-term reserves,as of 03/17/2031

,SEDOL,HOLDINGS,TICKER,% OF FUNDS*,COUNTRY,FACE AMOUNT
,---,Reserve,RSV,2.00%,US,25

*Rounded.
"""
INVESCO = """Fund Ticker,Holding Ticker,Shares/Par Value,MarketValue,Weight,Name,Class of Shares,Date
BRD,ACME IN ,600,750.00,58.8,Acme Ltd,Common Stock,03/17/2031
BRD,C&D IS ,200,500.00,39.2,C and D Ltd,Common Stock,03/17/2031
BRD,AGPXX,25,25.00,2.0,Government Portfolio,"Money Market Fund, Taxable",03/17/2031
"""
INDIAN = """,Bread Index Fund,,,,,
,"Portfolio Statement as on March 17, 2031",,,,,
,Name of the Instrument,ISIN,Industry / Rating,Quantity,Market/Fair Value (Rs. in Lacs),% to Net Assets
,Equity & Equity related,,,,,
,(a) Listed / awaiting listing on Stock Exchanges,,,,,
A1,Acme Limited,INE001A01011,Food,500,0.50,0.49
A2,C and D Limited,INE002A01012,Food,200,0.40,0.392
A1,Acme Limited (locked in),INE001A01011,Food,100,0.10,0.098
,Sub Total,,,,1.00,0.98
,(b) Unlisted,,,,NIL,NIL
,Derivatives,,,,,
,Acme Limited,INE001A01011,,-50,-0.05,-0.049
,Debt Instruments,,,,,
,7% Acme Limited,INE001A07018,AAA,10,0.01,0.01
,Net Receivables / (Payables),,,,0.01,0.01
,GRAND TOTAL,,,,1.02,1
,Acme Limited,Short,101,100,1,
"""


@pytest.fixture
def members(save, run_import):
    def run(content):
        written = run_import("members", save(content), "--bhavcopy", save(BHAVCOPY, "bhav.csv"))
        return [
            (r["symbol"], r["currency"], r["price"], r["shares"])
            for r in csv.DictReader(io.StringIO(written))
        ]

    return run


def workbook(text):
    book, file = openpyxl.Workbook(), io.BytesIO()
    for row in csv.reader(io.StringIO(text)):
        book.active.append(row)
    book.save(file)
    return file.getvalue()


@pytest.mark.parametrize("form", [str, workbook])
@pytest.mark.parametrize("text", [ISHARES, SPDR, VANGUARD, INVESCO, INDIAN], ids=range(5))
def test_the_members_are_the_funds_shares_at_nses_closes(members, caplog, form, text):
    assert members(form(text)) == [("ACME", "INR", "100", "600"), ("C&D", "INR", "200", "200")]
    assert "not shares" in caplog.text and "WARNING" not in caplog.text


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (ISHARES.replace("Bse Ltd", "NASDAQ"), "row 7: CD .* has the exchange NASDAQ"),
        (INVESCO.replace("Common Stock", "American Depository Receipt"), "row 2: .* is a depositary receipt"),
        (SPDR.replace("ACME-IN", "ACNE"), "row 6: ACNE .* has no close"),
        (SPDR.replace("ACME-IN", "-"), "row 6: ACME LTD has no close"),
        (SPDR.replace("-,600,INR", ""), "row 6: has 6 cells"),
        (SPDR.replace("600", ""), "row 6, column shares"),
        (SPDR.replace("ACME LTD", '"ACME" LTD'), "row 6: has a quote"),
        (INVESCO + INVESCO, "second table"),
        (INDIAN.replace("INE002A01012", "US0000000019"), "row 7: US0000000019 .* has no close"),
    ],
    ids=range(9),
)
def test_no_share_is_dropped_or_mistaken_in_silence(members, text, cause):
    with pytest.raises(InputError, match=cause):
        members(text)


def test_the_funds_weights_show_a_split_and_missing_rows(members, caplog):
    members(SPDR.replace("600", "120"))
    assert "far from the fund's weights" in caplog.text and "ACME (-" in caplog.text
    members(SPDR.replace("C AND D LTD,C&D-IN,2,B2,39.2,-,200,INR\n", ""))
    assert "58.8% of the fund" in caplog.text


def test_a_rebalance_takes_the_shares_or_the_weights_without_the_cash(save, imported):
    command = "rebalance", save(ISHARES), "--family", "mine", "--date", "2031-03-18"
    with pytest.raises(InputError, match="need --bhavcopy"):
        imported(*command)
    command += "--bhavcopy", save(BHAVCOPY, "bhav.csv")
    assert [m["shares"] for m in imported(*command)[0]["members"]] == [600, 200]
    assert [float(m["weight"]) for m in imported(*command, "--by-weight")[0]["members"]] == [0.6, 0.4]
