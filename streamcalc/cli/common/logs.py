"""Logs go to stderr, as lines of text or of JSON."""

import json
import logging
import sys
import time
from datetime import UTC, datetime

from streamcalc.cli.common.printing import plain

_REPEATS = 3  # of one line, that are shown before it is kept back
_PAUSE_SECONDS, _REMINDER_SECONDS = 60, 600
_MOST_LINES = 1000  # that are remembered


class _Repeats(logging.Filter):
    """Trouble that lasts, such as a full disk, gives the same lines at each attempt. They thin to reminders.

    A line counts as new again after a pause.
    """

    def __init__(self) -> None:
        super().__init__()
        self._lines: dict[str, tuple[int, float, float]] = {}  # how often, and when last heard and shown

    def filter(self, record: logging.LogRecord) -> bool:
        line, now = record.getMessage(), time.monotonic()
        count, heard, shown = self._lines.pop(line, (0, now, now))
        count = count + 1 if now - heard < _PAUSE_SECONDS else 1
        is_shown = count <= _REPEATS or now - shown >= _REMINDER_SECONDS
        self._lines[line] = count, now, now if is_shown else shown
        if len(self._lines) > _MOST_LINES:
            self._lines.pop(next(iter(self._lines)), None)
        if is_shown and count > _REPEATS:
            record.msg, record.args = f"{line} ({count:,} times in a row)", None
        return is_shown


class _Text(logging.Formatter):
    def __init__(self, *, timed: bool) -> None:
        super().__init__()
        self._timed = timed

    def format(self, record: logging.LogRecord) -> str:
        when = f"{_time(record)} " if self._timed else ""
        trace = f"\n{self.formatException(record.exc_info)}" if record.exc_info else ""
        return f"{when}{record.levelname.lower()}: {plain(record.getMessage())}{trace}"


class _Json(logging.Formatter):
    def format(self, record: logging.LogRecord) -> str:
        line = {"time": _time(record), "level": record.levelname.lower(), "message": record.getMessage()}
        return json.dumps(
            line | ({"trace": self.formatException(record.exc_info)} if record.exc_info else {})
        )


def _time(record: logging.LogRecord) -> str:
    return (
        datetime.fromtimestamp(record.created, UTC).isoformat(timespec="milliseconds").replace("+00:00", "Z")
    )


def configure_logs(*, timed: bool = False, as_json: bool = False) -> None:
    handler = logging.StreamHandler()
    handler.setFormatter(_Json() if as_json else _Text(timed=timed))
    if timed:
        handler.addFilter(_Repeats())
    logging.basicConfig(handlers=[handler], level=logging.WARNING, force=True)
    logging.getLogger("streamcalc").setLevel(logging.INFO)
    # aiokafka logs every retry, with tracebacks. We say once what went wrong.
    logging.getLogger("aiokafka").setLevel(logging.CRITICAL)
    logging.getLogger("asyncio").addFilter(_is_not_left_by_aiokafka)


def _is_not_left_by_aiokafka(record: logging.LogRecord) -> bool:
    """A client that is discarded after an error leaves it unread in its futures, and tasks pending."""
    error = record.exc_info[1] if record.exc_info else None
    if not any(words in record.getMessage() for words in ("never retrieved", "but it is pending")):
        return True
    return not (type(error).__module__.startswith("aiokafka") or "aiokafka" in record.getMessage())


def report(error: Exception) -> None:
    """The error that ends a command, a problem a line."""
    as_json = any(isinstance(handler.formatter, _Json) for handler in logging.getLogger().handlers)
    for line in str(error).splitlines():
        if as_json:
            logging.getLogger("streamcalc").error("%s", line)
        else:
            print(f"streamcalc: {plain(line)}", file=sys.stderr)
