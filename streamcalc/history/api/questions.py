"""What each route asks of the history. These run off the event loop, on one snapshot."""

import datetime as dt
from collections import defaultdict
from collections.abc import Callable, Mapping
from decimal import Decimal
from typing import Any, Literal

from aiohttp import web
from msgspec import Struct

from streamcalc.formats.files.json_text import as_json
from streamcalc.history.api import limits
from streamcalc.history.api.library import learn_parents
from streamcalc.history.api.viewers import Viewer, from_json
from streamcalc.history.store.gaps import Lacks
from streamcalc.history.store.reading import FIRST, LAST, History, Listed
from streamcalc.history.store.shelves import kept

OTHER_PARENT = "(withheld)"  # in attribution, whose rows must still add up


class Asked(Struct, frozen=True):
    """`most` is one more than a page holds, which tells whether there is another."""

    viewer: Viewer
    index: str
    query: Mapping[str, Any]
    most: int

    @property
    def days(self) -> tuple[dt.date, dt.date]:
        return self.query.get("from", FIRST), self.query.get("to", LAST)

    @property
    def cursor(self) -> Any:
        return self.query.get("cursor")


class Found(Struct, frozen=True):
    """Each row is JSON, with the cursor that goes on after it. `gaps` says what the rows may lack."""

    rows: list[tuple[object, bytes]]
    gaps: list[str] = []


class Points(Struct, frozen=True):
    """What one member, or one parent, added to the level from one source."""

    symbol: str
    source: Literal["price", "dividend", "fx"]
    points: Decimal


def indices(history: History, asked: Asked) -> Found:
    found = history.indices(asked.cursor or "", asked.most, asked.viewer.indices)
    return Found([(each.id, _described(each, asked.viewer)) for each in found])


def index(history: History, asked: Asked) -> Found:
    return Found([(None, _described(history.index(asked.index), asked.viewer))])


def _described(listed: Listed, viewer: Viewer) -> bytes:
    if viewer.indices is not None:
        learn_parents(viewer.names, listed)
    latest = from_json(listed.latest or b"null")
    directory = from_json(listed.directory) if listed.directory else {"index": listed.id}
    return as_json(directory | {"level": latest and latest["level"], "latest": latest})


def closes(history: History, asked: Asked) -> Found:
    every = asked.query.get("revisions") == "all"
    found = history.closes(
        asked.index, *asked.days, all_revisions=every, after=asked.cursor, limit=asked.most
    )
    rows: list[tuple[object, bytes]] = [(f"{one.date}.{one.revision}", one.record) for one in found]
    return Found(rows, _gaps(history, asked, "closes", *asked.days))


def levels(history: History, asked: Asked) -> Found:
    """A cursor holds the date, so that a new day cannot open between two pages."""
    day, after = asked.cursor or (_day(history, asked), 0)
    found = history.levels(asked.index, day, after, asked.most)
    gaps = _gaps(history, asked, "levels", day, day)
    if (first := history.levels_kept_from()) and day < first:
        gaps.append(f"intraday levels from before {first} are no longer kept")
    return Found([(f"{day}.{one.seq}", one.record) for one in found], gaps)


def _day(history: History, asked: Asked) -> dt.date:
    latest = history.index(asked.index).latest
    return asked.query.get("date") or (kept(latest).date if latest else LAST)


def notices(history: History, asked: Asked) -> Found:
    found = history.notices(asked.index, *asked.days, asked.cursor or 0, asked.most)
    return Found([(one.seq, one.record) for one in found], _gaps(history, asked, "closes", *asked.days))


def members(history: History, asked: Asked) -> Found:
    day, given = asked.cursor or (asked.query.get("date"), 0)
    found = history.members(asked.index, day)
    day = found[0].date if found else day or _day(history, asked)
    is_hidden = _hidden_symbols(history, asked)
    own = [row for row in found if not (is_hidden and is_hidden(row.symbol))][given:][: asked.most]
    rows: list[tuple[object, bytes]] = [(f"{day}.{n}", as_json(row)) for n, row in enumerate(own, given + 1)]
    return Found(rows, _gaps(history, asked, "ledger", day, day))


def adjustments(history: History, asked: Asked) -> Found:
    is_hidden = _hidden_symbols(history, asked)
    found = history.adjustments(asked.index, *asked.days, asked.cursor, None if is_hidden else asked.most)
    found = [(key, row) for key, row in found if not (is_hidden and is_hidden(row.symbol))]
    rows: list[tuple[object, bytes]] = [(f"{day}.{n}", as_json(row)) for (day, n), row in found]
    return Found(rows, _gaps(history, asked, "ledger", *asked.days))


def attribution(history: History, asked: Asked) -> Found:
    if len(history.closes(asked.index, *asked.days)) > (most := limits.MOST_ATTRIBUTED_CLOSES):
        raise web.HTTPBadRequest(text=f"the range has more than {most:,} closes; give a shorter one")
    found, given = history.attribution(asked.index, *asked.days), asked.cursor or 0
    is_hidden = _hidden_symbols(history, asked)
    points: dict[tuple[str, Any], Decimal] = defaultdict(Decimal)
    for row in found.rows:
        points[OTHER_PARENT if is_hidden and is_hidden(row.symbol) else row.symbol, row.source] += row.points
    rows = [
        as_json(Points(symbol, source, each))
        for (symbol, source), each in list(points.items())[given:][: asked.most]
    ]
    gaps = [*found.gaps, *_gaps(history, asked, "closes", *asked.days)]
    return Found(list(enumerate(rows, given + 1)), gaps)


def _hidden_symbols(history: History, asked: Asked) -> Callable[[str], bool] | None:
    """A derived index's rows name its parents. Elsewhere a symbol is a member's, whatever else it names."""
    viewer, directory = asked.viewer, history.index(asked.index).directory
    if viewer.indices is None or (directory and not from_json(directory).get("parents")):
        return None
    return lambda symbol: not viewer.may_read(symbol)


def _gaps(history: History, asked: Asked, lacks: Lacks, first: dt.date, last: dt.date) -> list[str]:
    return list(dict.fromkeys(map(str, history.gaps(asked.index, lacks, first, last))))
