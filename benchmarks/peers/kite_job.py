"""kiteconnect parsing a file of frames on one core. They are in memory first, and its ticks are dropped."""

import os
import sys
from pathlib import Path

from benchmarks.kite_frames import read_frames
from benchmarks.peers import sdks
from benchmarks.stopwatch import mark

if __name__ == "__main__":
    os.sched_setaffinity(0, [max(os.sched_getaffinity(0))])
    parse, frames = sdks.kite(), list(read_frames(Path(sys.argv[1])))
    mark("ready")
    ticks = sum(len(parse(frame)) for frame in frames)
    mark("done")
    sys.exit(ticks != int(sys.argv[2]))
