"""What a request may say: each parameter's rule, for the server and for its description alike."""

import datetime as dt
import re
from collections.abc import Callable, Mapping, Sequence
from typing import Any

from aiohttp import web
from msgspec import Struct

from streamcalc.formats.files.validation import shown
from streamcalc.history.api import limits


class Parameter(Struct, frozen=True):
    """`read` raises ValueError for a text that breaks the `rule`."""

    name: str
    meaning: str
    rule: str
    schema: dict[str, Any]
    read: Callable[[str], Any]
    is_required: bool = False

    def value_of(self, text: str) -> Any:
        try:
            return self.read(text)
        except ValueError:
            raise web.HTTPBadRequest(text=f"{self.name}: must be {self.rule}, got {shown(text)}") from None


def _matched(pattern: str, text: str) -> str:
    if not re.fullmatch(pattern, text):
        raise ValueError
    return text


def day(name: str, meaning: str) -> Parameter:
    def read(text: str) -> dt.date:
        return dt.date.fromisoformat(_matched(r"[12][0-9]{3}-[0-9]{2}-[0-9]{2}", text))

    return Parameter(name, meaning, "a date such as 2024-01-19", {"type": "string", "format": "date"}, read)


def word(name: str, meaning: str, *words: str) -> Parameter:
    schema = {"type": "string", "enum": list(words), "default": words[0]}
    return Parameter(name, meaning, " or ".join(words), schema, lambda text: words[words.index(text)])


def number(name: str, meaning: str, least: int, most: int) -> Parameter:
    def read(text: str) -> int:
        if not least <= (value := int(_matched("[0-9]{1,19}", text))) <= most:
            raise ValueError
        return value

    schema = {"type": "integer", "minimum": least, "maximum": most}
    return Parameter(name, meaning, f"a whole number from {least:,} to {most:,}", schema, read)


def cursor(read: Callable[[str], Any]) -> Parameter:
    meaning = "Where a page begins. Take it from `next`, and do not make one."
    return Parameter("cursor", meaning, "as `next` gave it", {"type": "string"}, read)


def read_count(text: str) -> int:
    return int(_matched("[0-9]{1,15}", text))


def read_dated(text: str) -> tuple[dt.date, int]:
    date, _, count = text.partition(".")
    return dt.date.fromisoformat(date), read_count(count)


FROM = day("from", "The first date. Default: the earliest.")
TO = day("to", "The last date. Default: the latest.")
FORMAT = word("format", "As CSV, a list comes whole unless `limit` is given.", "json", "csv")
LIMIT = number("limit", f"The rows of a page. Default: {limits.PAGE_ROWS:,}.", 1, limits.MOST_PAGE_ROWS)
INDEX = Parameter("index", "The index's id.", "an id", {"type": "string"}, str, is_required=True)
AFTER = number("after", "The `seq` that you had last. Default: only new records come.", 0, 10**15)
LAST_EVENT_ID = number("Last-Event-ID", "Overrides `after`. A browser sends it as it reconnects.", 0, 10**15)


def read_query(request: web.Request, parameters: Sequence[Parameter]) -> Mapping[str, Any]:
    """One that is left empty counts as not given."""
    known, values = {each.name: each for each in parameters}, {}
    for name, text in request.query.items():
        if name not in known:
            takes = ", ".join(known) or "none"
            raise web.HTTPBadRequest(text=f"{shown(name)} is no parameter of this route, which takes {takes}")
        if name in values:
            raise web.HTTPBadRequest(text=f"{name}: is given twice")
        if text:
            values[name] = known[name].value_of(text)
    for each in parameters:
        if each.is_required and each.name not in values:
            raise web.HTTPBadRequest(text=f"{each.name}: is missing")
    if values.get("from", dt.date.min) > values.get("to", dt.date.max):
        raise web.HTTPBadRequest(text=f"from: {values['from']} is after to, {values['to']}")
    return values
