"""An exchange's sessions, each of which the files must have."""

from collections.abc import Sequence
from datetime import date

import numpy as np

from streamcalc.core.errors import InputError
from streamcalc.core.exact import Ints, Mask
from streamcalc.core.model.calendars import Calendar, TradingDays

_LISTED = 20


def listed(items: Sequence[object]) -> str:
    more = f" and {len(items) - _LISTED:,} more" if len(items) > _LISTED else ""
    return ", ".join(map(str, items[:_LISTED])) + more


def session_columns(calendar: Calendar, days: Ints, traded: Mask, since: date) -> Ints:
    """Which of `days` are sessions, from `since`: the calendar's, and any other that had trading."""
    later = np.flatnonzero(days >= since.toordinal())
    return later[traded[later] | [calendar.is_open(date.fromordinal(day)) for day in days[later].tolist()]]


def refuse_gaps(calendar: Calendar, in_files: Ints, since: date, day: date, figure: str) -> None:
    """`in_files` are the days of this exchange that the files have. `figure` looks back to `since`."""
    needed = TradingDays((calendar,)).on_or_after(since)
    if (first := date.fromordinal(in_files[0])) > needed:
        raise InputError(
            f"the history is too short: {figure} of {day} needs the sessions of {calendar.name} from "
            f"{needed}, and the files begin on {first}"
        )
    absent = np.setdiff1d(np.arange(since.toordinal(), day.toordinal() + 1), in_files).tolist()
    if missing := list(filter(calendar.is_open, map(date.fromordinal, absent))):
        guessed = any(each.year not in calendar.years for each in missing)
        raise InputError(
            f"no file has the session of {calendar.name} on {listed(missing)}, which the universe of {day} "
            f"needs{'; the holidays of that year are not known' * guessed}; if the exchange was shut, add "
            f"the day to closed_days in calendars/{calendar.name}.toml beside the definition"
        )
