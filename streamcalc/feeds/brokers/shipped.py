"""The feeds that have a login."""

from streamcalc.core.errors import InputError
from streamcalc.feeds.brokers.angel_one import AngelOne
from streamcalc.feeds.brokers.broker import Broker
from streamcalc.feeds.brokers.dhan import Dhan
from streamcalc.feeds.brokers.kite import Kite
from streamcalc.feeds.brokers.openalgo import OpenAlgo
from streamcalc.feeds.brokers.polygon import Polygon
from streamcalc.feeds.brokers.truedata import TrueData
from streamcalc.feeds.brokers.upstox import Upstox

BROKERS: dict[str, type[Broker]] = {
    "angel-one": AngelOne,
    "dhan": Dhan,
    "kite": Kite,
    "openalgo": OpenAlgo,
    "polygon": Polygon,
    "truedata": TrueData,
    "upstox": Upstox,
}
_OTHER_WAYS = {
    "fyers": "reach it through openalgo, or pipe in its SDK's messages with --from -",
    "databento": "give its JSON as a file or a pipe, with --from",
}


def broker_of(feed: str) -> type[Broker]:
    """Raises InputError."""
    if feed not in BROKERS:
        instead = _OTHER_WAYS.get(feed, "log in with --from, --header and --subscribe")
        raise InputError(f"--login: {feed} has no login; {instead}. These have one: {', '.join(BROKERS)}")
    return BROKERS[feed]
