"""NSE's list of symbol changes. The companies are synthetic."""

import pytest

from streamcalc.core.errors import InputError

ROWS = """ Acme Limited,ACME-OLD,ACME,17-MAR-2031
"Bread, Butter Limited",BREAD,B&B,03-FEB-2031
Acme Limited,ACMEWORKS,ACME-OLD,06-JAN-2031
"""


def changes(events):
    return [(event["ex_date"], event["symbol"], event["new_symbol"]) for event in events]


@pytest.mark.parametrize(
    "header",
    [
        "",
        "SYMB_COMPANY_NAME, SM_KEY_SYMBOL, SM_NEW_SYMBOL, SM_APPLICABLE_FROM\n",
        "NAME OF THE COMPANY,OLD SYMBOL,NEW SYMBOL,EFFECTIVE DATE\n",
    ],
)
def test_each_change_is_a_rename_in_order_of_date(save, imported, header):
    events = imported("renames", save(header + ROWS))
    assert changes(events[1:]) == [("2031-02-03", "BREAD", "B&B"), ("2031-03-17", "ACME-OLD", "ACME")]
    assert events[0] == {
        "type": "action",
        "action": "rename",
        "id": "NSE:ACMEWORKS:2031-01-06:rename",
        "ts": "2031-01-05T17:59:00+05:30",
        "symbol": "ACMEWORKS",
        "ex_date": "2031-01-06",
        "new_symbol": "ACME-OLD",
    }


def test_repeats_count_once_and_changes_that_meet_are_listed(save, imported, caplog):
    rows = ["A,B", "A,B", "C,C", "D,E", "D,F", "G,H", "H,I", "J,L", "K,L"]
    events = imported("renames", save("".join(f"Some Limited,{row},17-MAR-2031\n" for row in rows)))
    assert changes(events) == [("2031-03-17", "A", "B")]
    assert "row 5: D to F, from 2031-03-17: not understood" in caplog.text
    assert "1 symbol changes; 1 lines keep their symbol; 6 were not understood" in caplog.text


@pytest.mark.parametrize(
    ("content", "complaint"),
    [
        (ROWS.replace("03-FEB-2031", ""), "row 2, column effective_date"),
        (ROWS.replace("BREAD", ""), "row 2, column old_symbol"),
        ("ACME,Acme Works Limited,Acme Limited,17-MAR-2031\n", "row 1, column old_symbol: must be a symbol"),
        (ROWS + "Cut Limited,CUT", "row 4: has 2 cells"),
        ("old_symbol,new_symbol\nA,B\n", "no column for the date of the change"),
        ("old_symbol,new_symbol,date\n", "has no symbol changes"),
    ],
)
def test_lists_that_are_refused(save, imported, content, complaint):
    with pytest.raises(InputError, match=complaint):
        imported("renames", save(content))


def test_past_actions_get_the_symbol_of_their_ex_date(save, imported):
    days = ["03-Jan-2031", "06-Jan-2031", "14-Mar-2031", "17-Mar-2031"]
    export = "SYMBOL,SERIES,PURPOSE,FACE VALUE,EX-DATE\n" + "".join(
        f"ACME,EQ,Bonus 1:9,1,{d}\n" for d in days
    )
    events = imported("actions", save(export, "actions.csv"), "--renames", save(ROWS, "changes.csv"))
    assert [event["symbol"] for event in events] == ["ACMEWORKS", "ACME-OLD", "ACME-OLD", "ACME"]
