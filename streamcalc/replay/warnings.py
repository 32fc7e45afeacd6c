"""What is left to tell once a replay's input has ended."""

from collections.abc import Iterator
from datetime import date
from difflib import get_close_matches

from streamcalc.core.engine import Engine
from streamcalc.core.market.interest_rates import largest_if_fractions
from streamcalc.core.model.calendars import calendar_warnings
from streamcalc.replay.results import Summary, Wanted

_MOST_BY_HAND = 20  # actions on strangers; more than this is a vendor's file of the whole market


def engine_warnings(engine: Engine) -> Iterator[str]:
    for group in engine.groups:
        for day in (group.timetable.days.shift(group.rules.start.date, 1), group.timetable.last_day):
            yield from calendar_warnings(engine.market.calendars_in_use, day)
        yield from group.unsent_warnings(engine.now)
    yield from _mistyped_actions(engine)
    yield from _rates_like_fractions(engine)


def replay_warnings(engine: Engine, summary: Summary, wanted: Wanted) -> Iterator[str]:
    yield from engine_warnings(engine)
    counts, last_day = summary.counts, max(group.timetable.last_day for group in engine.groups)
    if not any(group.timetable.last_day > group.rules.start.date for group in engine.groups):
        usable = "no usable event" if counts["reject"] else "no event"
        yield f"no day was calculated: {usable} reaches the first open after the start date"
    elif wanted.first > last_day:
        yield f"nothing was written: the events end on {last_day}, before --from"
    elif summary.closes and not any(row[-1] for row in summary.closes.values()):
        yield "no member was priced up to the last close: check the events' symbols, and when they stop"


def _rates_like_fractions(engine: Engine) -> Iterator[str]:
    indices = (index for family in engine.catalog.families.values() for index in family.index)
    used = {name for index in indices for name in index.rate_names}
    for name, series in engine.market.interest_rates.known.items():
        if name in used and (largest := largest_if_fractions(rate.value for rate in series)):
            yield (
                f"the {name} rate may be in fractions, since no recent value is beyond {largest:f}. "
                f"It was taken as {largest:f}% a year; for {largest.scaleb(2):f}%, send {largest.scaleb(2):f}"
            )


def _mistyped_actions(engine: Engine) -> Iterator[str]:
    """Among the last days' actions: those on a symbol that has no price, and is nearly a member's."""
    if not (actions := engine.market.announcements.actions(date.min, date.max)):
        return
    members = {symbol for group in engine.groups for symbol in group.symbols()}
    known = members.union(engine.market.prices.heard_since(1))
    unknown = [action for action in actions if action.symbol not in known]
    for action in unknown if len(unknown) <= _MOST_BY_HAND else ():
        if not action.adds and (near := get_close_matches(action.symbol, members, 1, 0.85)):
            yield f"{action}: no index holds {action.symbol}, and it has no price; did you mean {near[0]}?"
