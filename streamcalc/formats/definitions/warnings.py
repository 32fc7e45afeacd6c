"""What is sound in some definitions, and yet likely to be a mistake."""

from collections.abc import Iterator
from datetime import date

from streamcalc.core.model.calendars import calendar_warnings
from streamcalc.core.model.catalog import Catalog


def warnings_of(catalog: Catalog, today: date) -> Iterator[str]:
    for day in sorted({today, *(family.start.date for family in catalog.families.values())}):
        yield from calendar_warnings(catalog.calendars_in_use, day)
    for mic, calendar in catalog.exchanges.items():
        if not calendar.regular_hours:
            yield (
                f"the hours of {mic} are not known, so a dead feed there goes unseen: give "
                f"[regular_hours] in calendars/{mic}.toml"
            )
    for name, family in catalog.families.items():
        if name in catalog.base_members and any(index.returns == "net" for index in family.index):
            members = (
                *catalog.base_members[name].securities,
                *(m.security for m in catalog.reserves.get(name, ())),
            )
            if untaxed := sorted({member.country for member in members} - family.withholding.keys()):
                yield (
                    f"{name}: [withholding] has no rate for {', '.join(untaxed)}, so its net index "
                    "takes those dividends whole"
                )
