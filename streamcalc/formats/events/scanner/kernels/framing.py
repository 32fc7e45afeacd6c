"""Finds where records start and end."""

from streamcalc.core.exact import Ints
from streamcalc.formats.events.scanner.kernels.tokens import Bytes, before_mark, compiled, equal_to, word


@compiled
def split_lines(text: Bytes, ends: Ints) -> int:
    """The places of line feeds, as many as fit, in a text of eight bytes or more. Returns their count."""
    at = count = 0
    while at < len(text) and count < len(ends):
        before = before_mark(equal_to(word(text, at), 10))
        while before == 8 and at < len(text):
            at += 8
            before = before_mark(equal_to(word(text, at), 10))
        if before < 8:
            ends[count] = at + before
            at, count = at + before + 1, count + 1
    return count
