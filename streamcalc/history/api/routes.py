"""Every route under /v1. The server and its description are both made from this table."""

from collections.abc import Callable
from decimal import Decimal
from typing import Any, Literal

from msgspec import Struct

from streamcalc.history.api import questions
from streamcalc.history.api.parameters import (
    AFTER,
    FORMAT,
    FROM,
    INDEX,
    LIMIT,
    TO,
    Parameter,
    cursor,
    day,
    read_count,
    read_dated,
    word,
)
from streamcalc.history.api.questions import Asked, Found, Points
from streamcalc.history.ledger import AdjustmentRow
from streamcalc.history.members import MemberRow
from streamcalc.history.store.reading import History
from streamcalc.publish.messages import Close, Intraday, Notice

PREFIX = "/v1"


class Latest(Struct):
    """An index's latest level or close, if it has published one."""

    index: str
    level: Decimal | None
    latest: Intraday | Close | None


class Route(Struct, frozen=True, kw_only=True):
    """`row` is the type of what it gives. `columns` are those of its CSV; `a.b` is the field `b` of `a`."""

    path: str
    name: str
    summary: str
    gives: Literal["list", "row", "events", "description"] = "list"
    ask: Callable[[History, Asked], Found] | None = None
    row: Any = None
    columns: tuple[str, ...] = ()
    takes: tuple[Parameter, ...] = ()
    read_cursor: Callable[[str], Any] = read_dated

    @property
    def parameters(self) -> tuple[Parameter, ...]:
        return (*self.takes, FORMAT, LIMIT, cursor(self.read_cursor)) if self.gives == "list" else self.takes


_LEVEL = "level", "status", "currency"
CLOSE_COLUMNS = (
    *("date", "index", *_LEVEL, "open", "high", "low", "previous_close", "coverage", "revision"),
    *("reason", "restated", "ts", "seq", "backtested"),
)
ROUTES = (
    Route(
        path="/indices",
        name="indices",
        summary="The directory, by id, with each index's latest level",
        ask=questions.indices,
        row=Latest,
        columns=(
            *("index", "name", "family", "method", "return", "currency", "timezone", "previous_close"),
            *("level", "latest.type", "latest.date", "latest.ts", "latest.seq", "latest.status"),
            *("isin", "ric", "ticker", "live_date"),
        ),
        read_cursor=str,
    ),
    Route(
        path="/indices/{id}",
        name="index",
        summary="One index of the directory, with its latest level",
        gives="row",
        ask=questions.index,
        row=Latest,
    ),
    Route(
        path="/indices/{id}/closes",
        name="closes",
        summary="Each date's latest revision, oldest first",
        ask=questions.closes,
        row=Close,
        columns=CLOSE_COLUMNS,
        takes=(FROM, TO, word("revisions", "`all` gives those that were replaced too.", "latest", "all")),
    ),
    Route(
        path="/indices/{id}/levels",
        name="levels",
        summary="A day's intraday levels",
        ask=questions.levels,
        row=Intraday,
        columns=("ts", "date", "index", *_LEVEL, "coverage", "reason", "seq", "backtested"),
        takes=(day("date", "The calculation day. Default: the latest."),),
    ),
    Route(
        path="/indices/{id}/members",
        name="members",
        summary="The members at a day's close",
        ask=questions.members,
        row=MemberRow,
        columns=MemberRow.__struct_fields__,
        takes=(day("date", "The day of the close. Default: the latest."),),
    ),
    Route(
        path="/indices/{id}/adjustments",
        name="adjustments",
        summary="Each change of divisor or shares: before, after and why",
        ask=questions.adjustments,
        row=AdjustmentRow,
        columns=AdjustmentRow.__struct_fields__,
        takes=(FROM, TO),
    ),
    Route(
        path="/indices/{id}/notices",
        name="notices",
        summary="The notices, by `seq`",
        ask=questions.notices,
        row=Notice,
        columns=("ts", "date", "index", "status", "cause", "reason", "seq"),
        takes=(FROM, TO),
        read_cursor=read_count,
    ),
    Route(
        path="/indices/{id}/attribution",
        name="attribution",
        summary="The points that each member added between two closes. They add up to the change in level",
        ask=questions.attribution,
        row=Points,
        columns=Points.__struct_fields__,
        takes=(
            day("from", "It begins at the last close up to this date. Default: the earliest level."),
            day("to", "It ends at the last close up to this date. Default: the latest."),
        ),
        read_cursor=read_count,
    ),
    Route(
        path="/stream",
        name="stream",
        summary="Server-sent events: an index's levels, closes and notices, each once and in order",
        gives="events",
        row=Intraday | Close | Notice,
        takes=(INDEX, AFTER),
    ),
    Route(path="/openapi.json", name="description", summary="This API, in OpenAPI 3.1", gives="description"),
)
