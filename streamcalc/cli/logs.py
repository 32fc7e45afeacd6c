"""Logs go to stderr, as lines of text or of JSON."""

import json
import logging
from datetime import UTC, datetime

from streamcalc.cli.printing import plain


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
    logging.basicConfig(handlers=[handler], level=logging.WARNING, force=True)
    logging.getLogger("streamcalc").setLevel(logging.INFO)
    # aiokafka logs every retry, with tracebacks. We say once what went wrong.
    logging.getLogger("aiokafka").setLevel(logging.CRITICAL)
