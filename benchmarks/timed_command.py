"""The real `streamcalc` command, with marks once its modules are imported, and when it ends."""

from importlib import import_module

from benchmarks.stopwatch import mark
from streamcalc.cli.app import main

if __name__ == "__main__":
    # These are imported lazily, and no contender's imports are timed.
    for module in ("streamcalc.backtest.factsheet.page", "exchange_calendars"):
        import_module(module)
    mark("ready")
    try:
        main()
    finally:
        mark("done")
