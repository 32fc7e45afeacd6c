"""Keeps a level from being firm once it rests on closes that were adjusted for a split or a bonus."""

import logging
from collections.abc import Iterable, Iterator, Sequence
from datetime import timedelta

from streamcalc.core.engine import Engine
from streamcalc.core.groups.built_in_errors import BuiltInError
from streamcalc.core.instants import day_start
from streamcalc.core.model.records import Output
from streamcalc.formats.daily_prices.adjusted import Adjusted
from streamcalc.formats.event_files.price_tables import advice

log = logging.getLogger(__name__)


def doubting(
    engine: Engine, found: Sequence[Adjusted], run: Iterable[list[Output]], days_after: int = 0
) -> Iterator[list[Output]]:
    """Passes `run` on. A family is in doubt from when it holds such a company before the ex-date.

    Where reviews fix weights on these closes, so is one that takes it in up to `days_after` that.
    """
    for each in found:
        log.warning("%s", advice(each))
    waiting = [(group, name, each) for each in found for group in engine.groups for name in group.families]

    def look() -> None:
        for entry in list(waiting):
            group, name, each = entry
            action, day = each.action, group.timetable.last_day
            if day >= action.ex_date + timedelta(days_after) or not action.is_for(name):
                waiting.remove(entry)
            elif action.symbol in group.symbols() and action.symbol in group.basket(name).symbols():
                waiting.remove(entry)
                error = BuiltInError(
                    name=action.symbol,
                    what=str(each),
                    change="a table of daily prices",
                    day=max(day, each.first),
                    since=day_start(action.ex_date, "UTC"),
                    sizes=(1.0,) * len(group.families[name].index),
                    is_weight=True,
                )
                engine.doubt(name, error)

    look()
    for outputs in run:
        yield outputs
        if waiting:
            look()
