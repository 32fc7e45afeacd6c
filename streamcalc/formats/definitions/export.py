"""Stored definitions written out again as a folder of TOML."""

from collections.abc import Iterator
from datetime import date, time
from decimal import Decimal
from typing import Any

import msgspec
import tomli_w

from streamcalc.core.model.calendars import WEEKDAYS, Hours
from streamcalc.core.state.snapshot import Snapshot


def definition_files(snapshot: Snapshot) -> Iterator[tuple[str, bytes]]:
    """Each file's path and content. Calendars are written whole, so that a library upgrade changes no day."""
    for name, family in snapshot.families.items():
        tables = msgspec.to_builtins(family, builtin_types=(Decimal, date, time), order="deterministic")
        yield f"{name}.toml", tomli_w.dumps(_without_blanks(tables)).encode()
    for name, calendar in (snapshot.exchanges | snapshot.calendars).items():
        if calendar != WEEKDAYS and (calendar.years or calendar.regular_hours or name in snapshot.calendars):
            days: dict[str, object] = {
                "open_days": sorted(calendar.weekend_days),
                "closed_days": sorted(day for day in calendar.holidays if day.year not in calendar.years),
                "early_closes": sorted(calendar.early_closes),
                "years": {
                    str(y): sorted(d for d in calendar.holidays if d.year == y)
                    for y in sorted(calendar.years)
                },
            }
            if calendar.regular_hours or calendar.special_hours:
                special = {
                    day: hours for day, hours in calendar.special_hours.items() if calendar.is_open(day)
                }
                tables = {"regular_hours": _by_date(calendar.regular_hours), "hours": _by_date(special)}
                tables["closing_auctions"] = _by_date(calendar.closing_auctions)
                days = {"timezone": calendar.timezone, **days, **tables}
            yield f"calendars/{name}.toml", tomli_w.dumps(days).encode()


def _by_date(hours: dict[date, Hours]) -> dict[str, Hours]:
    return {str(day): hours[day] for day in sorted(hours)}


def _without_blanks(value: Any) -> Any:
    if not isinstance(value, dict):
        return value
    kept = {str(key): _without_blanks(each) for key, each in value.items()}
    return {key: each for key, each in kept.items() if each not in (None, {}, [], ())}
