"""Who is let in: anyone on this host, or else whoever has the desk's token or a client's."""

import base64
import hmac
from ipaddress import ip_address

from aiohttp import web
from aiohttp.typedefs import Handler, Middleware

from streamcalc.core.errors import InputError
from streamcalc.history.api.clients import Clients
from streamcalc.history.api.names import Names
from streamcalc.history.api.viewers import VIEWER, Viewer, is_open_to_clients


def is_loopback(host: str) -> bool:
    try:
        return ip_address(host).is_loopback
    except ValueError:
        return host == "localhost"


def guard(
    host: str, token: str | None, clients: Clients | None = None, names: Names | None = None
) -> Middleware:
    """The check on each request to a server that listens on `host`."""
    if not token and not clients and not is_loopback(host):
        raise InputError(
            f"--http: {host} can be reached from other hosts, so it needs --token-file or STREAMCALC_TOKEN"
        )
    known = names or Names()

    def viewer_of(request: web.Request) -> Viewer:
        if not token and not clients:
            # Any web site can point a name of its own at 127.0.0.1, and would then be allowed to read us.
            if not is_loopback(_requested_host(request)):
                raise web.HTTPForbidden(text="Without a token, the monitor answers only as localhost.")
            return Viewer(known)
        offered = _offered_token(request)
        if clients:
            clients.refresh()
        if token and hmac.compare_digest(offered, token.encode()):
            return Viewer(known)
        if not clients or not (grant := clients.grant_of(offered)):
            # Basic opens the browser's login box, and the page would hear nothing until that was closed.
            scheme = "Bearer" if "X-Requested-With" in request.headers else "Basic"
            raise web.HTTPUnauthorized(
                headers={"WWW-Authenticate": f'{scheme} realm="streamcalc", charset="UTF-8"'},
                text="Give your token as a bearer token, or as the password with any user name.",
            )
        if not request.match_info.http_exception and not is_open_to_clients(request.match_info.handler):
            raise web.HTTPForbidden(text="This needs the desk's token.")
        return Viewer(known, grant, hash(offered))

    @web.middleware
    async def check(request: web.Request, handler: Handler) -> web.StreamResponse:
        if request.path != "/healthz":
            VIEWER.set(viewer_of(request))
        return await handler(request)

    return check


def _offered_token(request: web.Request) -> bytes:
    scheme, _, credentials = request.headers.get("Authorization", "").partition(" ")
    try:
        if scheme.lower() == "basic":
            return base64.b64decode(credentials).partition(b":")[2]
        return credentials.encode() if scheme.lower() == "bearer" else b""
    except ValueError:
        return b""


def _requested_host(request: web.Request) -> str:
    try:
        return request.url.host or ""
    except ValueError:
        return ""
