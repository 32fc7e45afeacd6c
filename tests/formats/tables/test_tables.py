from decimal import Decimal

import openpyxl
import pytest

from streamcalc.core.errors import InputError
from streamcalc.formats.files.csv_text import csv_bytes
from streamcalc.formats.files.read_options import AS_WRITTEN, Reading
from streamcalc.formats.tables import xlsx as sheets
from streamcalc.formats.tables.whole_table import read_table

HEADER = "symbol,company,price,shares,free_float,member\n"
FIRST = "AAA,Alpha,123456.70,1500000,0.45,true\n"
SECOND = "BBB,Beta,99.5,2000,1,false\n"
CLEAN = HEADER + FIRST + SECOND
EXPECTED = [
    ("AAA", Decimal("123456.7"), 1_500_000, Decimal("0.45"), True),
    ("BBB", Decimal("99.5"), 2000, 1, False),
]
SEMICOLONS = CLEAN.replace(",", ";")


def members(path, reading=AS_WRITTEN):
    table = read_table(path, ("symbol", "price", "shares"), reading)
    numbers = [
        [cell and Decimal(cell) for cell in table.numbers(c)] for c in ("price", "shares", "free_float")
    ]
    return list(zip(table.text("symbol"), *numbers, table.booleans("member"), strict=True))


FORMS = {
    "clean": CLEAN,
    "bom": "\ufeff" + CLEAN,
    "utf-16 with tabs": CLEAN.replace(",", "\t").encode("utf-16"),
    "code page": CLEAN.replace("Alpha", "Société").encode("cp1252"),
    "crlf": CLEAN.replace("\n", "\r\n"),
    "cr": CLEAN.replace("\n", "\r"),
    "no last line end": CLEAN.rstrip(),
    "semicolons": SEMICOLONS,
    "excel's separator line": "sep=;\n" + SEMICOLONS,
    "spaces after commas": CLEAN.replace(",", ", "),
    "a comma after each row": CLEAN.replace("\n", ",\n"),
    "a line end in a cell": CLEAN.replace("Alpha", '"Alpha,\n""A"" Ltd"'),
    "decimal commas": SEMICOLONS.replace(".", ","),
    "quoted decimal commas": HEADER
    + 'AAA,Alpha,"123456,7",1500000,"0,45",true\nBBB,Beta,"99,5",2000,1,false',
    "thousands commas": CLEAN.replace("1500000", '"1,500,000"').replace("2000", '"2,000"'),
    "indian grouping": CLEAN.replace("123456.70", '"1,23,456.70"').replace("1500000", '"15,00,000"'),
    "thousands points": SEMICOLONS.replace(".", ",").replace("123456", "123.456").replace("2000", "2.000"),
    "thousands spaces": CLEAN.replace("1500000", "1\u00a0500\u00a0000").replace("2000", "2'000"),
    "exponents": CLEAN.replace("1500000", "1.5E+06"),
    "percent signs": CLEAN.replace("0.45", "45%").replace(",1,", ",100 %,"),
    "headers by hand": " Symbol ,COMPANY,Price,Shares,Free Float,Member\n" + FIRST + SECOND,
    "dashes in headers": CLEAN.replace("free_float", "free-float"),
    "TRUE and no": CLEAN.replace("true", "TRUE").replace("false", "no"),
    "yes and 0": CLEAN.replace("true", "Yes").replace("false", "0"),
    "1 and N": CLEAN.replace("true", "1").replace("false", "N"),
    "blank rows": "\n" + HEADER + FIRST + "\n  \n,,,,,\n" + SECOND + ",,,,,\n\n",
    "a row of commas": HEADER + FIRST + ",,,,,\n" + SECOND,
    "a title": "Members; January 2024; draft\nExported:,2024-01-19\n\n" + CLEAN,
    "a padded title": "Members,,,,,\n" + CLEAN,
    "a note": CLEAN + "Prices are those of 19 January\n",
    "a note with a comma": CLEAN + "\nSource: the desk, 19 January 2024\n",
    "padded notes": CLEAN + "* Free float is rounded,,,,,\n  to two places.,,,,,\n",
    "a total": CLEAN + "Total,,,1502000,,\n",
}


@pytest.mark.parametrize("form", FORMS)
def test_each_form_reads_as_the_clean_file(save, form):
    assert members(save(FORMS[form])) == EXPECTED


def test_notes_are_announced_and_rows_keep_their_numbers(save, caplog):
    table = read_table(
        save("Title\n" + HEADER + '"A\nA"' + FIRST[3:] + "\n" + SECOND + "Note: x\n"), ["symbol"]
    )
    assert table.rows == [3, 6]
    assert "from row 7: 'Note: x'" in caplog.text


@pytest.mark.parametrize(
    ("content", "complaint"),
    [
        (CLEAN + "CC", "row 4: has 1 cells where the header has 6"),
        (CLEAN + "\nCCC,Gamma Ltd", "row 5: has 2 cells"),
        (CLEAN + "CCC,Gamma,10,5", "row 4: has 4 cells"),
        (CLEAN + "TOTAL,,10,5", "row 4: has 4 cells"),
        (CLEAN + "NSE:CCC,Gam", "row 4: has 2 cells"),
        (CLEAN + "CCC;Gamma Ltd;10;5;1;true", "row 4: has 1 cells"),
        (CLEAN + "CCC Gamma 10 5 1 true", "row 4: has 1 cells"),
        (CLEAN + 'CCC,"Gamma', "row 4: has a quote that is not closed"),
        (CLEAN + "CCC,Gamma,1,234.50,5,1,\n", "row 4: has 7 cells.*needs quotes"),
        (HEADER + FIRST + "Note: B is new\n" + SECOND, "row 3: has 1 cells"),
        (CLEAN.replace("\n", ",\n") + "CCC,Gamma,1,234,5,1,true", "row 4: has a cell beyond"),
        ("company,symbol,price,shares\nAlpha Ltd,AAA,1,2\nBeta Ltd", "row 3: has 1 cells"),
        ("company,symbol,price,shares\nAlpha Ltd,AAA,1,2\nBeta,BBB,1,2\nGamma Ltd,CC", "row 4: has 2 cells"),
        (FIRST + HEADER + SECOND, "row 1: looks like data, but is above the header"),
        (CLEAN.replace("company", "Price"), "two columns are named 'price'"),
        (CLEAN.replace("free_float", "Free float (%)"), "looks like free_float"),
        (CLEAN.replace("free_float", "Free Float Factor"), "looks like free_float"),
        (CLEAN.replace("free_float", "freefloat"), "looks like free_float"),
        (CLEAN.replace("shares", "quantity"), "no column shares; its header has 'symbol', 'company'"),
        (FIRST + SECOND, "no column symbol, price, shares"),
        ("\n\n", "is empty"),
        (CLEAN.replace("99.5", "5%"), "row 3, column price: must be a number and not a percentage"),
        (CLEAN.replace("0.45", "45").replace(",1,", ",90%,"), "row 2, column free_float: 45 lacks the %"),
        (CLEAN.replace("false", "maybe"), "row 3, column member: must be true or false"),
    ],
)
def test_what_could_be_misread_is_refused(save, content, complaint):
    with pytest.raises(InputError, match=complaint):
        members(save(content))


@pytest.mark.parametrize(
    "cell",
    ["NaN", "inf", "#N/A", "-", ".", "1_000", "1.2.3", "1,2,3", "12 34", "1e999", "Rs 5", "९९", "9" * 400],
)
@pytest.mark.parametrize("separator", ",;")
def test_a_cell_that_is_no_number(save, cell, separator):
    with pytest.raises(InputError, match="row 3"):
        members(save(CLEAN.replace(",", separator).replace("99.5", cell)))


def prices(path, **flags):
    return read_table(path, ["price"], Reading(**flags)).numbers("price")


@pytest.mark.parametrize(
    ("content", "point", "comma"),
    [
        ("symbol;price\nA;1.234\n", "1.234", "1234"),
        ("symbol\tprice\nA\t1,234\n", "1234", "1.234"),
        ('symbol,price\nA,"1,234"\n', "1234", "1.234"),
    ],
)
def test_a_mark_that_nothing_proves_needs_the_flag(save, content, point, comma):
    with pytest.raises(InputError, match=r"row 2, column price: .*--decimal point or --decimal comma"):
        prices(save(content))
    assert prices(save(content), decimal="point") == [point]
    assert prices(save(content), decimal="comma") == [comma]


@pytest.mark.parametrize(("proof", "price"), [("0.5", "1.234"), ("0,5", "1234"), ("1.000.000", "1234")])
def test_any_column_proves_the_mark(save, proof, price):
    assert prices(save(f"price;other\n1.234;1\n7;{proof}\n")) == [price, "7"]


@pytest.mark.parametrize("header", ["symbol,price", "Symbol, Price"])
@pytest.mark.parametrize("flag", [None, "comma"])
def test_a_plain_comma_separated_file_is_not_ambiguous(save, header, flag):
    assert prices(save(f"{header}\nA,1.234\n"), decimal=flag) == ["1.234"]


def test_mixed_marks_and_a_flag_against_the_evidence_are_refused(save):
    with pytest.raises(InputError, match=r"mixes '1\.5' in row 2 with '1,5' in row 3"):
        prices(save("symbol;price\nA;1.5\nB;1,5\n"))
    with pytest.raises(
        InputError, match=r"--decimal comma does not fit this file, which has '1\.5' in row 2"
    ):
        prices(save("symbol;price\nA;1.5\nB;1.234\n"), decimal="comma")


def test_one_mistyped_cell_does_not_make_thousands_of_the_others(save):
    path = save('symbol,price\nA,83.125\nB,"83,13"\n')
    with pytest.raises(InputError, match=r"row 2.*--decimal comma"):
        prices(path)
    assert prices(path, decimal="comma") == ["83125", "83.13"]


@pytest.mark.parametrize(
    ("line", "count", "limit"),
    [
        ("\n", 1_000_001, "1,000,000 lines"),
        ("," * 1000 + "\n", 10_001, "10,000,000 cells"),
        (",1", 100_001, "100,000 separators"),
    ],
    ids=["lines", "cells", "separators"],
)
def test_limits(save, line, count, limit):
    with pytest.raises(InputError, match=f"limit of {limit}"):
        members(save(CLEAN + line * count))


def test_guarded_text_reads_back(save):
    symbols = ["=1+1", "+A", "-B", "@C", "\tD", "'E", "F'"]
    path = save(csv_bytes([("symbol", "price"), *((symbol, "-5") for symbol in symbols)]))
    assert read_table(path, ["symbol"]).text("symbol") == symbols
    assert set(prices(path)) == {"-5"}


def test_an_absent_column_is_empty(save):
    table = read_table(save(CLEAN), ["symbol"])
    assert "weight" not in table
    assert (table.numbers("weight"), table.booleans("listed")) == (["", ""], [None, None])


@pytest.fixture
def workbook(tmp_path):
    def write(**contents):
        book = openpyxl.Workbook()
        for title, rows in contents.items():
            sheet = book.create_sheet(title)
            for row in rows:
                sheet.append(row)
        book.save(tmp_path / "table.XLSX")
        return tmp_path / "table.XLSX"

    return write


NAMES = ["Symbol", "Price", "Shares", "Free Float", "Member"]


def test_a_workbook_with_a_cover_a_title_and_numbers_as_text(workbook):
    rows = [
        ["Members"],
        [],
        NAMES,
        ["AAA", 123456.7, 1.5e6, 0.45, True],
        [" BBB", "99.5", 2000, "100%", "no"],
    ]
    assert members(workbook(cover=[["Read me"]], data=[*rows, [], ["Source: the desk"]])) == EXPECTED


def test_a_stored_number_is_neither_in_doubt_nor_evidence(workbook):
    assert prices(workbook(data=[["symbol", "price"], [500325, 1.234], ["B", 1e-7]])) == [
        "1.234",
        "0.0000001",
    ]
    with pytest.raises(InputError, match="--decimal"):
        prices(workbook(data=[["symbol", "price"], ["A", 1.5], ["B", "1,234"]]))


def test_a_formula_that_was_never_calculated_is_not_an_empty_cell(workbook):
    with pytest.raises(InputError, match=r"row 2, column free_float.*FORMULA"):
        members(workbook(data=[NAMES, ["AAA", 1, 2, "=1-0.55", True]]))


def test_workbooks_that_cannot_be_read(workbook, save, monkeypatch):
    with pytest.raises(InputError, match="sheets january and july"):
        members(workbook(january=[NAMES], july=[NAMES]))
    with pytest.raises(InputError, match="cannot be read as an xlsx"):
        members(save(workbook(january=[NAMES]).read_bytes()[:-100], "cut.xlsx"))
    with pytest.raises(InputError, match="limit of 10,000,000 cells"):
        members(workbook(data=[{"XFD": 1}, *[[1]] * 700]))
    monkeypatch.setattr(sheets, "MAX_TABLE_BYTES", 1000)
    with pytest.raises(InputError, match="limit of 1,000 bytes"):
        members(workbook(data=[NAMES]))
