"""The real `streamcalc` command on one core, with marks when its output is open and all is written."""

import os

from benchmarks.stopwatch import mark
from streamcalc.cli.app import main
from streamcalc.feeds.ingest.pump import Pump


def marked(move):
    async def wrapper(*args):
        mark("ready")
        await move(*args)
        mark("done")

    return wrapper


if __name__ == "__main__":
    os.sched_setaffinity(0, [max(os.sched_getaffinity(0))])
    Pump._move = marked(Pump._move)
    main()
