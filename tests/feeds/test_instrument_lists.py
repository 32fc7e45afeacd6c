"""Synthetic lists in each vendor's layout."""

import gzip
import json

import pytest

from streamcalc.core.errors import InputError
from streamcalc.feeds.instruments import read_instruments
from streamcalc.formats.files.read_options import AS_WRITTEN

KITE = """\
instrument_token,exchange_token,tradingsymbol,name,last_price,expiry,strike,tick_size,lot_size,instrument_type,segment,exchange
404,1,KOEL,"KOEL, THE MILLS",0,,0,0.05,1,EQ,BSE,BSE
101,1,KOEL,"KOEL, THE MILLS",0,,0,0.05,1,EQ,NSE,NSE
102,2,MYNA-AUTO-BE,,0,,0,0.05,1,EQ,NSE,NSE
201,3,NIFTY24MARFUT,"NIFTY",0,2024-03-28,0,0.05,50,FUT,NFO-FUT,NFO
202,4,NIFTY24MAR22000CE,"NIFTY",0,2024-03-28,22000,0.05,50,CE,NFO-OPT,NFO
301,5,USDINR24315FUT,"USDINR",0,2024-03-15,0,0.0025,1,FUT,CDS-FUT,CDS
302,6,USDINR24MARFUT,"USDINR",0,2024-03-26,0,0.0025,1,FUT,CDS-FUT,CDS
"""
UPSTOX_CSV = """\
"instrument_key","exchange_token","tradingsymbol","name","last_price","expiry","instrument_type","exchange"
"BSE_EQ|INE000K01011","1","KOEL","","0","","EQUITY","BSE_EQ"
"NSE_EQ|INE000K07011","9","KOEL","","0","","EQUITY","NSE_EQ"
"NSE_EQ|INE000K01011","1","KOEL","","0","","EQUITY","NSE_EQ"
"NSE_EQ|INE000M01011","2","MYNA-AUTO","","0","","EQUITY","NSE_EQ"
"NSE_FO|3","3","NIFTY24MARFUT","","0","2024-03-28","FUTIDX","NSE_FO"
"NSE_FO|4","4","NIFTY24MAR22000CE","","0","2024-03-28","OPTIDX","NSE_FO"
"""
DHAN = """\
SEM_EXM_EXCH_ID,SEM_SEGMENT,SEM_SMST_SECURITY_ID,SEM_INSTRUMENT_NAME,SEM_TRADING_SYMBOL,SEM_EXPIRY_DATE,SEM_SERIES
BSE,E,1,EQUITY,KOEL,,A
NSE,E,9,EQUITY,KOEL,,D1
NSE,E,1,EQUITY,KOEL,,EQ
NSE,E,2,EQUITY,MYNA-AUTO,,BE
NSE,D,3,FUTIDX,NIFTY-Mar2024-FUT,2024-03-28 14:30:00,NA
NSE,D,4,OPTIDX,NIFTY-Mar2024-22000-CE,2024-03-28 14:30:00,NA
"""
DHAN_DETAILED = """\
EXCH_ID,SEGMENT,SECURITY_ID,INSTRUMENT,UNDERLYING_SYMBOL,SYMBOL_NAME,SERIES,SM_EXPIRY_DATE,
BSE,E,1,EQUITY,KOEL,KOEL LTD,A,,
NSE,E,1,EQUITY,KOEL,KOEL LTD,EQ,,
NSE,E,2,EQUITY,MYNA-AUTO,MYNA LTD,BE,,
NSE,D,3,FUTIDX,NIFTY,NIFTY-Mar2024-FUT,NA,2024-03-28,
NSE,D,4,OPTIDX,NIFTY,NIFTY-Mar2024-22000-CE,NA,2024-03-28,
"""
OPENALGO = """\
symbol,brsymbol,name,exchange,brexchange,token,expiry,instrumenttype
KOEL,KOEL,,BSE,BSE,404::::1,,EQ
KOEL,KOEL-EQ,,NSE,NSE,101::::1,,EQ
MYNA-AUTO-BE,MYNA-AUTO-BE,,NSE,NSE,102::::2,,EQ
NIFTY28MAR24FUT,NIFTY24MARFUT,NIFTY,NFO,NFO,201::::3,28-MAR-24,FUT
NIFTY28MAR2422000CE,NIFTY24MAR22000CE,NIFTY,NFO,NFO,202::::4,28-MAR-24,CE
"""


def objects(keys, *rows):
    return [dict(zip(keys.split(), row, strict=False)) for row in rows]


UPSTOX = objects(
    "instrument_key trading_symbol instrument_type expiry underlying_symbol",
    ("BSE_EQ|INE000K01011", "KOEL", "A"),
    ("NSE_EQ|INE000K07011", "KOEL", "N1"),
    ("NSE_EQ|INE000K01011", "KOEL", "EQ"),
    ("NSE_EQ|INE000M01011", "MYNA-AUTO", "BE", None),
    ("NSE_FO|3", "NIFTY FUT 28 MAR 24", "FUT", 1711650599000, "NIFTY"),
    ("NSE_FO|4", "NIFTY 22000 CE 28 MAR 24", "CE", 1711650599000, "NIFTY"),
)
ANGEL = objects(
    "token symbol exch_seg instrumenttype name expiry",
    ("1", "KOEL", "BSE", "", "KOEL", ""),
    ("9", "KOEL-BE", "NSE", "", "KOEL", ""),
    ("1", "KOEL-EQ", "NSE", "", "KOEL", ""),
    ("2", "MYNA-AUTO-BE", "NSE", "", "MYNA-AUTO", ""),
    ("3", "NIFTY28MAR24FUT", "NFO", "FUTIDX", "NIFTY", "28MAR2024"),
    ("4", "NIFTY28MAR2422000CE", "NFO", "OPTIDX", "NIFTY", "28MAR2024"),
)
UPSTOX_KEYS = "NSE_EQ|INE000K01011", "NSE_EQ|INE000M01011", "NSE_FO|3"


def read(tmp_path, content, feed=""):
    (path := tmp_path / "list").write_bytes(content if isinstance(content, bytes) else content.encode())
    return read_instruments(path, AS_WRITTEN, feed)


@pytest.mark.parametrize(
    ("feed", "content", "tokens", "on_bse"),
    [
        ("kite", KITE.partition("301")[0], ("101", "102", "201"), "404"),
        ("upstox", UPSTOX_CSV, UPSTOX_KEYS, "BSE_EQ|INE000K01011"),
        ("upstox", gzip.compress(json.dumps([*UPSTOX, None]).encode()), UPSTOX_KEYS, "BSE_EQ|INE000K01011"),
        ("dhan", DHAN, ("1:1", "1:2", "2:3"), "4:1"),
        ("dhan", DHAN_DETAILED, ("1:1", "1:2", "2:3"), "4:1"),
        ("angel-one", json.dumps(ANGEL), ("1:1", "1:2", "2:3"), "3:1"),
        ("openalgo", OPENALGO, ("NSE:KOEL", "NSE:MYNA-AUTO-BE", "NFO:NIFTY28MAR24FUT"), "BSE:KOEL"),
    ],
    ids=["kite", "upstox-csv", "upstox-json", "dhan", "dhan-detailed", "angel-one", "openalgo"],
)
def test_a_list_gives_shares_and_futures_on_one_exchange(tmp_path, feed, content, tokens, on_bse):
    found = read(tmp_path, content, feed)
    assert found.table == dict(zip(tokens, ("KOEL", "MYNA-AUTO", "NIFTYH24"), strict=True))
    assert found.listing.find("KOEL", "XBOM").token == on_bse


def test_truedata_is_known_by_name_and_by_number_and_polygon_has_rates(tmp_path):
    rows = [
        [7, "KOEL", "EQ", "", "NSE"],
        [8, "KOEL_BSE", "A", "", "BSE"],
        [9, "F24MARFUT", "XX", None, "NSE"],
    ]
    table = read(tmp_path, json.dumps({"status": "Success", "Records": rows})).table
    assert table == {"KOEL": "KOEL", "7": "KOEL", "F24MARFUT": "FH24", "9": "FH24"}
    rows = objects("ticker market", ("WREN", "stocks"), ("C:USDINR", "fx"), ("X:BTCUSD", "crypto"))
    assert read(tmp_path, json.dumps({"results": rows})).table == {"WREN": "WREN", "USD/INR": "USDINR"}


def test_a_currency_future_is_the_monthly_contract_and_no_rate(tmp_path):
    found = read(tmp_path, KITE)
    assert (found.symbol("302"), found.symbol("301")) == ("USDINRH24", None)


def test_rows_that_disagree_give_no_token_and_a_repeated_row_does_no_harm(tmp_path):
    rows = "1,A,NSE\n1.0,A,NSE\n2,B,NSE\n3,B,NSE\n9,B,BSE\n4,C,NSE\n4,D,NSE\n"
    assert read(tmp_path, "instrument_token,tradingsymbol,exchange\n" + rows).table == {"1": "A"}


def test_a_users_own_table_is_read_by_its_token_and_symbol(tmp_path):
    assert read(tmp_path, "token,symbol,instrument_token,tradingsymbol\n1,A,2,B\n").table == {"1": "A"}
    assert read(tmp_path, "token,symbol,exch_seg\n1:5,A,NSE\n").table == {"1:5": "A"}


@pytest.mark.parametrize(
    ("content", "words"),
    [
        (KITE[:-30], "cut short"),
        (json.dumps(ANGEL)[:-9], "not a whole list"),
        (KITE.splitlines()[0], "no share and no future"),
        ('{"status": "error"}', "no list of instruments"),
        (DHAN, "is dhan's list of instruments, but the feed is kite"),
    ],
    ids=["cut", "cut-json", "empty", "error", "another's"],
)
def test_a_list_that_cannot_be_right_is_refused(tmp_path, content, words):
    with pytest.raises(InputError, match=words):
        read(tmp_path, content, "kite")
