import csv
import io
from decimal import Decimal

from hypothesis import given
from hypothesis import strategies as st

from streamcalc.formats.files.csv_text import csv_bytes, csv_of_columns

TEXTS = st.lists(st.text('ab ,"\n\r\t=+-@é', max_size=4), min_size=1, max_size=4)


@given(TEXTS)
def test_any_text_is_read_back_as_it_was_or_with_a_guard(texts):
    written = csv_bytes([["name"], *([text] for text in texts)])
    assert csv_of_columns({"name": texts}) == written
    _, *rows = csv.reader(io.StringIO(written.decode(), newline=""))
    assert rows == [["'" + text if text[:1] in tuple("=+-@\t\r") else text] for text in texts]


def test_numbers_have_no_exponent_and_no_guard():
    cells = [Decimal("1.2E+3"), Decimal("-5E-9"), Decimal("1.50"), -7, True, False, None]
    assert csv_bytes([cells]) == b"1200,-0.000000005,1.50,-7,true,false,\n"
    assert csv_of_columns({"a": cells[:2], "b": cells[-2:]}) == b"a,b\n1200,false\n-0.000000005,\n"
