"""Synthetic lists, in the layout of NSE's daily archive."""

from datetime import date

from tests.desk.files.samples import daily_list, zipped

THIRD, FIFTH, SIXTH = (date(2031, 3, day) for day in (3, 5, 6))
RIGHTS = ("ACME", "RIGHTS 1:4@PRM RS 90", FIFTH)


def terms(events):
    return [(e["symbol"], e["ex_date"], e["action"], e.get("amount") or e.get("price")) for e in events]


def test_an_action_counts_once_with_the_day_first(save, imported, caplog):
    listed = daily_list(("ACME", "DIV - RS 3, SPL DIV - RS 1", FIFTH))
    assert terms(imported("actions", save(listed, "Bc030331.csv"), save(listed, "bc04032031.csv"))) == [
        ("ACME", "2031-03-05", "dividend", 3),
        ("ACME", "2031-03-05", "special_dividend", 1),
    ]
    assert "WARNING" not in caplog.text


def test_a_later_list_amends_moves_and_withdraws(save, imported, caplog):
    past = ("PAST", "DIV - RS 1 PER SH", THIRD)
    first = [("ACME", "DIV - RS 3 PER SH", FIFTH), ("CORN", "BONUS 1:1", FIFTH), ("GONE", "BONUS 1:1", SIXTH)]
    later = [("ACME", "DIV - RS 4 PER SH", FIFTH), ("CORN", "BONUS 1:1", SIXTH)]
    files = save(daily_list(*later), "bc04032031.csv"), save(daily_list(past, *first), "bc28022031.csv")
    assert terms(imported("actions", *files)) == [
        ("PAST", "2031-03-03", "dividend", 1),
        ("ACME", "2031-03-05", "dividend", 4),
        ("CORN", "2031-03-06", "bonus", None),
    ]
    assert caplog.text.count("moved or withdrawn") == 2


def test_rights_take_the_face_value_from_the_zip(save, imported, caplog):
    caps = "Trade Date,Symbol,Series,Face Value(Rs.),Issue Size  \n03 MAR 2031,ACME,EQ,   2.00,  100\nTotal\n"
    archive = zipped(bc03032031=daily_list(RIGHTS), mcap03032031=caps, pr03032031="other")
    assert terms(imported("actions", save(archive, "download"))) == [("ACME", "2031-03-05", "rights", 92)]
    assert not imported("actions", save(daily_list(RIGHTS), "bc03032031.csv"))
    assert "only the whole archive or the export has" in caplog.text
