from decimal import Decimal

import pytest

HEADER = "SYMBOL,COMPANY NAME,SERIES,PURPOSE,FACE VALUE,EX-DATE\n"


def line(purpose, ex_date="10-Mar-2031", face="2", series="EQ"):
    return f'ACME,Acme Limited,{series},"{purpose}",{face},{ex_date}\n'


@pytest.fixture
def actions(save, imported):
    return lambda *lines: imported("actions", save(HEADER + "".join(lines)))


def terms(event):
    return tuple(event[key] for key in ("action", "amount", "new", "held", "price") if key in event)


def test_an_event_has_a_stable_id_and_is_stamped_before_its_ex_date(actions):
    expected = {
        "type": "action",
        "ts": "2031-03-09T18:00:00+05:30",
        "id": "NSE:ACME:2031-03-10:dividend",
        "symbol": "ACME",
        "ex_date": "2031-03-10",
        "action": "dividend",
        "amount": 17,
    }
    dividend = line("Dividend - Rs 17 Per Share")
    assert actions(dividend) == [expected]
    assert expected in actions(line("Bonus 7:3", "01-Jan-2031"), dividend)


@pytest.mark.parametrize(
    ("purpose", "expected"),
    [
        ("Interimdividend - Re  0.37 Per Sh", [("dividend", Decimal("0.37"))]),
        ("Dividend \u2013 Rs 41 Per Share", [("dividend", 41)]),
        ("FINAL DIVIDEND RS.1,170/- PER SHARE", [("dividend", 1170)]),
        ("Annual General Meeting/ Dividend - Rs 41 Per Share", [("dividend", 41)]),
        ("Interim Dividend - Rs 41 Per Share And Final Dividend - Rs 2 Per Share", [("dividend", 43)]),
        (
            "Dividend - Rs 41 Per Share Special Dividend - 19 Per Share",
            [("dividend", 41), ("special_dividend", 19)],
        ),
        ("Bonus 7:3 & Dividend - Rs 41 Per Share", [("dividend", 41), ("bonus", 7, 3)]),
        ("Rights 7: 33@ Premium Rs 61.25/-", [("rights", 7, 33, Decimal("63.25"))]),
        ("Rights 7:33 @ Par", [("rights", 7, 33, 2)]),
        ("Face Value Split (Sub-Division) - From Rs 25/- Per Share To Rs 10/- Per Share", [("split", 5, 2)]),
        ("Consolidation Of Equity Shares From Rs 2 Per Share To Rs 40 Per Share", [("split", 1, 20)]),
        ("Distribution - Rs 17 Per Unit Consisting Of Interest Rs 11/ Dividend - Rs 6", [("dividend", 17)]),
        ("Distribution - Rs 17 Consists Of Rs 11 As Interest And Rs 6 As Dividend", [("dividend", 17)]),
        ("Div-Rs.75", [("dividend", 75)]),
        ("Intdiv - Re.0.0625 Pr Sh", [("dividend", Decimal("0.0625"))]),
        ("Dividend - Re 1.25/Share", [("dividend", Decimal("1.25"))]),
        ("Dividend - 35 Paise Per Share", [("dividend", Decimal("0.35"))]),
        ("Interim Dividend - Rs. - 9.0000", [("dividend", 9)]),
        ("Third Interim Divdend Of Rs 9. Per Share", [("dividend", 9)]),
        ("A.G.M. - Div.Rs.9/-Purpose Revised", [("dividend", 9)]),
        ("Div. Of Re.1/- Per Equity Share Of Rs.10/- Each.", [("dividend", 1)]),
        ("1st Int Div Rs 9 & 2nd Int Div Rs 9", [("dividend", 18)]),
        ("Agm/Div-Fin Rs.9+Spl Re1", [("dividend", 9), ("special_dividend", 1)]),
        ("Agm/Spl Div- Rs.9/- Div-4.5/-", [("dividend", Decimal("4.5")), ("special_dividend", 9)]),
        ("Special Dividend (Interim) Rs 9 Per Share", [("special_dividend", 9)]),
        ("One-Time Special Dividend @ Rs 9", [("special_dividend", 9)]),
        (
            "Dividend Rs 9 Per Share (Including Special Dividend Of Rs 2/- Per Share).",
            [("dividend", 7), ("special_dividend", 2)],
        ),
        ("Div-(Fin-Rs9+Spl-Rs2)", [("dividend", 9), ("special_dividend", 2)]),
        ("Dividend Rs 9 Per Share (Special)", [("special_dividend", 9)]),
        ("IInd Interim Dividend Rs 9 (Purpose Revised)/Bonus (7:3)", [("dividend", 9), ("bonus", 7, 3)]),
        ("Issue Of Bonus 7:3 Equity Shares", [("bonus", 7, 3)]),
        ("Sub-Division (F.V. Split) From Face Value Of Rs 25 Each Into Rs 5 Each", [("split", 5, 1)]),
        ("Bonus Issue In The Ratio 7 : 3", [("bonus", 7, 3)]),
        ("Bonus 7 Shares For Every 3 Shares Held", [("bonus", 7, 3)]),
        ("Fv Spl-Rs25tore1/Bon-7:3", [("split", 25, 1), ("bonus", 7, 3)]),
        ("Div-Rs.9/Spl-Rs 25/ To 10/", [("dividend", 9), ("split", 5, 2)]),
        ("FVSPLT FRM 25 TO 2.50", [("split", 10, 1)]),
        ("Stock Split From Re 1 To 25 Paise", [("split", 4, 1)]),
        ("Sub Division Of Equity Shares From Rs.25 Each To Rs.5 Each", [("split", 5, 1)]),
        ("Face Value Consolidation Re.1 To Rs.25", [("split", 1, 25)]),
        ("Rights-7:33@Prem Rs.61", [("rights", 7, 33, 63)]),
        ("Right Issue 7:33 At A Premium Of Re 0.5 Per Share", [("rights", 7, 33, Decimal("2.5"))]),
        ("Rights 7:33 At An Issue Price Of Rs 61", [("rights", 7, 33, 61)]),
    ],
)
def test_terms(actions, purpose, expected):
    assert list(map(terms, actions(line(purpose)))) == expected


@pytest.mark.parametrize(
    "purpose",
    [
        "Demerger",
        "",
        "Dividend",
        "Dividend - 150%",
        "Dividend - Rs 0 Per Share",
        "Dividend - Rs 4,50 Per Share",
        "Dividend - Rs Per 4.75 Share",
        "Dividend - Rs 41 Per Share (Cancelled)",
        "Dividend - Rs 41 Per Share/Scheme Of Arrangement",
        "Annual General Meeting/Dividend",
        "Dividend - Rs.0625 Per Share",
        "Dividend - Rs 075 Per Share",
        "Dividend - 075 Per Share",
        "Dividend - Rs .75 Per Share",
        "Dividend - Rs. .75 Per Share",
        "Dividend - .75 Per Share",
        "Dividend - Re.75 Per Share",
        "Dividend - Re.5 Per Share",
        "Dividend - Re 75 Per Share",
        "Dividend - Rs 0 .75 Per Share",
        "Dividend - Rs 4. 75 Per Share",
        "Dividend - Rs 4..75 Per Share",
        "Dividend - Rs 4-75 Per Share",
        "Dividend - Rs 4/75",
        "Dividend - Rs 0.75 Paise Per Share",
        "Dividend - Rs 75 Paise",
        "Dividend - Rs 75 Crore",
        "Dividend - Rs 4 Per Share Rs 5 Per Share",
        "Dividend - Rs 4 Per Preference Share",
        "Dividend - Rs 4 Per 10 Shares",
        "Dividend - Rs 4 Revised Rs 5",
        "Dividend - Rs 4 Revised Dividend Rs 5",
        "Div-75",
        "Div-Rs.9/Spl-Rs 25",
        "Agm/Spl Rs 25",
        "Interim And Special Dividend Rs 9",
        "Interim Dividend Rs 9/Int Div Rs 9",
        "Dividend Rs 9/Final Dividend Rs 5 And Special Dividend Rs 4",
        "Dividend Rs 9 (Final Rs 5 + Special Rs 4)",
        "Dividend Rs 9 Including Special Dividend Rs 9",
        "Split 1:5",
        "Split 5 To 1",
        "Fv Split Rs.10 To Re.50",
        "Capital Reduction Rs 10 To Rs 4 / Consolidation Rs 4 To Rs 10",
        "Rights 7:33 @ Rs 61",
        "Rights 7:33 @ Premium Rs.061",
        "Bonus 7:3:1",
        "Bonus 7:3 Preference Shares",
        "Bonus Debentures 7:3",
        "Bonus 7:3.5",
        "Bonus 7:0",
        "Bonus 7:3/Bonus 1:9",
        "Rights 7:33",
        "Rights 7:33 @ Premium Rs 61/- Partly Paid",
        "Face Value Split From Rs 2 To Rs 40",
        "Distribution - Rs 17 Per Unit Consisting Of Interest Rs 11/ Dividend - Rs 9",
    ],
)
def test_a_line_not_wholly_understood_is_listed_and_left_out(actions, caplog, purpose):
    assert actions(line(purpose)) == []
    assert f"row 2: ACME, ex 2031-03-10, {purpose!r}: not understood" in caplog.text


def test_lines_that_change_no_level_are_counted_apart(actions, caplog):
    idle = [line("Extra Ordinary General Meeting", "-"), line("Buy Back"), line("Redemption", series="N3")]
    doubtful = [line("Bonus 1:9", series="P1"), line("Bonus 1:9", "-")]
    assert len(actions(*idle, *doubtful, line("Bonus 7:3"))) == 1
    assert "1 actions from 1 lines; 3 lines change no level; 2 were not understood" in caplog.text


def test_a_repeat_counts_once_and_rivals_are_both_listed(actions, caplog):
    first, second = line("Dividend - Rs 41 Per Share"), line("Dividend - Rs 42 Per Share")
    assert list(map(terms, actions(first, first))) == [("dividend", 41)]
    assert actions(first, second) == []
    assert caplog.text.count("may amend or add to") == 2


def test_the_same_terms_in_other_words_are_a_repeat_and_another_label_is_not(actions):
    first = line("Interim Dividend - Rs 41 Per Share")
    assert list(map(terms, actions(first, line("Int Div Rs.41/- (Purpose Revised)")))) == [("dividend", 41)]
    assert actions(first, line("Final Dividend - Rs 41 Per Share")) == []


@pytest.mark.parametrize("series", ["", "-"])
def test_a_blank_series_is_an_equitys(actions, caplog, series):
    trust = "Distribution - Rs 17 Per Unit In The Form Of Interest"
    purposes = ["Bonus 7:3", trust, "Interest Payment/Redemption", "Bonus Debentures 1:9 With Interest"]
    events = actions(*(line(purpose, series=series) for purpose in purposes))
    assert list(map(terms, events)) == [("dividend", 17), ("bonus", 7, 3)]
    assert "1 lines change no level; 1 were not understood" in caplog.text


def test_a_special_dividend_in_short_is_no_change_of_face_value(actions):
    assert actions(line("Rights 7:33 @ Par"), line("Spl Div Rs 9", "10-Jun-2031"))[0]["price"] == 2


def test_a_premium_is_on_top_of_the_face_value_of_its_day(actions, caplog):
    rights = line("Rights 7:33 @ Premium Rs 60/-", face="2")
    split = "Face Value Split From Rs 10 To Rs 2"
    assert actions(rights, line(split, "10-Jun-2031"))[0]["price"] == 70
    assert actions(rights, line(split, "10-Jan-2031"))[1]["price"] == 62
    assert [event["action"] for event in actions(rights, line(split))] == ["split"]
    assert actions(rights, line("Fv Spl", "10-Jun-2031")) == []
    assert caplog.text.count("face value on that day") == 2


def test_cash_on_the_day_of_a_bonus_is_flagged(actions, caplog):
    dividend, bonus = actions(line("Bonus 7:3"), line("Dividend - Rs 41 Per Share"))
    assert (dividend["action"], dividend["ts"] < bonus["ts"]) == ("dividend", True)
    assert "per share held before that day's split or bonus" in caplog.text
