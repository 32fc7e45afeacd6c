"""What commands that run until they are stopped have in common."""

import re
import signal
from collections.abc import Coroutine
from contextlib import suppress

from streamcalc.core.errors import InputError, StreamcalcError


def host_and_port(address: str) -> tuple[str, int]:
    """Of `--http`. Without a host it is loopback."""
    match = re.fullmatch(r"(?:\[([0-9A-Fa-f:.]+)\]|([A-Za-z0-9.-]*)):([0-9]{1,5})", address)
    if not match or int(match[3]) > 65535:
        raise InputError(f"--http: must be HOST:PORT, such as 127.0.0.1:8470, got {address!r}")
    return match[1] or match[2] or "127.0.0.1", int(match[3])


def run_until_stopped(work: Coroutine[object, object, None]) -> None:
    """SIGTERM and Ctrl-C cancel `work`, which is a normal end."""
    import asyncio

    async def supervise() -> None:
        task, stop = asyncio.create_task(work), asyncio.Event()
        task.add_done_callback(lambda _: stop.set())
        loop = asyncio.get_running_loop()
        for number in (signal.SIGINT, signal.SIGTERM, getattr(signal, "SIGBREAK", signal.SIGINT)):
            try:
                loop.add_signal_handler(number, stop.set)
            except NotImplementedError:  # Windows
                signal.signal(number, lambda *_: loop.is_closed() or loop.call_soon_threadsafe(stop.set))
        await stop.wait()
        if task.cancelled():
            raise StreamcalcError("a library abandoned a call, and nobody had asked us to stop")
        while task.cancel():  # again if need be, since Python 3.11's wait_for can swallow a cancellation
            await asyncio.wait([task], timeout=5)
        with suppress(asyncio.CancelledError):
            task.result()

    # Windows' usual loop cannot watch a socket for aiomqtt, or for our HTTP server.
    with asyncio.Runner(loop_factory=asyncio.SelectorEventLoop) as runner:
        runner.run(supervise())
