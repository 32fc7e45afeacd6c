"""Starts and stops an aiohttp application on the address of `--http`."""

import asyncio
import errno
import os
import socket
from collections.abc import AsyncIterator
from contextlib import ExitStack, asynccontextmanager

from aiohttp import web

from streamcalc.core.errors import InputError
from streamcalc.run.health.http_connections import CONNECTIONS, Connections
from streamcalc.run.health.http_limits import HttpLimits, log

LIMITS = HttpLimits()
_BACKLOG = 1024  # these wait in the kernel, and take none of our open files


@asynccontextmanager
async def listening(app: web.Application, host: str, port: int) -> AsyncIterator[str]:
    """Serves `app` while the block runs, and yields its address. Port 0 takes any free one.

    A handler may stream for as long as its client reads. It is cancelled when the client goes or is dropped.
    """
    connections = app[CONNECTIONS] = Connections(LIMITS)
    app.middlewares.insert(0, connections.answer)
    runner = web.AppRunner(app, access_log=None, logger=log, shutdown_timeout=1, handler_cancellation=True)
    await runner.setup()
    assert runner.server
    shown = f"[{host}]" if ":" in host else host
    tasks = [asyncio.create_task(connections.keep_sweeping())]
    sockets = ExitStack()
    try:
        try:
            bound = await _bind(host, port, sockets)
        except OSError as error:
            cause = os.strerror(error.errno) if error.errno and error.errno > 0 else error.strerror
            raise InputError(f"--http: cannot listen on {shown}:{port}: {cause}") from None
        tasks += [asyncio.create_task(_accept(each, connections, runner.server)) for each in bound]
        yield f"http://{shown}:{bound[0].getsockname()[1]}/"
    finally:
        with sockets:
            for task in tasks:
                task.cancel()
            await asyncio.wait(tasks)
        await runner.cleanup()
        for connection in list(connections.open.values()):
            connection.drop()


async def _bind(host: str, port: int, sockets: ExitStack) -> list[socket.socket]:
    """On each address of `host`, passing over IPv6 where the machine has none."""
    loop, bound = asyncio.get_running_loop(), []
    found = await loop.getaddrinfo(host or None, port, type=socket.SOCK_STREAM, flags=socket.AI_PASSIVE)
    for family, *_, address in dict.fromkeys(found):
        try:
            bound.append(
                sockets.enter_context(socket.create_server(address, family=family, backlog=_BACKLOG))
            )
        except OSError as error:
            if error.errno not in (errno.EAFNOSUPPORT, errno.EADDRNOTAVAIL):
                raise
            unusable = error
    if not bound:
        raise unusable
    return bound


async def _accept(listener: socket.socket, connections: Connections, http: web.Server) -> None:
    """Takes one connection at a time. asyncio's own server takes a whole burst before it can be stopped."""
    loop, has_callers = asyncio.get_running_loop(), asyncio.Event()
    listener.setblocking(False)
    while True:
        try:
            client, _ = listener.accept()
        except (BlockingIOError, ConnectionAbortedError):
            has_callers.clear()
            loop.add_reader(listener, has_callers.set)
            try:
                await has_callers.wait()
            finally:
                loop.remove_reader(listener)
        except OSError as error:
            log.warning("--http: cannot accept a connection: %s", error.strerror)
            await asyncio.sleep(0.1)
        else:
            await connections.admit(client, http)
            await asyncio.sleep(0)  # a refusal awaits nothing, and a stream of them must not stop the levels
