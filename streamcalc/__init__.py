"""A streaming index calculator.

The names here are the whole Python API, and they keep working from release to release. All else may change.
"""

from importlib import import_module
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from streamcalc.core.errors import InputError, StreamcalcError
    from streamcalc.feeds.ingest.api import Ingest
    from streamcalc.logs.embedded.folder import LiveFolder
    from streamcalc.logs.kafka.client.connection import Kafka
    from streamcalc.logs.subscribing import subscribe
    from streamcalc.publish.messages import Close, Intraday, Notice, Record, Reject
    from streamcalc.replay.api import replay_records
    from streamcalc.table_api.functions import backtest_tables, replay_tables, review_tables
    from streamcalc.table_api.past import attribution_table, closes_table
    from streamcalc.table_api.results import BacktestTables, ReplayTables, ReviewTables

__all__ = [
    "BacktestTables",
    "Close",
    "Ingest",
    "InputError",
    "Intraday",
    "Kafka",
    "LiveFolder",
    "Notice",
    "Record",
    "Reject",
    "ReplayTables",
    "ReviewTables",
    "StreamcalcError",
    "attribution_table",
    "backtest_tables",
    "closes_table",
    "replay_records",
    "replay_tables",
    "review_tables",
    "subscribe",
]

_HOMES = {
    "InputError": "core.errors",
    "StreamcalcError": "core.errors",
    "Ingest": "feeds.ingest.api",
    "Kafka": "logs.kafka.client.connection",
    "LiveFolder": "logs.embedded.folder",
    "subscribe": "logs.subscribing",
    "replay_records": "replay.api",
    **dict.fromkeys(("backtest_tables", "replay_tables", "review_tables"), "table_api.functions"),
    **dict.fromkeys(("attribution_table", "closes_table"), "table_api.past"),
    **dict.fromkeys(("BacktestTables", "ReplayTables", "ReviewTables"), "table_api.results"),
}


def __dir__() -> list[str]:
    return __all__


if not TYPE_CHECKING:

    def __getattr__(name: str) -> object:
        """Imports on first use, so that the command line starts at once."""
        if name not in __all__:
            raise AttributeError(f"module 'streamcalc' has no attribute {name!r}")
        return getattr(import_module(f"streamcalc.{_HOMES.get(name, 'publish.messages')}"), name)
