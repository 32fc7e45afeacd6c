"""Tells the titles and notes around a table from rows of it, whole or damaged."""

import re

from streamcalc.formats.tables.typed_numbers import is_numeral

_is_marked = re.compile(r"[*†]|# |```|(notes?|sources?)$|[^\W\d][\w ]*:( |$)", re.IGNORECASE).match
_is_total = re.compile(r"([Gg]rand )?[Tt]otals?:?|Sum").fullmatch  # TOTAL is a listed company
_has_two_words = re.compile(r"[^\W\d]{2} +\S").search
_holds_codes = re.compile(r"symbol|ticker|^type$|date|^ts$").search


def is_title(cells: list[str], width: int) -> bool:
    filled = list(filter(None, cells))
    return 2 * len(filled) <= width or not any(map(is_numeral, filled)) or bool(_is_marked(filled[0]))


def may_be_note(cells: list[str], width: int) -> bool:
    """A quick test, which nearly every row of a table fails."""
    filled = len(cells) - cells.count("")
    if filled >= width:
        return False
    return 2 * filled <= max(width, 4) or bool(_is_total(next(filter(None, cells))))


def is_note(cells: list[str], names: list[str], last: list[str], *, set_off: bool) -> bool:
    """Whether `cells` are unlike a row of the table, whose `last` row may be `set_off` by a blank one."""
    if not may_be_note(cells, len(names)):
        return False
    first, *others = filter(None, cells)
    if _is_total(first):
        left_out = [above for above, cell in zip(last, cells, strict=False) if above and not cell]
        return bool(others) and all(map(is_numeral, others)) and not all(map(is_numeral, left_out))
    if _is_marked(first):
        return True
    column = cells.index(first)
    if column >= min(len(names), len(last)) or not _has_two_words(first) or any(map(is_numeral, others)):
        return False
    above = last[column]
    if _is_row_in_one_cell(first, above, len(names)):
        return False
    if " " not in above and (_holds_codes(names[column]) or not re.search("[a-z]", above, re.IGNORECASE)):
        return True
    # In a column of names, a few words may be a row that was cut short.
    return set_off and not others and len(first.split()) > 4


def _is_row_in_one_cell(text: str, above: str, width: int) -> bool:
    """As when a row is pasted in with another separator."""
    words = text.split()
    spaced = len(words) == width and (words[0].isupper() or words[0] == above)
    return spaced or len(re.split(r"[,;\t|]", text)) >= width
