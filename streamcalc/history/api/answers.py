"""The forms that an answer takes: a row, a page of rows, or CSV."""

import re
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

from aiohttp import web
from yarl import URL

from streamcalc.formats.files.csv_text import csv_bytes
from streamcalc.formats.files.json_text import as_json
from streamcalc.history.api import limits
from streamcalc.history.api.description import GAPS_HEADER
from streamcalc.history.api.questions import Asked
from streamcalc.history.api.routes import Route
from streamcalc.history.api.viewers import from_json
from streamcalc.history.store.reading import History

_BEHIND = "the history is not up to date, so the latest records may be missing; ask again soon"
_MOST_HEADER = 2000  # characters; proxies refuse long ones


def most_rows(query: Mapping[str, Any]) -> int:
    most: int = query.get("limit", limits.MOST_CSV_ROWS if query.get("format") == "csv" else limits.PAGE_ROWS)
    return most


def address_of(request: web.Request) -> URL:
    """As the client has it, which may be on the far side of a TLS proxy."""
    try:
        url = request.url
    except ValueError:
        raise web.HTTPBadRequest(text="Host: is not the name of a host") from None
    return url.with_scheme("https") if request.headers.get("X-Forwarded-Proto") == "https" else url


def answer(route: Route, asked: Asked, url: URL, is_behind: bool, history: History) -> web.Response:
    assert route.ask
    found, viewer, most = route.ask(history, asked), asked.viewer, asked.most - 1
    rows = [viewer.json(row) for _, row in found.rows[:most]]
    if route.gives == "row":
        return json_response(rows[0])
    following = str(url.update_query(cursor=str(found.rows[most - 1][0]))) if found.rows[most:] else None
    gaps = [*map(viewer.shown, found.gaps), *[_BEHIND] * is_behind]
    if asked.query.get("format") != "csv":
        rest = as_json({"next": following} | ({"gaps": gaps} if gaps else {}))
        response = json_response(b'{"data":[%b],%b' % (b",".join(rows), rest[1:]))
    elif following and "limit" not in asked.query:
        raise web.HTTPBadRequest(text=f"there are more than {most:,} rows; give a shorter range, or a limit")
    else:
        cells = ([_cell(row, column) for column in route.columns] for row in map(from_json, rows))
        response = csv_response("-".join(filter(None, (asked.index, route.name))), [route.columns, *cells])
    if following:
        response.headers["Link"] = f'<{following}>; rel="next"'
    if gaps:
        response.headers[GAPS_HEADER] = re.sub(r"[^ -~]", "?", "; ".join(gaps))[:_MOST_HEADER]
    return response


def _cell(row: Any, column: str) -> object:
    for key in column.split("."):
        row = row and row.get(key)
    return row


def json_response(body: bytes) -> web.Response:
    return web.Response(body=body, content_type="application/json")


def csv_response(name: str, rows: Iterable[Sequence[object]]) -> web.Response:
    safe = re.sub(r"[^A-Za-z0-9._-]", "_", name)
    headers = {"Content-Disposition": f'attachment; filename="{safe}.csv"'}
    return web.Response(body=csv_bytes(rows), content_type="text/csv", charset="utf-8", headers=headers)
