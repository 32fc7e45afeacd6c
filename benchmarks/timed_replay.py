"""The real `streamcalc` command, with marks when its definitions are loaded and its files closed."""

import sys
from importlib import import_module

from benchmarks.stopwatch import mark
from streamcalc.cli.app import main
from streamcalc.replay import driver
from streamcalc.replay.results import Results


def marked(function, name):
    def wrapper(*args, **settings):
        result = function(*args, **settings)
        mark(name)
        return result

    return wrapper


if __name__ == "__main__":
    if any(argument.endswith(".parquet") for argument in sys.argv):
        # It is imported lazily, and no contender's imports are timed.
        import_module("streamcalc.formats.event_files.parquet")
    driver.start_engine = marked(driver.start_engine, "ready")
    Results.__exit__ = marked(Results.__exit__, "done")
    main()
