import gzip
import tracemalloc

import pytest

from streamcalc.core.errors import InputError
from streamcalc.formats.event_files.csv_rows import BadRow, EventRows
from streamcalc.formats.files.read_options import Reading

TS = "2024-07-05T09:15:00+05:30"


@pytest.fixture
def read(save):
    return lambda content, **flags: dict(EventRows(save(content), Reading(**flags)).after(0))


@pytest.fixture
def column(read):
    """What the cells of one column become."""

    def cells(name, *written, **flags):
        header, start = ("type;ts", "fx") if name == "ts" else (f"type;ts;{name}", f"fx;{TS}")
        rows = read(header + "".join(f"\n{start};{cell}" for cell in written), **flags)
        return [row if isinstance(row, BadRow) else row[name] for row in rows.values()]

    return cells


def test_a_file_from_a_european_spreadsheet(read):
    content = (
        "Ticks of Friday\r\n\r\nType;TS;Symbol;Price;Size;Block;Pair;Rate;Ex-Date\r\n"
        f"TRADE;{TS};007;1.234,50;1.000;Yes;;;\r\n;;;;;;;;\r\n"
        f"Fx;{TS};;;;;usd/inr;83,125;05-Jul-2024\r\nSource: the desk\r\n"
    )
    assert read(content.encode("utf-16")) == {
        4: {"type": "trade", "ts": TS, "symbol": "007", "price": "1234.50", "size": "1000", "block": True},
        6: {"type": "fx", "ts": TS, "pair": "USDINR", "rate": "83.125", "ex_date": "2024-07-05"},
    }


def test_keywords_and_json_cells(read):
    content = (
        "type,ts,action,franked,currency,families,child,reason\n"
        f'Action,{TS},Spin-off,50%,usd,"a, b","{{""symbol"": ""C"",\n""price"": 0.10}}",Shariah Review\n'
    )
    assert read(content)[2] == {
        "type": "action",
        "ts": TS,
        "action": "spin_off",
        "franked": "0.50",
        "currency": "USD",
        "families": ["a", "b"],
        "child": {"symbol": "C", "price": "0.10"},
        "reason": "shariah_review",
    }


@pytest.mark.parametrize(
    "cell",
    [
        "2024-07-05",
        "05-Jul-2024",
        "05-JUL-24",
        "5 July 2024",
        "Jul 5, 2024",
        "05JUL2024",
        "2024/7/5",
        "20240705",
        "2024-07-05 00:00:00",
    ],
)
def test_dates(column, cell):
    assert column("date", cell) == ["2024-07-05"]


def test_a_later_row_proves_the_order_of_a_date(column):
    assert column("date", "03/04/2024", "13/04/2024") == ["2024-04-03", "2024-04-13"]
    assert column("date", "3/4/2024", "3/13/2024") == ["2024-03-04", "2024-03-13"]


@pytest.mark.parametrize(
    ("name", "cells", "flag", "value", "result"),
    [
        ("date", ["03/04/2024"], "date_order", "dmy", "2024-04-03"),
        ("date", ["03.04.2024"], "date_order", "mdy", "2024-03-04"),
        ("date", ["24/01/22"], "date_order", "dmy", "2022-01-24"),
        ("date", ["03/04/2024", "13/04/2024", "04/13/2024"], "date_order", "dmy", "2024-04-03"),
        ("ts", ["2024-07-05 09:15:00"], "timezone", "Asia/Kolkata", TS),
        ("ts", ["05-Jul-2024 9:15 AM IST"], "timezone", "Asia/Kolkata", TS),
        ("ts", ["1720151100"], "epoch", "s", 1720151100000),
        ("ts", ["1720151100.25"], "epoch", "s", 1720151100250),
        ("ts", ["1720151100000001"], "epoch", "us", "2024-07-05T03:45:00.000001Z"),
        ("ts", ["1720151100000000001"], "epoch", "ns", "2024-07-05T03:45:00.000000001Z"),
        ("price", ["1,234"], "decimal", "point", "1234"),
    ],
)
def test_ambiguity_names_the_flag_that_settles_it(column, name, cells, flag, value, result):
    with pytest.raises(InputError, match=f"row 2, column {name}: .*--{flag.replace('_', '-')}"):
        column(name, *cells)
    assert column(name, *cells, **{flag: value})[0] == result


@pytest.mark.parametrize(
    ("cell", "strict"),
    [
        ("2024-07-05 09:15:00 +0530", TS),
        ("2024-07-05 09:15 GMT+05:30", TS),
        ("2024-07-05t03:45:00.123456789z", "2024-07-05T03:45:00.123456789Z"),
        ("13/07/2024 12:05:00 am UTC", "2024-07-13T00:05:00Z"),
        ("Jul 5, 2024, 12:05 PM -04", "2024-07-05T12:05:00-04:00"),
        ("2024-01-05 10:00", "2024-01-05T10:00:00-05:00"),
        ("2024-11-03 01:30 EDT", "2024-11-03T01:30:00-04:00"),
        ("1720151100000", 1720151100000),
    ],
)
def test_a_time_that_says_its_zone_or_unit_wins_over_the_flags(column, cell, strict):
    assert column("ts", cell, timezone="America/New_York", epoch="s") == [strict]


@pytest.mark.parametrize(
    ("name", "cell"),
    [
        ("ts", "2024-11-03 01:30"),  # came twice
        ("ts", "2024-03-10 02:30"),  # never came
        ("ts", "2024-07-05 09:15 IST"),
        ("ts", "2024-07-05 13:15 PM"),
        ("ts", "2024-07-05"),
        ("ts", "1.72015E+12"),
        ("ts", "45478.385"),
        ("date", "31-Feb-2024"),
        ("date", "45478"),
        ("price", "5%"),
        ("block", "2"),
        ("members", "[" * 100_000),
    ],
    ids=lambda value: value[:20],
)
def test_a_bad_cell_spoils_its_row(column, name, cell):
    [row] = column(name, cell, timezone="America/New_York")
    assert row.reason.startswith(f"{name}: ")
    assert row.text.endswith(cell)


def test_the_rows_around_damaged_ones_are_read(read):
    good = f"trade,{TS},AAA,10"
    rows = read(
        "\n".join(["type,ts,symbol,price", good, f'trade,{TS},"AAA,10', good, good + ",5", good, "tra"])
    )
    assert [number for number, row in rows.items() if isinstance(row, BadRow)] == [3, 5, 7]
    assert rows[2] == rows[4] == rows[6] == {"type": "trade", "ts": TS, "symbol": "AAA", "price": "10"}


def test_an_actions_unreadable_terms_go_on_to_be_refused_with_its_symbol(read):
    assert read(f"type,ts,symbol,amount\naction,{TS},AAA,50%\n")[2]["amount"] == "50%"


@pytest.mark.parametrize(
    ("content", "complaint"),
    [
        (f"trade,{TS},AAA,10\n", "no column type, ts"),
        ("type,ts,Size (lots)\n", "looks like size"),
        ("", "is empty"),
    ],
)
def test_an_unusable_file(read, content, complaint):
    with pytest.raises(InputError, match=complaint):
        read(content)


def test_memory_does_not_grow_with_the_file(save):
    path = save(gzip.compress(b"type,ts,symbol,price\n" + f"trade,{TS},{'A' * 2000},1.234\n".encode() * 5000))
    tracemalloc.start()
    try:
        assert sum(event["price"] == "1.234" for _, event in EventRows(path, Reading()).after(0)) == 5000
        assert tracemalloc.get_traced_memory()[1] < 5 << 20
    finally:
        tracemalloc.stop()
