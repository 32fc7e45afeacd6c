"""Synthetic bhavcopies of derivatives, in NSE's two layouts."""

from datetime import date
from decimal import Decimal

import pytest

from streamcalc.core.errors import InputError
from streamcalc.importers.known_files import read_known_file
from tests.support.scenario import index, through

OLD = """INSTRUMENT,SYMBOL,EXPIRY_DT,STRIKE_PR,OPTION_TYP,OPEN,HIGH,LOW,CLOSE,SETTLE_PR,CONTRACTS,TIMESTAMP,
FUTIDX,NIFTY,26-Dec-2024,0,XX,100,104,99,103,103.5,900,05-DEC-2024,
FUTIDX,NIFTY,30-Jan-2025,0,XX,0,0,0,101,104.25,0,05-DEC-2024,
FUTSTK,B&B,26-Dec-2024,0,XX,40,41,39,40.5,40.55,70,05-DEC-2024,
OPTIDX,NIFTY,26-Dec-2024,100,CE,4,5,3,4,4.5,800,05-DEC-2024,
"""
HEAD = "TradDt,Sgmt,FinInstrmTp,TckrSymb,SctySrs,XpryDt,StrkPric,OptnTp,ClsPric,SttlmPric,SsnId\n"
UDIFF = f"""{HEAD}2024-12-05,FO,IDO,NIFTY,,2024-12-26,100,CE,4,4.5,F1
2024-12-05,FO,IDF,NIFTY,,2024-12-26,,,103,103.50,F1
2024-12-05,FO,IDF,NIFTY,,2025-01-30,,,101,104.25,F1
2024-12-05,FO,STF,B&B,,2024-12-26,,,40.5,40.55,F1
"""
SHARES = f"{HEAD}2024-12-05,CM,STK,STO,EQ,,,,7.5,7.51,F1\n"
PRICES = {"NIFTYZ24": Decimal("103.5"), "NIFTYF25": Decimal("104.25"), "B&BZ24": Decimal("40.55")}


def prices(events):
    return {event["symbol"]: event["price"] for event in events}


@pytest.mark.parametrize("layout", [OLD, UDIFF])
def test_each_layout_gives_the_futures_settlement_prices_to_import_and_to_send(save, imported, layout):
    events = imported("bhavcopy", save(layout))
    assert prices(events) == PRICES
    assert {(e["type"], e["date"], e["ts"]) for e in events} == {
        ("settlement", "2024-12-05", "2024-12-05T15:30:00+05:30")
    }
    known = read_known_file(save(layout))
    assert (known.kind.name, known.events) == ("derivatives_bhavcopy", events)


def test_shares_in_the_same_columns_are_still_shares_and_both_may_share_a_folder(save, imported, tmp_path):
    assert read_known_file(save(SHARES, "cm05DEC2024.csv")).kind.name == "bhavcopy"
    save(UDIFF, "fo05DEC2024.csv")
    save(SHARES.replace("12-05", "12-06"), "cm06DEC2024.csv")
    save(UDIFF.replace("12-05", "12-06"), "a06DEC2024.csv")
    found = [(event["date"][-1], event["type"][0]) for event in imported("bhavcopy", tmp_path)]
    assert " ".join(map("".join, found)) == "5c 5s 5s 5s 6s 6s 6s 6c"


def test_a_weekly_future_is_not_taken_for_its_month_s(save, imported):
    weekly = "FUTIDX,NIFTY,12-Dec-2024,0,XX,1,1,1,99,99,1,05-DEC-2024,\n"
    assert prices(imported("bhavcopy", save(OLD + weekly))) == PRICES


def test_what_is_left_out_is_told(save):
    known = read_known_file(save(OLD.replace("104.25", "0").replace("FUTSTK", "FUTXYZ")))
    assert list(prices(known.events)) == ["NIFTYZ24"]
    assert [warning.split(": ")[1] for warning in known.warnings] == [
        "1 rows left out, whose instrument 'FUTXYZ' is not known",
        "has no settlement price for NIFTYF25",
    ]


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (OLD + OLD.splitlines()[1].replace("103.5", "9"), "row 6, column settle_pr: a second, different"),
        (OLD.replace("103.5", "-1"), "row 2, column settle_pr"),
        (OLD.replace("FUT", "OPT"), "has no future's settlement price"),
        (UDIFF.replace("F1", "I1"), "interim session"),
    ],
)
def test_a_bad_file_is_refused(save, imported, content, message):
    with pytest.raises(InputError, match=message):
        imported("bhavcopy", save(content))


def test_members_cannot_be_priced_by_one(save, run_import):
    with pytest.raises(InputError, match="where that of shares is needed"):
        run_import("members", save("symbol,shares\nA,1\n", "list.csv"), "--bhavcopy", save(UDIFF))


def test_a_futures_family_closes_on_it(save, run_import, scenario):
    table = "F G H J K M N Q U V X Z"
    scenario.add(
        method="futures",
        futures={
            "root": "NIFTY",
            "active": table,
            "next": f"{table[2:]} F+",
            "roll_days": 1,
            "roll_start": 3,
        },
        start={"date": date(2024, 12, 4), "prices": {"NIFTYZ24": 100}},
        index=[index("ER", "excess")],
    )
    run_import("bhavcopy", save(OLD), "--out", scenario.data / "settlements.jsonl")
    assert scenario.run(through(date(2024, 12, 5))).closes("ER") == [1035]
