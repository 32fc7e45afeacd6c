"""A streaming index calculator.

The names here are the whole Python API, and they keep working from release to release. All else may change.
"""

from importlib import import_module
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from streamcalc.core.errors import InputError, StreamcalcError
    from streamcalc.feeds.ingest.api import Ingest
    from streamcalc.formats.output.messages import Close, Intraday, Notice, Record, Reject
    from streamcalc.live.kafka.client.connection import Kafka
    from streamcalc.live.kafka.subscriber import subscribe
    from streamcalc.replay.api import replay_records

__all__ = [
    "Close",
    "Ingest",
    "InputError",
    "Intraday",
    "Kafka",
    "Notice",
    "Record",
    "Reject",
    "StreamcalcError",
    "replay_records",
    "subscribe",
]

_HOMES = {
    "InputError": "core.errors",
    "StreamcalcError": "core.errors",
    "Ingest": "feeds.ingest.api",
    "Kafka": "live.kafka.client.connection",
    "subscribe": "live.kafka.subscriber",
    "replay_records": "replay.api",
}

if not TYPE_CHECKING:

    def __getattr__(name: str) -> object:
        """Imports on first use, so that the command line starts at once."""
        if name not in __all__:
            raise AttributeError(f"module 'streamcalc' has no attribute {name!r}")
        return getattr(import_module(f"streamcalc.{_HOMES.get(name, 'formats.output.messages')}"), name)
