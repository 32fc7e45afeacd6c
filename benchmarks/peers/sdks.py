"""The parsers of the brokers' own SDKs, for tests and benchmarks.

Each one's file is loaded by its path, since importing SmartApi calls a public host. Their network libraries
are stood in for by empty modules, so none can connect.
"""

import importlib.util
import sys
from pathlib import Path
from types import ModuleType

FOLDER = Path(__file__).parents[2] / ".venv/sdks"
HOW = "make .venv/installed-sdks"

_STOOD_IN = """six twisted twisted.internet twisted.internet.protocol twisted.python autobahn autobahn.twisted
autobahn.twisted.websocket kiteconnect kiteconnect.__version__ websocket websockets logzero""".split()  # noqa: SIM905


class _Empty(ModuleType):
    __path__ = ()

    def __getattr__(self, name):
        return type(name, (), {})


def are_installed():
    return all((FOLDER / name).is_dir() for name in ("dhanhq", "kiteconnect", "SmartApi", "upstox_client"))


def _loaded(path):
    spec = importlib.util.spec_from_file_location(path.removesuffix(".py").replace("/", "."), FOLDER / path)
    module, real = importlib.util.module_from_spec(spec), {name: sys.modules.get(name) for name in _STOOD_IN}
    sys.modules.update({name: _Empty(name) for name in _STOOD_IN})
    try:
        spec.loader.exec_module(module)
    finally:
        for name, before in real.items():
            del sys.modules[name]
            sys.modules.update({name: before} if before else {})
    return module


def kite():
    return object.__new__(_loaded("kiteconnect/ticker.py").KiteTicker)._parse_binary


def dhan():
    """It reads only a frame's first packet."""
    return object.__new__(_loaded("dhanhq/marketfeed.py").MarketFeed).process_data


def angel_one():
    return object.__new__(_loaded("SmartApi/smartWebSocketV2.py").SmartWebSocketV2)._parse_binary_data


def upstox():
    """Its class of messages, which both makes and parses them."""
    return _loaded("upstox_client/feeder/proto/MarketDataFeedV3_pb2.py").FeedResponse
