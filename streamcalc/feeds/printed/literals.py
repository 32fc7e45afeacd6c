"""Printed Python as JSON. Nothing is run: the text is only matched against known forms.

`ast.literal_eval` reads neither a datetime nor pytz's <...>, and a long line can exhaust its stack.
"""

import ast
import re
import warnings
from contextlib import suppress
from datetime import date, time, timedelta, tzinfo
from decimal import Decimal
from typing import Any

import msgspec

from streamcalc.feeds.envelopes import MAX_DEPTH, too_deep
from streamcalc.feeds.printed.values import CONSTANTS, MAKERS, pytz_zone

_TOKEN = re.compile(
    r"""\s*+(?:(?P<text>[bu]?(?:'(?:[^'\\\n]++|\\.)*+'|"(?:[^"\\\n]++|\\.)*+"))
    |(?P<number>-?(?:0|[1-9][0-9]{0,39})(?:\.[0-9]{1,40})?(?:[eE][+-]?[0-9]{1,3})?)(?![\w.])
    |(?P<keyword>\w{1,20})=|(?P<name>-?[A-Za-z_][\w.]{0,60})|(?P<zone><[^<>]{1,80}>)|(?P<mark>.|\Z))""",
    re.X | re.S,
)
_COLOUR = re.compile(r"\x1b\[[0-9;]{0,20}m")
# What a logger or print() puts first. It has no brace, so the tail of a cut message is never taken for one.
_LABEL = re.compile(r"""(?:(?!\bb['"])[^\[\]{}\x00-\x08\ufffd]|\[[^\[\]{}'"]{0,200}\](?=.)){0,500}+""", re.S)
_ENDS = {"{": "}", "[": "]", "(": ")"}


def after_label(line: bytes) -> str:
    """A line without the log's prefix or the print's label. All of it, if it has none."""
    text = _COLOUR.sub("", line.decode(errors="replace")).strip()
    label = _LABEL.match(text)
    rest = text[label.end() :] if label and not text.startswith(("'", '"', "(")) else text
    return rest if rest.startswith(("{", "[", "b'", 'b"')) else text


def as_message(text: str) -> bytes:
    """JSON, or what printed bytes or text hold. Raises ValueError, and Misfit if it is too deep."""
    if text.startswith(("{", "[")):
        with suppress(msgspec.DecodeError, RecursionError):  # JSON's escapes are not quite Python's
            return bytes(msgspec.json.decode(text, type=msgspec.Raw))
    parser = _Parser(text)
    try:
        value = parser.value(1)
        parser.take("")
        if isinstance(value, str | bytes):
            return value.encode() if isinstance(value, str) else value
        return _encode(value)
    except (TypeError, LookupError, ArithmeticError, OSError, RecursionError, SyntaxError, UnicodeError):
        raise parser.fault() from None


_encode = msgspec.json.Encoder(decimal_format="number").encode


class _Parser:
    def __init__(self, text: str) -> None:
        self._tokens = _TOKEN.finditer(text)
        self._kind, self._word, self._at = "", "", 0
        self._advance()

    def _advance(self) -> str:
        word, token = self._word, next(self._tokens, None)
        if token and token.lastgroup:
            self._kind, self._word, self._at = token.lastgroup, token[token.lastgroup], token.start()
        return word

    def fault(self) -> ValueError:
        return ValueError(f"it is no literal near character {self._at}" if self._word else "it is cut short")

    def take(self, mark: str) -> None:
        if self._word != mark:
            raise self.fault()
        self._advance()

    def value(self, depth: int) -> Any:
        if self._word in _ENDS:
            opener = self._word
            values, _ = self._within(depth, is_call=False)
            return dict(values) if opener == "{" else values
        if self._kind == "text":
            return self._text()
        if self._kind == "number":
            word = self._advance()
            return int(word) if word.lstrip("-").isdecimal() else Decimal(word)
        if self._kind == "zone":
            return pytz_zone(self._advance())
        if self._kind != "name":
            raise self.fault()
        name = self._advance().rpartition(".")[2]
        if self._word != "(":
            return CONSTANTS[name]
        make = MAKERS[name]
        values, keywords = self._within(depth, is_call=True)
        try:
            return make(*values, **keywords)
        except ValueError:  # its words would quote the message
            raise ValueError(f"it has a {name} that cannot be") from None

    def _text(self) -> Any:
        pieces = []
        while self._kind == "text":  # pprint breaks long text into several
            pieces.append(_unquoted(self._advance()))
        return pieces[0][:0].join(pieces)

    def _within(self, depth: int, *, is_call: bool) -> tuple[Any, dict[str, Any]]:
        """What is between brackets: values, or a dict's pairs; and a call's keywords."""
        if depth > MAX_DEPTH:
            raise too_deep()
        values: list[Any] = []
        end, keywords = _ENDS[self._advance()], {}
        while self._word != end:
            if is_call and self._kind == "keyword":
                keyword = self._advance()
                keywords[keyword] = self.value(depth + 1)
            elif end == "}":
                key = _as_json(self.value(depth + 1))
                self.take(":")
                values.append((str(key), _as_json(self.value(depth + 1))))
            else:
                value = self.value(depth + 1)
                if end == ")" == self._word and not (values or is_call):
                    self._advance()
                    return value, keywords  # only brackets, as pprint puts around long text
                values.append(value if is_call else _as_json(value))
            if self._word != end:
                self.take(",")
        self._advance()
        return values, keywords


def _unquoted(word: str) -> Any:
    if "\\" not in word and word[0] != "b":
        return word.removeprefix("u")[1:-1]
    with warnings.catch_warnings(action="ignore"):  # of escapes that Python does not know
        return ast.literal_eval(word)  # one quoted string, and nothing else


def _as_json(value: object) -> object:
    if isinstance(value, bytes):
        return value.decode(errors="replace")
    if isinstance(value, date | time):
        return value.isoformat()
    return str(value) if isinstance(value, timedelta | tzinfo) else value
