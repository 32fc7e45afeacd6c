"""json.loads on each line, and nothing else: FILE..."""

import json
import sys
from pathlib import Path

from benchmarks.peers.ready import ready
from benchmarks.stopwatch import mark


def main(paths):
    ready()
    for path in paths:
        with Path(path).open(encoding="utf-8") as file:
            for line in file:
                json.loads(line)
    mark("done")


if __name__ == "__main__":
    main(sys.argv[1:])
