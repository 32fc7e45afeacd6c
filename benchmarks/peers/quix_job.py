"""Quix Streams, exactly once: DEFINITIONS KAFKA TICKS LEVELS.

Prices are kept in memory. Its State belongs to one message key, and would only slow it.
"""

import sys
from datetime import datetime
from tempfile import TemporaryDirectory

from quixstreams import Application

from benchmarks.peers.baskets import Baskets
from benchmarks.peers.ready import ready


def main(state, definitions, address, ticks, levels):
    baskets = Baskets(definitions)
    prices, cuts = baskets.prices, iter(baskets.cuts)
    due, started = next(cuts), False
    app = Application(
        address,
        consumer_group=levels,
        auto_offset_reset="earliest",
        processing_guarantee="exactly-once",
        commit_interval=0.25,  # so that the last levels do not wait long for their commit
        consumer_poll_timeout=0.01,
        # By default the consumer rests for longer whenever its queue is full.
        consumer_extra_config={"fetch.queue.backoff.ms": 10},
        state_dir=state,
        loglevel="WARNING",
    )

    def cuts_before(ts):
        nonlocal due, started
        if not started:  # the first tick is later than the first cut
            ready()
            started = True
        records = []
        while due < ts:
            records += baskets.records(due)
            due = next(cuts, float("inf"))
        return records

    def on_tick(tick):
        ts, kind = tick["ts"], tick["type"]
        if kind == "heartbeat":
            return cuts_before(ts + 1)
        if type(ts) is str:
            ts = round(datetime.fromisoformat(ts).timestamp() * 1000)
        is_frame = type(ts) is list
        first = ts[0] if is_frame else ts
        records = cuts_before(first) if first > due else ()
        name, price = (tick["symbol"], tick["price"]) if kind == "trade" else (tick["pair"], tick["rate"])
        if is_frame:
            prices.update(zip(name, price, strict=True))
        else:
            prices[name] = price
        return records

    frame = app.dataframe(app.topic(ticks, value_deserializer="json")).apply(on_tick, expand=True)
    frame.to_topic(app.topic(levels, key_serializer="str"), key=lambda record: record["index"])
    app.run()


if __name__ == "__main__":
    with TemporaryDirectory() as folder:
        main(folder, *sys.argv[1:])
