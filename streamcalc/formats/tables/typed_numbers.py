"""Numbers as people write them, to plain decimal text."""

import re
from decimal import Decimal
from functools import cached_property

from streamcalc.formats.files.read_options import Ambiguous
from streamcalc.formats.files.validation import shown
from streamcalc.formats.tables.ambiguity import Survey, find_proofs, settle

_LONGEST = 100
_DIGITS_AS_ZEROS = bytes.maketrans(b"123456789", b"0" * 9)
_SPELLINGS = str.maketrans("\u00a0\u202f\u2009\u2019\u2212", "   '-")


def _numeral(mark: str, separators: str) -> re.Pattern[str]:
    western = rf"[1-9]\d{{0,2}}(?P<gap>[{separators}])\d{{3}}(?:(?P=gap)\d{{3}})*"
    indian = r"|[1-9]\d?(?:,\d\d)+,\d{3}" if "," in separators else ""
    return re.compile(
        rf"(?P<sign>[-+]?)(?=[{mark}]?\d)(?P<whole>\d*|{western}{indian})(?:[{mark}](?P<fraction>\d*))?"
        r"(?P<exponent>[eE][-+]?\d{1,2})?(?P<percent> ?%)?",
        re.ASCII,
    )


_NUMERALS = {"point": _numeral(".", ", '"), "comma": _numeral(",", ". '")}
# Plain already, and not of the form 1.234, which in much of Europe is a thousand and more.
_is_beyond_doubt = re.compile(r"-?(?![1-9]\d{0,2}\.\d{3}$)\d{1,40}(?:\.\d{1,60})?", re.ASCII).fullmatch


class Stored(str):
    """A number that a workbook holds as a number: plain, whatever the text cells beside it look like."""


def is_numeral(cell: str) -> bool:
    return bool(_readings(cell))


def are_plain_numbers(cells: list[str]) -> bool:
    """Whether each is empty, or digits with at most one point between them."""
    shapes = ",".join(cells).encode().translate(_DIGITS_AS_ZEROS)
    marks = shapes.translate(None, b"0")
    return (
        not marks.strip(b",.")
        and b".." not in marks
        and shapes.count(b"0.0") == marks.count(b".")
        and b"0" * 40 not in shapes
    )


class TypedNumbers:
    """Reads the numbers of one file."""

    def __init__(self, said: str | None, survey: Survey, *, comma_separated: bool) -> None:
        self._said, self._survey, self._comma_separated = said, survey, comma_separated

    def amount(self, cell: str) -> str:
        """A price, a size or a sum of money, of which a percentage is no statement."""
        if _is_beyond_doubt(cell):
            return cell
        if cell.endswith("%"):
            raise ValueError(f"must be a number and not a percentage, got {shown(cell)}")
        return self.number(cell)

    def number(self, cell: str) -> str:
        """45% is 0.45."""
        if isinstance(cell, Stored) or _is_beyond_doubt(cell):
            return str(cell)
        readings = _readings(cell)
        if not readings:
            raise ValueError(f"must be a number, got {shown(cell)}")
        if "," not in cell and "." not in cell:
            return readings["point"]
        if self._mark is None:
            raise Ambiguous(
                f"{shown(cell)} may be {' or '.join(readings.values())}, and no other number in the file"
                " shows its decimal mark; give --decimal point or --decimal comma"
            )
        if self._mark not in readings:
            raise ValueError(f"must be a number with a decimal {self._mark}, got {shown(cell)}")
        if self._comma_separated and self._mark == "comma" and not self._said and "," not in cell:
            # One mistyped cell must not make thousands of a standard file's rates.
            raise Ambiguous(
                f"{shown(cell)} stands among decimal commas; correct those, or give --decimal comma"
            )
        return readings[self._mark]

    @cached_property
    def _mark(self) -> str | None:
        # Without a comma in any number, a comma-separated file is the standard form, whatever others need.
        if self._comma_separated and not any("," in cell and is_numeral(cell) for _, cell in self._survey()):
            return "point"
        return settle(find_proofs(self._survey, _proves), self._said, "--decimal")


def _proves(cell: str) -> str | None:
    if isinstance(cell, Stored) or not re.search(r"[.,]\d", cell):  # "1." may be an ordinal
        return None
    marks = [mark for mark, numeral in _NUMERALS.items() if numeral.fullmatch(cell.translate(_SPELLINGS))]
    return marks[0] if len(marks) == 1 else None


def _readings(cell: str) -> dict[str, str]:
    """What the cell says under each decimal mark that fits it."""
    if len(cell) > _LONGEST:
        return {}
    cell = cell.translate(_SPELLINGS)
    return {mark: _plain(match) for mark, numeral in _NUMERALS.items() if (match := numeral.fullmatch(cell))}


def _plain(match: re.Match[str]) -> str:
    whole = re.sub(r"\D", "", match["whole"])
    exponent = int((match["exponent"] or "e0")[1:]) - (2 if match["percent"] else 0)
    digits = f"{match['sign']}{whole}.{match['fraction'] or ''}"
    return f"{Decimal(f'{digits}e{exponent}'):f}"
