"""Which changes of definition can apply to a stored state."""

from collections.abc import Container, Iterator, Mapping
from datetime import date

from streamcalc.core.instants import ONE_DAY
from streamcalc.core.model.calendars import Calendar
from streamcalc.core.model.catalog import Catalog
from streamcalc.core.model.definitions import DayHours, Family
from streamcalc.core.model.events import Action, Rebalance
from streamcalc.core.state.snapshot import Snapshot

# The baskets and the published history were made with these.
_FIXED = ("method", "decimals", "start", "index", "price", "rounding", "dividends")
_FIXED_WHILE_OPEN = ("timezone", "open", "until", "every", "close")


def changed_keys(old: Family, new: Family) -> list[str]:
    return [
        key
        for key in Family.__struct_fields__
        if key not in ("review", "version") and getattr(old, key) != getattr(new, key)
    ]


def describe_changes(snapshot: Snapshot, catalog: Catalog) -> list[str]:
    old, new = snapshot.families, catalog.families
    changes = [f"{name}: added" for name in new if name not in old]
    changes += [f"{name}: retired" for name in old if name not in new]
    changes += [
        f"{name}: changed {', '.join(keys)}"
        for name in new
        if name in old and (keys := changed_keys(old[name], new[name]))
    ]
    changed = {name for name, old in snapshot.calendars.items() if catalog.calendars.get(name, old) != old}
    changed |= {mic for mic, new in catalog.exchanges.items() if snapshot.exchanges.get(mic) != new}
    changed |= {
        mic
        for mic, old in snapshot.exchanges.items()
        if mic not in catalog.exchanges and catalog.library(mic) != old
    }
    return changes + [f"calendar {name}: changed" for name in sorted(changed)]


def refusals(snapshot: Snapshot, catalog: Catalog) -> Iterator[str]:
    timetable = {name: group.timetable for group in snapshot.groups for name in group.families}
    added = {name: family for name, family in catalog.families.items() if name not in snapshot.families}
    yield from reused_ids(added, snapshot.index_ids()) if added else ()
    for name, new in catalog.families.items():
        if not (old := snapshot.families.get(name)):
            yield from _missed(name, snapshot, catalog)
            continue
        fixed = [key for key in changed_keys(old, new) if key in _FIXED]
        if name in catalog.base_members and catalog.base_members[name].digest() != snapshot.base_members.get(
            name
        ):
            fixed.append("the members file")
        if old.futures and new.futures and old.futures.root != new.futures.root:
            fixed.append("futures.root")
        if fixed:
            yield (
                f"{name}: {', '.join(fixed)} changed, which cannot apply to the stored state; "
                "undo that, send a rebalance for new members, or define a new family with new ids"
            )
        hours = [key for key in _FIXED_WHILE_OPEN if getattr(old.schedule, key) != getattr(new.schedule, key)]
        day = timetable[name].day
        if hours and (timetable[name].is_open or new.schedule.opens_at(day) <= snapshot.now):
            yield f"{name}: schedule.{hours[0]} cannot change once {day} has begun; wait for the close"
        elif timetable[name].is_open and _hours(old, snapshot.calendars, day) != _hours(
            new, catalog.calendars, day
        ):
            yield (
                f"{name}: its calendar's hours for {day} cannot change once that day has begun; wait "
                "for the close"
            )


def _hours(family: Family, calendars: Mapping[str, Calendar], day: date) -> DayHours:
    return family.schedule.hours(day, family.schedule.days(calendars).calendars)


def reused_ids(added: Mapping[str, Family], published: Container[str]) -> Iterator[str]:
    for name, family in added.items():
        if taken := [index.id for index in family.index if index.id in published]:
            yield (
                f"{name}: {taken[0]} has been published already, and its seq would begin again; "
                "a family cannot be renamed or moved to another shard, and a new one needs new ids"
            )


def _missed(name: str, snapshot: Snapshot, catalog: Catalog) -> Iterator[str]:
    """A new family may start from an old close, unless its basket would have changed in the days since."""
    family, members = catalog.families[name], catalog.base_members.get(name)
    symbols = {security.symbol for security in members.securities} if members else set()
    days = family.schedule.days(catalog.calendars)
    for entry in snapshot.announcements.values():
        event = entry.event
        if isinstance(event, Action) and event.symbol in symbols and event.is_for(name):
            first_day = event.ex_date
        elif isinstance(event, Rebalance) and event.family == name:
            first_day = event.date + ONE_DAY
        else:
            continue
        if (
            first_day > family.start.date
            and family.schedule.closes_at(days.on_or_after(first_day)) <= snapshot.now
        ):
            start = family.start.date
            yield f"{name}: it starts on {start}, so it has missed {event}; start it from the last close"
            return
