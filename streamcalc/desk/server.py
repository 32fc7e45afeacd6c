"""The read-only HTTP server: the page, the questions that the page asks, and the history's API."""

from collections.abc import AsyncIterator, Iterable
from contextlib import asynccontextmanager
from importlib.resources import files
from pathlib import PurePath

import msgspec
from aiohttp import web
from aiohttp.typedefs import Handler

from streamcalc.desk.access import guard
from streamcalc.desk.boards import Boards
from streamcalc.desk.downloads import TABLES
from streamcalc.desk.overview import Desk
from streamcalc.history.api.answers import csv_response
from streamcalc.history.api.clients import Clients
from streamcalc.history.api.serving import add_api
from streamcalc.history.api.viewers import VIEWER, open_to_clients
from streamcalc.history.shared import SharedHistory
from streamcalc.run.health.http_server import listening

__all__ = ["Desk", "serve"]

_DESK = web.AppKey("desk", Desk)
_BOARDS = web.AppKey("boards", Boards)
_TYPES = {".html": "text/html", ".css": "text/css", ".js": "text/javascript", ".svg": "image/svg+xml"}
_PAGE = {file.name: file.read_bytes() for file in (files("streamcalc.desk") / "page").iterdir()}
_HEADERS = {
    "Content-Security-Policy": (
        "default-src 'none'; script-src 'self'; style-src 'self'; img-src 'self'; connect-src 'self'; "
        "base-uri 'none'; form-action 'none'; frame-ancestors 'none'; require-trusted-types-for 'script'"
    ),
    "X-Content-Type-Options": "nosniff",
    "Referrer-Policy": "no-referrer",
    "Cache-Control": "no-store",
}


@asynccontextmanager
async def serve(
    desk: Desk,
    host: str,
    port: int,
    token: str | None = None,
    routes: Iterable[web.RouteDef] = (),
    *,
    clients: Clients | None = None,
    history: SharedHistory | None = None,
) -> AsyncIterator[str]:
    """Serves `desk` while the block runs, and yields the page's address. Port 0 takes any free one."""
    app = web.Application(middlewares=[guard(host, token, clients, desk.names), _visited])
    app[_DESK], app[_BOARDS] = desk, Boards(desk, clients)
    app.on_response_prepare.append(_add_headers)
    app.router.add_get("/api/board", _board)
    app.router.add_get("/api/sparks", _sparks)
    app.router.add_get("/api/index", _index)
    app.router.add_get("/api/members", _members)
    app.router.add_get("/api/coming", _coming)
    app.router.add_get("/api/closes", _closes)
    app.router.add_get("/api/holders", _holders)
    app.router.add_get("/api/affected", _affected)
    app.router.add_get("/api/{table}.csv", _download)
    app.router.add_get("/healthz", _health)
    add_api(app, history, desk.names, clients)
    app.add_routes(routes)
    app.router.add_get("/{name:[^/]*}", _page)
    async with listening(app, host, port) as url:
        yield url


@web.middleware
async def _visited(request: web.Request, handler: Handler) -> web.StreamResponse:
    if request.path.startswith("/api/") and (on_visit := request.app[_DESK].on_visit):
        await on_visit()
    return await handler(request)


@open_to_clients
async def _board(request: web.Request) -> web.Response:
    try:
        since = int(request.query.get("since", "0"))
    except ValueError:
        raise web.HTTPBadRequest(text="since: must be a whole number") from None
    board = request.app[_BOARDS].changes(VIEWER.get(), request.query.get("run", ""), since)
    return web.Response(body=msgspec.json.encode(board), content_type="application/json")


@open_to_clients
async def _sparks(request: web.Request) -> web.Response:
    watches = map(request.app[_DESK].watches.get, map(_if_seen, request.query.getall("id", [])))
    return _json([watch.spark() if watch else None for watch in watches])


@open_to_clients
async def _index(request: web.Request) -> web.Response:
    if (index := _asked(request)) not in request.app[_DESK].watches:
        raise web.HTTPNotFound(text="no such index")
    return _json(request.app[_DESK].panel(index))


@open_to_clients
async def _members(request: web.Request) -> web.Response:
    return _json(request.app[_DESK].valuation(_asked(request)))


@open_to_clients
async def _coming(request: web.Request) -> web.Response:
    return _json(request.app[_DESK].coming(_asked(request)))


@open_to_clients
async def _closes(request: web.Request) -> web.Response:
    return _json(request.app[_DESK].closes.of(_asked(request)))


@open_to_clients
async def _holders(request: web.Request) -> web.Response:
    holders = request.app[_DESK].holdings.holders(request.query.get("symbol", ""), VIEWER.get().indices)
    return web.Response(body=msgspec.json.encode(list(holders.items())), content_type="application/json")


async def _affected(request: web.Request) -> web.Response:
    concern = (request.query.get(name, "") for name in ("cause", "subject", "reason"))
    return _json(request.app[_DESK].affected(*concern))


@open_to_clients
async def _download(request: web.Request) -> web.Response:
    desk, index, table = request.app[_DESK], _asked(request), request.match_info["table"]
    if table not in TABLES or not (index in desk.watches or desk.holdings.members(index)):
        raise web.HTTPNotFound(text="no such table or index")
    header, *rows = TABLES[table](desk, index)
    shown = (VIEWER.get().shown(dict(zip(header, row, strict=True))) for row in rows)
    return csv_response(f"{index}-{table}", [header, *([row.get(name) for name in header] for row in shown)])


@open_to_clients
async def _health(_: web.Request) -> web.Response:
    return web.Response(text="ok")


@open_to_clients
async def _page(request: web.Request) -> web.Response:
    name = request.match_info["name"] or "index.html"
    kind = _TYPES.get(PurePath(name).suffix)
    if name not in _PAGE or not kind:
        raise web.HTTPNotFound
    return web.Response(body=_PAGE[name], content_type=kind, charset="utf-8")


def _asked(request: web.Request) -> str:
    return _if_seen(request.query.get("id", ""))


def _if_seen(index: str) -> str:
    """Another client's index becomes an id that no index has, so it gets the same answer."""
    return index if VIEWER.get().sees(index) else ""


async def _add_headers(_: web.Request, response: web.StreamResponse) -> None:
    response.headers.update(_HEADERS)


def _json(value: object) -> web.Response:
    """Decimals become strings, which JavaScript cannot round."""
    return web.Response(body=VIEWER.get().json(msgspec.json.encode(value)), content_type="application/json")
