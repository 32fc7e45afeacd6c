"""Whatever a file holds, it is read rightly or refused with a message."""

import csv
import gzip
import io
import re
from contextlib import suppress
from datetime import date, datetime, time
from decimal import Decimal

import pytest
from hypothesis import given
from hypothesis import strategies as st

from streamcalc.core.errors import InputError
from streamcalc.formats.event_files.csv_rows import BadRow, EventRows
from streamcalc.formats.files.read_options import AS_WRITTEN, Reading
from streamcalc.formats.tables.whole_table import read_table
from streamcalc.importers.actions import action_events
from streamcalc.importers.bhavcopy import close_events
from streamcalc.importers.ecb import fixing_events
from streamcalc.importers.nse import EQUITY_SERIES
from streamcalc.importers.tick_columns import Columns
from streamcalc.importers.ticks import TickOptions, tick_events

IN_MUMBAI = Reading(timezone="Asia/Kolkata")
PLAIN = re.compile(r"-?\d+(\.\d+)?", re.ASCII)
SPLINTERS = [
    *(bytes([byte]) for byte in b"\0\t\n\r \"',;.-/:%09eE*\x81\xe9\xff"),
    b"",
    b"9" * 50,
    b"0000",
    "९".encode(),
]


@st.composite
def damaged(draw, content):
    data = gzip.compress(content.encode(), mtime=0) if draw(st.integers(0, 9)) == 9 else content.encode()
    for _ in range(draw(st.integers(1, 4))):
        at = len(data) - draw(st.integers(0, len(data)))
        data = data[:at] + draw(st.sampled_from(SPLINTERS)) + data[at + draw(st.integers(0, 3)) :]
    return data


@given(
    content=damaged(
        'type,ts,price,date,members\nfx,05-Jul-2024 9:15 PM,"1,234.5",13/07/2024,[1]\nfx,1720151100000,5,,\n'
    )
)
def test_damaged_events_come_out_strict_or_bad(save, content):
    with suppress(InputError):
        for _, event in EventRows(save(content), IN_MUMBAI).after(0):
            if not isinstance(event, BadRow):
                assert PLAIN.fullmatch(event.get("price", "0"))
                assert date.fromisoformat(event.get("date", "2024-01-01"))
                assert not isinstance(event.get("ts"), str) or datetime.fromisoformat(event["ts"]).tzinfo


SOURCES = {
    "SYMBOL,SERIES,CLOSE,TIMESTAMP\nACME,EQ,250.5,14-MAR-2031\nB,BE,4,2031-03-14\n": lambda path: (
        close_events([path], EQUITY_SERIES, time(16), AS_WRITTEN)
    ),
    "SYMBOL,SERIES,PURPOSE,FACE VALUE,EX-DATE\nA,EQ,Rights 7:3 @ Premium Rs 6/-,2,10-Mar-2031\n"
    "A,EQ,Face Value Split From Rs 10 To Rs 2/Dividend Rs 4 Per Sh,2,2031-04-01\n": lambda path: (
        action_events([path], AS_WRITTEN)
    ),
    "Date,USD,INR\n2031-07-01,1.2,100\n2031-07-02,1.25,N/A\n": lambda path: fixing_events(
        path, "ECB", time(16), AS_WRITTEN
    ),
    "date,time,ltp,volume\n14/03/2031,09:15:00,5.5,10\n,2031-03-14T04:00:00Z,6,12\n": lambda path: (
        tick_events(path, TickOptions(Columns(), "A", cumulative_volume=True), IN_MUMBAI)
    ),
}


@pytest.mark.parametrize("source", SOURCES, ids=["bhavcopy", "actions", "ecb", "ticks"])
@given(data=st.data())
def test_damaged_sources_give_positive_numbers_or_a_message(save, source, data):
    assert len(list(SOURCES[source](save(source)))) >= 2
    with suppress(InputError):
        for event in SOURCES[source](save(data.draw(damaged(source)))):
            assert all(event[key] > 0 for key in ("price", "rate", "amount", "new", "held") if key in event)


def outcome(path):
    try:
        table = read_table(path, ["symbol", "price"])
        return table.rows, table.columns, [cell and Decimal(cell) for cell in table.numbers("price")]
    except InputError as error:
        return error.args


@given(content=damaged("a,1.234,x,\nb,20,*,y\nTotal,5.5,,\n"))
def test_the_quick_path_for_plain_files_agrees_with_the_general_one(save, content):
    assert outcome(save(b"symbol,price,c,d\n" + content)) == outcome(save(b"Symbol,price,c,d\n" + content))


@given(
    numbers=st.lists(st.tuples(st.integers(-(10**7), 10**7), st.integers(0, 4)), min_size=1, max_size=3),
    marks=st.sampled_from([("", "."), (",", "."), ("'", "."), ("", ","), (".", ","), (" ", ",")]),
    separator=st.sampled_from(";\t"),
)
def test_a_number_is_never_misread(save, numbers, marks, separator):
    values = [Decimal(digits).scaleb(-places) for digits, places in numbers]
    spelling = str.maketrans({",": marks[0], ".": marks[1]})
    text = io.StringIO()
    rows = [("A", f"{value:,f}".translate(spelling)) for value in values]
    csv.writer(text, delimiter=separator).writerows([("symbol", "price"), *rows])
    path = save(text.getvalue())

    def read(reading):
        return list(map(Decimal, read_table(path, ["price"], reading).numbers("price")))

    assert read(Reading(decimal="point" if marks[1] == "." else "comma")) == values
    with suppress(InputError):
        assert read(AS_WRITTEN) == values


@given(
    days=st.lists(st.dates(date(1980, 1, 1), date(2079, 1, 1)), min_size=1, max_size=3),
    form=st.sampled_from(["%d/%m/%Y", "%m/%d/%Y", "%d.%m.%y", "%y/%m/%d", "%d-%b-%y", "%B %d %Y", "%Y%m%d"]),
)
def test_a_date_is_never_misread(save, days, form):
    path = save("date\n" + "\n".join(day.strftime(form) for day in days))
    with suppress(InputError):
        assert read_table(path, ["date"]).dates("date") == [day.isoformat() for day in days]


def test_a_file_cut_anywhere_loses_no_row_unnoticed(save):
    content = 'company,symbol,price,last\nAlpha Steel Ltd,AAA,10.5,x\n"Beta, Gamma and Sons",BBB,20,x\n'
    content += "C,CCC,3,x\nDelta Mills,D,4,x"
    for end in range(content.index("\n"), len(content)):
        with suppress(InputError):
            assert len(read_table(save(content[:end]), ["symbol"])) == content[:end].rstrip().count("\n")
