"""Stored definitions written out again as a folder of TOML."""

from collections.abc import Iterator
from datetime import date, time
from decimal import Decimal
from typing import Any

import msgspec
import tomli_w

from streamcalc.core.model.calendars import WEEKDAYS
from streamcalc.core.state.snapshot import Snapshot


def definition_files(snapshot: Snapshot) -> Iterator[tuple[str, bytes]]:
    """Each file's path and content. Calendars are written whole, so that a library upgrade changes no day."""
    for name, family in snapshot.families.items():
        tables = msgspec.to_builtins(family, builtin_types=(Decimal, date, time), order="deterministic")
        yield f"{name}.toml", tomli_w.dumps(_without_blanks(tables)).encode()
    for name, calendar in snapshot.calendars.items():
        if calendar != WEEKDAYS:
            days = {
                "open_days": sorted(calendar.weekend_days),
                "closed_days": sorted(day for day in calendar.holidays if day.year not in calendar.years),
                "early_closes": sorted(calendar.early_closes),
                "years": {
                    str(y): sorted(d for d in calendar.holidays if d.year == y)
                    for y in sorted(calendar.years)
                },
            }
            yield f"calendars/{name}.toml", tomli_w.dumps(days).encode()


def _without_blanks(value: Any) -> Any:
    if not isinstance(value, dict):
        return value
    kept = {key: _without_blanks(each) for key, each in value.items()}
    return {key: each for key, each in kept.items() if each not in (None, {}, [], ())}
