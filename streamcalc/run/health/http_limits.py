"""What the clients of a server may cost the process that calculates: open files, memory and lines of log."""

import logging
import time

from aiohttp.http import HttpProcessingError
from msgspec import Struct

LOG_EVERY_SECONDS = 60


class HttpLimits(Struct, frozen=True):
    connections: int = 256
    streams: int = 2000  # besides those
    request_bytes: int = 64 << 10
    request_seconds: float = 10
    keep_alive_seconds: float = 75  # longer than the minute for which proxies commonly keep a connection
    unread_seconds: float = 30
    unread_seconds_when_busy: float = 2
    unsent_bytes: int = 32 << 20

    def most_connections(self) -> int:
        return _within_open_files(self.connections)

    def most_streams(self) -> int:
        """Many systems start a process with 1,024 open files, and give it more if it asks."""
        return _within_open_files(self.streams, asks_for_more=True)


def _within_open_files(wanted: int, *, asks_for_more: bool = False) -> int:
    """A quarter at most of the open files that the process may have, which leaves enough for its own work."""
    try:
        import resource
    except ImportError:  # Windows, whose select() takes 512 sockets
        return min(wanted, 512 // 4)
    files, hard = resource.getrlimit(resource.RLIMIT_NOFILE)
    if files == resource.RLIM_INFINITY:
        return wanted
    if asks_for_more and files < 4 * wanted:
        files = 4 * wanted if hard == resource.RLIM_INFINITY else min(4 * wanted, hard)
        resource.setrlimit(resource.RLIMIT_NOFILE, (files, hard))
    return min(wanted, files // 4)


class Throttle(logging.Filter):
    """Passes each kind of line once a minute, and none about a malformed request: its sender is told."""

    def __init__(self) -> None:
        super().__init__()
        self._passed_at: dict[object, float] = {}

    def filter(self, record: logging.LogRecord) -> bool:
        error = record.exc_info[1] if record.exc_info else None
        if isinstance(error, HttpProcessingError):
            return False
        kind, now = (record.msg, type(error)), time.monotonic()
        if kind in self._passed_at and now < self._passed_at[kind] + LOG_EVERY_SECONDS:
            return False
        self._passed_at[kind] = now
        return True


log = logging.getLogger("streamcalc.http")
log.addFilter(Throttle())
