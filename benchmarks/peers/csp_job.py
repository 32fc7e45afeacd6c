"""csp in simulation, from a pull adapter through one node with an alarm: DEFINITIONS TICKS LEVELS FEED.

With FEED "ticks" the adapter gives one event at a time, as csp's guide has it, and the engine gathers
those of one instant into a burst. With "lists" the adapter gathers them, and the engine sees fewer events.
"""

import sys
from datetime import datetime, timedelta
from itertools import groupby
from operator import itemgetter
from pathlib import Path

import csp
import orjson
from csp.impl.pulladapter import PullInputAdapter
from csp.impl.wiring import py_pull_adapter_def

from benchmarks.peers.baskets import Baskets
from benchmarks.peers.ready import ready
from benchmarks.stopwatch import mark

_EPOCH = datetime(1970, 1, 1)  # noqa: DTZ001 (csp's times are naive UTC)
_MILLISECOND = timedelta(milliseconds=1)


class JsonLines(PullInputAdapter):
    def __init__(self, path, feed):
        super().__init__()
        self._path, self._feed = path, feed

    def start(self, start_time, end_time):
        ready()
        self._events = self._read()

    def next(self):
        return next(self._events, None)

    def _read(self):
        with Path(self._path).open("rb") as file:
            for ts, ticks in groupby(map(orjson.loads, file), itemgetter("ts")):
                time = _EPOCH + ts * _MILLISECOND
                if self._feed == "lists":
                    yield time, list(ticks)
                else:
                    for tick in ticks:
                        yield time, tick


json_lines = py_pull_adapter_def("json_lines", JsonLines, csp.ts[object], path=str, feed=str)


@csp.node
def calculate(ticks: csp.ts[object], baskets: object) -> csp.ts[object]:
    with csp.alarms():
        cut = csp.alarm(int)
    with csp.start():
        for ts in baskets.cuts:
            csp.schedule_alarm(cut, _EPOCH + ts * _MILLISECOND, ts)

    if csp.ticked(ticks):
        prices = baskets.prices
        for tick in ticks:
            if tick["type"] == "trade":
                prices[tick["symbol"]] = tick["price"]
            elif tick["type"] == "fx":
                prices[tick["pair"]] = tick["rate"]
    if csp.ticked(cut):
        csp.output(baskets.records(cut))


@csp.node
def write(records: csp.ts[object], file: object):
    if csp.ticked(records):
        file.write(b"\n".join([*map(orjson.dumps, records), b""]))


def main(definitions, ticks, levels, feed):
    baskets = Baskets(definitions)
    start, end = (_EPOCH + baskets.cuts[n] * _MILLISECOND for n in (0, -1))
    with Path(levels).open("wb") as file:

        @csp.graph
        def graph():
            mode = csp.PushMode.NON_COLLAPSING if feed == "lists" else csp.PushMode.BURST
            write(calculate(json_lines(ticks, feed, push_mode=mode), baskets), file)

        csp.run(graph, starttime=start, endtime=end)
    mark("done")


if __name__ == "__main__":
    main(*sys.argv[1:])
