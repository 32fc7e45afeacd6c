"""Who may see the page: anyone on this host, or whoever has the token."""

import base64
import hmac
from ipaddress import ip_address

from aiohttp import web
from aiohttp.typedefs import Handler, Middleware

from streamcalc.core.errors import InputError


def is_loopback(host: str) -> bool:
    try:
        return ip_address(host).is_loopback
    except ValueError:
        return host == "localhost"


def guard(host: str, token: str | None) -> Middleware:
    """The check on each request to a server that listens on `host`."""
    if not token and not is_loopback(host):
        raise InputError(
            f"--http: {host} can be reached from other hosts, so it needs --token-file or STREAMCALC_TOKEN"
        )

    @web.middleware
    async def check(request: web.Request, handler: Handler) -> web.StreamResponse:
        if request.path == "/healthz":
            return await handler(request)
        if token and not hmac.compare_digest(_offered_token(request), token.encode()):
            raise web.HTTPUnauthorized(
                headers={"WWW-Authenticate": 'Basic realm="streamcalc", charset="UTF-8"'},
                text="Give the monitor's token as the password, with any user name.",
            )
        # Any web site can point a name of its own at 127.0.0.1, and would then be allowed to read us.
        if not token and not is_loopback(_requested_host(request)):
            raise web.HTTPForbidden(text="Without a token, the monitor answers only as localhost.")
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
