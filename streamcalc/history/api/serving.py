"""Puts the routes under /v1 on a server."""

import asyncio
from collections.abc import AsyncIterator
from contextlib import suppress
from functools import partial

from aiohttp import web
from aiohttp.typedefs import Handler

from streamcalc.core.errors import StreamcalcError
from streamcalc.formats.files.json_text import as_json
from streamcalc.history.api import answers
from streamcalc.history.api.clients import Clients
from streamcalc.history.api.description import description
from streamcalc.history.api.library import Library
from streamcalc.history.api.names import Names
from streamcalc.history.api.parameters import LAST_EVENT_ID, read_query
from streamcalc.history.api.questions import Asked
from streamcalc.history.api.routes import PREFIX, ROUTES, Route
from streamcalc.history.api.streams import Streams
from streamcalc.history.api.viewers import VIEWER, open_to_clients
from streamcalc.history.shared import SharedHistory
from streamcalc.history.store.reading import NoSuchClose, NoSuchIndex
from streamcalc.run.health.http_limits import log

_NO_HISTORY = (
    "this monitor keeps no history. Start it with --history FILE, reading from --kafka or --live, "
    "since MQTT has no past; a run on one machine keeps one unasked"
)


def add_api(
    app: web.Application, history: SharedHistory | None, names: Names, clients: Clients | None
) -> None:
    """The server must set VIEWER for each request."""
    library = history and Library(history, names)
    streams = library and Streams(library, clients)

    def handler_of(route: Route) -> Handler:
        @open_to_clients
        async def handle(request: web.Request) -> web.StreamResponse:
            query, viewer = read_query(request, route.parameters), VIEWER.get()
            if route.gives == "description":
                return answers.json_response(as_json(description()))
            if not (library and streams):
                raise web.HTTPNotFound(text=_NO_HISTORY)
            if route.gives == "events":
                last = request.headers.get(LAST_EVENT_ID.name)
                after = LAST_EVENT_ID.value_of(last) if last else query.get("after")
                return await streams.answer(request, viewer, query["index"], after)
            index = request.match_info.get("id")
            asked = Asked(viewer, index or "", query, answers.most_rows(query) + 1)
            behind = library.history.behind
            answer = partial(answers.answer, route, asked, answers.address_of(request), behind is not None)
            return await library.read(viewer, index, answer)

        return handle

    @open_to_clients
    async def unknown(_: web.Request) -> web.Response:
        raise web.HTTPNotFound(text=f"no such route; see {PREFIX}/openapi.json" if history else _NO_HISTORY)

    for route in ROUTES:
        app.router.add_get(PREFIX + route.path, handler_of(route), allow_head=route.gives != "events")
    app.router.add_get(PREFIX + "{rest:(/.*)?}", unknown)
    app.middlewares.insert(0, _errors_as_json)
    if streams:
        app.cleanup_ctx.append(partial(_streaming, streams))
        app.on_shutdown.append(partial(_end, streams))


async def _streaming(streams: Streams, _: web.Application) -> AsyncIterator[None]:
    task = asyncio.create_task(streams.run())
    yield
    task.cancel()
    with suppress(asyncio.CancelledError):
        await task


async def _end(streams: Streams, _: web.Application) -> None:
    streams.end()


@web.middleware
async def _errors_as_json(request: web.Request, handler: Handler) -> web.StreamResponse:
    if not f"{request.path}/".startswith(f"{PREFIX}/"):
        return await handler(request)
    try:
        return await handler(request)
    except web.HTTPMethodNotAllowed:
        return _error(405, f"{request.method} is not allowed: the API only reads, with GET", {"Allow": "GET"})
    except web.HTTPClientError as error:
        kept = {name: text for name, text in error.headers.items() if name == "WWW-Authenticate"}
        return _error(error.status, error.text or error.reason, kept)
    except (NoSuchIndex, NoSuchClose) as error:
        return _error(404, str(error), {})
    except StreamcalcError as error:  # it names our files, so only the log has it
        log.warning("--http: %s", error)
        return _error(503, "the history cannot be read; try again", {"Retry-After": "2"})
    except Exception:
        if request.writer.output_size:  # a stream has begun, and can only be cut
            raise
        log.exception("--http: cannot answer a request")
        return _error(500, "a fault of ours, which the server has logged", {})


def _error(status: int, text: str, headers: dict[str, str]) -> web.Response:
    body = as_json({"error": text.encode(errors="replace").decode()})
    return web.Response(status=status, body=body, content_type="application/json", headers=headers)
