"""Replays a day, and prints how long each cut took to value, check and encode. Ticks are taken in untimed."""

import json
import sys
import time
from pathlib import Path

from benchmarks import stopwatch
from streamcalc.cli.common.memory import tune_memory
from streamcalc.core.model.records import Levels
from streamcalc.formats.files.read_options import AS_WRITTEN
from streamcalc.formats.stored.versions import STATE
from streamcalc.publish.encode import encode_levels
from streamcalc.replay import driver


def main(indices, *files):
    tune_memory()  # as the command does
    engine = driver.start_engine(files, indices, None, AS_WRITTEN)
    cut, found = engine.cut, {"cuts": [], "close": 0, "levels": 0}

    def timed_cut(at):
        began = time.perf_counter()
        outputs = cut(at)
        levels = [each for each in outputs if isinstance(each, Levels)]
        for each in levels:
            encode_levels(each)
        seconds = time.perf_counter() - began
        if any(each.close for each in levels):
            found["close"] += seconds
        elif levels:
            found["cuts"].append(seconds)
        found["levels"] += sum(int(each.verdict.firm.sum()) for each in levels)
        return outputs

    engine.cut = timed_cut
    for _ in driver.replay(engine, files, AS_WRITTEN, sys.exit):
        pass
    STATE.encode(engine.snapshot())  # a live run's checkpoint is part of its peak
    print("measured:", json.dumps(found | {"peak_mib": stopwatch.read("self").peak_mib}))


if __name__ == "__main__":
    main(*map(Path, sys.argv[1:]))
