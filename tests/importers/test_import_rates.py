"""Synthetic tables of interest rates."""

from decimal import Decimal

import pytest

from streamcalc.core.errors import InputError

FRED = "observation_date,SOFR\n2024-01-12,5.31\n2024-01-15,\n2024-01-16,5.32\n"


def rates(events):
    return " ".join(f"{e['name']}:{e['date'][-2:]}:{Decimal(e['value']).normalize():f}" for e in events)


def test_the_event(save, imported):
    assert imported("rates", save(FRED))[0] == {
        "type": "rate",
        "ts": "2024-01-12T00:00:00Z",
        "name": "SOFR",
        "date": "2024-01-12",
        "value": Decimal("5.31"),
    }


@pytest.mark.parametrize(
    ("content", "options"),
    [
        (FRED, []),
        ("date,SOFR,Remarks\n2024-01-12,5.31,checked\n2024-01-16,5.32,\n", []),
        ("DATE,SOFR\n2024-01-12,5.31\n2024-01-15,.\n2024-01-16,5.32\n", []),
        ("Effective Date,Rate Type,Rate (%),Volume\n01/16/2024,SOFR,5.32,9\n01/12/2024,SOFR,5.31,8\n", []),
        ("Date;Rate\n12.01.2024;5,31 %\n16.01.2024;5,32 %\n", ["--name", "SOFR"]),
        ("date,SOFR\n2024-01-12,0.0531\n2024-01-16,0.0532\n", ["--unit", "fraction"]),
        ("date,SOFR\n2024-01-12,531\n2024-01-16,532\n", ["--unit", "bp"]),
        ("date,A,B\n2024-01-12,1,5.31\n2024-01-16,1,5.32\n", ["--column", "B", "--name", "SOFR"]),
    ],
)
def test_tables_as_their_sources_write_them(save, imported, content, options):
    assert rates(imported("rates", save(content), *options)) == "SOFR:12:5.31 SOFR:16:5.32"


def test_several_rates_with_zero_and_below(save, imported):
    content = "DATE,DFF,ESTR\n2022-03-16,0.05,-0.58\n2022-03-17,0.30,0\n"
    assert rates(imported("rates", save(content))) == "DFF:16:0.05 ESTR:16:-0.58 DFF:17:0.3 ESTR:17:0"


def test_true_rates_near_zero_are_taken_once_that_is_said(save, imported):
    assert rates(imported("rates", save("DATE,R\n2021-07-01,0.05\n"), "--unit", "percent")) == "R:01:0.05"
    assert rates(imported("rates", save("DATE,R\n2021-07-01,0.05%\n"))) == "R:01:0.05"


@pytest.mark.parametrize(
    ("content", "options", "message"),
    [
        ("DATE,R\n2024-01-12,0.065\n", [], r"R looks like fractions.* 6\.5%, give --unit fraction"),
        (FRED.replace("5.32", "0.0532"), [], "the SOFR rate of 2024-01-16, 0.0532, looks like a fraction"),
        (FRED.replace("5.3", "53"), [], "531, looks a hundred times too large"),
        (FRED + "2024-01-16,5.33\n", [], "row 5, column sofr: 2024-01-16 is there twice"),
        (FRED.replace("5.32", "five"), [], "row 4, column sofr"),
        (FRED.replace("SOFR", "Rate"), [], "give --name"),
        (FRED, ["--column", "DFF"], "no column 'DFF'"),
        ("DATE,A,B\n2024-01-12,1,2\n", ["--name", "R"], "--column says which"),
        ("DATE,R\n2024-01-12,5%\n", ["--unit", "fraction"], "has % signs"),
        ("DATE,R\n2024-01-12,.\n", [], "has no rates"),
        ("When,R\n2024-01-12,5\n", [], "no column for the date"),
    ],
)
def test_a_table_in_doubt_is_refused(save, imported, content, options, message):
    with pytest.raises(InputError, match=message):
        imported("rates", save(content), *options)
