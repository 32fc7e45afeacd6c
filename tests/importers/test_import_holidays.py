"""`import holidays`. The lists of 2031 are made up, in the shapes that NSE gives."""

import json
from datetime import date

import pytest
from typer.testing import CliRunner

from streamcalc.cli.app import app
from streamcalc.core.errors import InputError
from streamcalc.formats.definitions.calendar_file import load_calendar

DAYS = {date(2031, 1, 27), date(2031, 11, 14)}
ENTRIES = [
    {"tradingDate": "27-Jan-2031", "weekDay": "Monday", "description": "First\r", "Sr_no": 1},
    {"tradingDate": "14-Nov-2031", "weekDay": "Friday", "description": "Second*", "Sr_no": 2},
    {"tradingDate": "16-Nov-2031", "weekDay": "Sunday", "description": "Third", "Sr_no": 3},
]
PAGE = """Holidays for the calendar year 2031 : Equities
"SR. NO. \n","DATE \n","DAY \n","DESCRIPTION \n"
1,27-Jan-2031,Monday,First
2,"November 14,2031",Friday,Second*

The holidays falling on Saturday / Sunday are as follows:
Sr. No.,Date,Day,Description
1,16-Nov-31,Sunday,Third
*Muhurat Trading will be conducted on Friday, November 14, 2031. Timings shall be notified subsequently.
"""


@pytest.fixture
def take(tmp_path):
    def take(text, exchange="XNSE"):
        (file := tmp_path / "list").write_text(text)
        args = ["import", "holidays", str(file), "--exchange", exchange, "--out", str(tmp_path)]
        return CliRunner().invoke(app, args, catch_exceptions=False).stdout

    return take


def holidays(folder, name="XNSE", year=2031):
    return {day for day in load_calendar(name, folder).holidays if day.year == year}


@pytest.mark.parametrize(
    "text",
    [
        json.dumps({"CD": [{"tradingDate": "01-Apr-2031"}], "CM": ENTRIES}),
        json.dumps(ENTRIES),
        PAGE,
        "tradingDate;Product\n27-Jan-2031;Equities\n01-Apr-2031;Currency\n14-Nov-2031;Equities\n",
        "2031-01-27\n2031-11-14\n2031-11-16\n",
        "Holiday\n27/01/2031\n14/11/2031*\n",
        "January 27, 2031\nNovember 14, 2031\n",
    ],
)
def test_each_shape_gives_the_cash_markets_weekdays_to_both_exchanges(take, tmp_path, text):
    assert "now covers 2031" in take(text)
    assert holidays(tmp_path) == holidays(tmp_path, "XBOM") == DAYS


def test_what_needs_a_person_is_said(take, caplog):
    take(PAGE)
    for words in (
        "looks partial",
        "2031-11-14 is marked for a special session",
        "import that year's list too",
    ):
        assert words in caplog.text


def test_what_a_file_had_is_kept_though_it_is_the_other_exchanges(take, tmp_path):
    (tmp_path / "calendars").mkdir()
    had = "# ours\n[years]\n2031 = [2031-05-02] # an election\n\n[hours]\n2031-11-14 = [18:00:00, 19:00:00]\n"
    (tmp_path / "calendars/XBOM.toml").write_text(had)
    assert "XBOM.toml: has them too" in take(PAGE + "2,03-Jun-2024,Monday,Sudden\n")
    texts = [file.read_text() for file in sorted((tmp_path / "calendars").iterdir())]
    assert len(texts) == 2 and all("# ours" in text and "# an election" in text for text in texts)
    for name in ("XNSE", "XBOM"):
        assert holidays(tmp_path, name) == {date(2031, 1, 27), date(2031, 5, 2)}
        assert date(2024, 6, 3) in holidays(tmp_path, name, 2024)
    take(PAGE)
    assert [file.read_text() for file in sorted((tmp_path / "calendars").iterdir())] == texts


def test_a_year_that_is_known_keeps_its_holidays_and_special_sessions(take, tmp_path):
    take("2024-06-03\n2024-11-01\n")
    calendar = load_calendar("XNSE", tmp_path)
    days = date(2024, 6, 3), date(2024, 1, 26), date(2024, 11, 1), date(2024, 1, 20)
    assert list(map(calendar.is_open, days)) == [False, False, True, True]


def test_a_stray_date_does_not_make_its_year_covered(take, tmp_path, caplog):
    take("".join(f"2031-{month:02}-10\n" for month in range(1, 13)) + "2032-01-01\n")
    calendar = load_calendar("XNSE", tmp_path)
    assert 2031 in calendar.years and 2032 not in calendar.years and not calendar.is_open(date(2032, 1, 1))
    assert "only touches on 2032" in caplog.text and "partial" not in caplog.text


@pytest.mark.parametrize(
    ("text", "exchange", "problem"),
    [
        (PAGE.replace("27-Jan", "27-Jna"), "XNSE", "row 7: must be a date"),
        (PAGE.replace("27-Jan-2031", ""), "XNSE", "row 7: must be a date"),
        (PAGE.replace("27-Jan", "28-Jan"), "XNSE", "is a Tuesday, and the list says Monday"),
        ("2031-01-27\nsoon\n", "XNSE", "row 2: must be a date"),
        ("03/04/2031\n", "XNSE", "--date-order"),
        ('{"FO": []}', "XNSE", "has no CM"),
        ('{"CM": []}', "XNSE", "has no holidays"),
        ("<html>Access Denied</html>", "XNSE", "is a web page"),
        (PAGE, "NSE", "the nearest: XNSE"),
    ],
)
def test_a_bad_list_writes_nothing(take, tmp_path, text, exchange, problem):
    with pytest.raises(InputError, match=problem):
        take(text, exchange)
    assert not (tmp_path / "calendars").exists()
