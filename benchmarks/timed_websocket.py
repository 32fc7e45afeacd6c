"""The real `streamcalc` command on one core, marked when it has connected, and has written N events.

A websocket has no end, so N comes before the command's arguments.
"""

import os
import sys

from benchmarks.stopwatch import mark
from streamcalc.cli.app import main
from streamcalc.feeds.ingest.to_file import FileOutput


def marked(write, left):
    async def wrapper(output, ticks, rejects, delivery):
        nonlocal left
        await write(output, ticks, rejects, delivery)
        left -= len(ticks)
        if delivery.began_at:
            mark("ready")
        if ticks and not left:
            mark("done")

    return wrapper


if __name__ == "__main__":
    os.sched_setaffinity(0, [max(os.sched_getaffinity(0))])
    FileOutput.write = marked(FileOutput.write, int(sys.argv.pop(1)))
    main()
