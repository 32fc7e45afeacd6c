"""Which changes of definition can apply to a stored state."""

from collections.abc import Container, Iterator, Mapping
from datetime import date

from msgspec.structs import replace

from streamcalc.core.errors import InputError
from streamcalc.core.instants import DAY, ONE_DAY
from streamcalc.core.limits import MAX_DAYS_BEHIND
from streamcalc.core.model.calendars import Calendar
from streamcalc.core.model.catalog import Catalog, parent_families
from streamcalc.core.model.definitions import DayHours, Family
from streamcalc.core.model.events import Action, Rebalance
from streamcalc.core.model.members import BaseMembers
from streamcalc.core.model.reviews.stored_rules import stored_rules
from streamcalc.core.state.joining import Joining
from streamcalc.core.state.launch import clashes
from streamcalc.core.state.snapshot import Snapshot

# The baskets and the published history were made with these.
_FIXED = ("method", "decimals", "index", "price", "rounding", "dividends")
_FIXED_WHILE_OPEN = ("timezone", "open", "until", "every", "close")
_AFTER_THE_CLOSE = "wait for the close, and restart then"

Refusal = tuple[str, str]  # a family, and why


def changed_keys(old: Family, new: Family) -> list[str]:
    keys = () if old == new else Family.__struct_fields__
    return [
        key for key in keys if key not in ("review", "version") and getattr(old, key) != getattr(new, key)
    ]


def changes(snapshot: Snapshot, catalog: Catalog) -> dict[str, str]:
    """What `catalog` would change, by family or calendar."""
    old, new = snapshot.families, catalog.families
    found = {name: "added" for name in new if name not in old}
    found |= {name: "retired" for name in old if name not in new}
    for name in (name for name in new if name in old):
        keys = changed_keys(old[name], new[name])
        has_other_rules = stored_rules(old[name].review) != stored_rules(new[name].review)
        if has_other_rules or snapshot.reviews.get(name) != catalog.reviews.get(name):
            keys.append("review")
        if keys:
            found[name] = f"changed {', '.join(keys)}"
    return found | {f"calendar {name}": "changed" for name in sorted(changed_calendars(snapshot, catalog))}


def changed_calendars(snapshot: Snapshot, catalog: Catalog) -> set[str]:
    changed = {name for name, old in snapshot.calendars.items() if catalog.calendars.get(name, old) != old}
    changed |= {mic for mic, new in catalog.exchanges.items() if snapshot.exchanges.get(mic) != new}
    changed |= {
        mic
        for mic, old in snapshot.exchanges.items()
        if mic not in catalog.exchanges and catalog.library(mic) != old
    }
    return changed


def fixed_changes(snapshot: Snapshot, name: str, new: Family, members: BaseMembers | None) -> list[str]:
    """What differs from the stored definition, and may not."""
    old = snapshot.families[name]
    of_members = ["the members file"] if members and members.digest != snapshot.base_members.get(name) else []
    if old == new:
        return of_members
    free = {"history": old.start.history}
    if snapshot.since and snapshot.since == snapshot.now:  # a saved close does not mind where its files are
        free |= {"members": old.start.members, "reserves": old.start.reserves, "state": old.start.state}
    fixed = ["start"] if replace(new.start, **free) != old.start else []
    fixed += [key for key in changed_keys(_unlabelled(old), _unlabelled(new)) if key in _FIXED]
    fixed += of_members
    if old.futures and new.futures and old.futures.root != new.futures.root:
        fixed.append("futures.root")
    return fixed


def _unlabelled(family: Family) -> Family:
    return replace(family, index=tuple(index.unlabelled() for index in family.index))


def without_refused(snapshot: Snapshot, catalog: Catalog, refused: dict[str, str]) -> Catalog:
    """`catalog`, with the stored definition in place of each that cannot apply. It adds to `refused`."""
    families = {name: family for name, family in catalog.families.items() if name not in refused}
    families |= {name: family for name, family in snapshot.families.items() if name in refused}
    catalog = replace(
        catalog,
        families=dict(sorted(families.items(), key=lambda item: f"{item[0]}.toml")),
        calendars=snapshot.calendars | catalog.calendars,
        base_members={name: each for name, each in catalog.base_members.items() if name not in refused},
        reviews={name: each for name, each in catalog.reviews.items() if name not in refused}
        | {name: each for name, each in snapshot.reviews.items() if name in refused},
    )
    if not (found := dict((*_on_refused_hours(snapshot, catalog, refused), *refusals(snapshot, catalog)))):
        return catalog.only(catalog.families)
    # A stored definition that is refused too can only be so for its calendars.
    stuck = [families[name].schedule for name in found if name in refused]
    stored = {name: snapshot.calendars[name] for schedule in stuck for name in schedule.calendar_names}
    if stuck and stored.items() <= catalog.calendars.items():
        raise InputError(*(f"{name}: {why}" for name, why in found.items()))
    refused |= found | refused
    return without_refused(snapshot, replace(catalog, calendars=catalog.calendars | stored), refused)


def _on_refused_hours(snapshot: Snapshot, catalog: Catalog, refused: Container[str]) -> Iterator[Refusal]:
    """A child takes its schedule from its parent's file, and must not change it while the parent cannot."""
    for name, parents in parent_families(catalog.families).items():
        if (old := snapshot.families.get(name)) and old.schedule != catalog.families[name].schedule:
            for parent in (each for each in parents if each in refused):
                yield name, f"its schedule cannot change while that of its parent {parent} is refused"


def refusals(snapshot: Snapshot, catalog: Catalog) -> Iterator[Refusal]:
    timetable = {name: group.timetable for group in snapshot.groups for name in group.families}
    added = {name: family for name, family in catalog.families.items() if name not in snapshot.families}
    yield from reused_ids(added, snapshot.index_ids()) if added else ()
    yield from _parted(snapshot, catalog)
    joining, has_same_calendars = Joining(snapshot, catalog), snapshot.calendars == catalog.calendars
    for name, new in catalog.families.items():
        if not (old := snapshot.families.get(name)):
            if start := catalog.saved_starts.get(name):
                yield from ((name, why) for why in clashes(name, start, snapshot))
            else:
                yield from _missed(name, snapshot, catalog)
            yield from out_of_date(name, catalog, snapshot.now)
            if new.method == "derived":
                yield from ((name, why) for why in joining.problems(name))
            continue
        if fixed := fixed_changes(snapshot, name, new, catalog.base_members.get(name)):
            yield (
                name,
                (
                    f"{', '.join(fixed)} changed, which cannot apply to the stored state; "
                    "undo that, send a rebalance for new members, or define a new family with new ids"
                ),
            )
        if has_same_calendars and old.schedule == new.schedule:
            continue
        hours = [key for key in _FIXED_WHILE_OPEN if getattr(old.schedule, key) != getattr(new.schedule, key)]
        day = timetable[name].day
        if hours and (timetable[name].is_open or new.schedule.opens_at(day) <= snapshot.now):
            yield name, f"schedule.{hours[0]} cannot change once {day} has begun; {_AFTER_THE_CLOSE}"
        elif timetable[name].is_open and _hours(old, snapshot.calendars, day) != _hours(
            new, catalog.calendars, day
        ):
            yield name, f"its calendar's hours cannot change once {day} has begun; {_AFTER_THE_CLOSE}"


def _parted(snapshot: Snapshot, catalog: Catalog) -> Iterator[Refusal]:
    """A parent that runs may not be retired before its children, and a new child needs its parents."""
    wanted = {name: ids for name, family in catalog.families.items() if (ids := family.parents)}
    if not wanted:
        return
    present = {index.id for family in catalog.families.values() for index in family.index}
    stored = {index.id: name for name, family in snapshot.families.items() for index in family.index}
    for name, ids in wanted.items():
        for parent in (each for each in ids if each not in present):
            if name not in snapshot.families:
                yield name, f"its parent {parent} is not calculated here, so mend that first"
            elif parent in stored and parent in snapshot.families[name].parents:
                why = f"{name} derives from its index {parent}"
                yield stored[parent], f"{why}; put its definition back, or remove {name}.toml and retire both"


def _hours(family: Family, calendars: Mapping[str, Calendar], day: date) -> DayHours:
    return family.schedule.hours(day, family.schedule.days(calendars).calendars)


def reused_ids(added: Mapping[str, Family], published: Container[str]) -> Iterator[Refusal]:
    for name, family in added.items():
        if taken := [index.id for index in family.index if index.id in published]:
            yield (
                name,
                (
                    f"{taken[0]} has been published already, and its seq would begin again; "
                    "a family cannot be renamed or moved to another shard, and a new one needs new ids"
                ),
            )


def out_of_date(name: str, catalog: Catalog, now: int) -> Iterator[Refusal]:
    """Whether a family is too far behind to begin at `now`. One with a saved state may miss no close."""
    family, start = catalog.families[name], catalog.saved_starts.get(name)
    days, closed = family.schedule.days(catalog.calendars), start.last_close if start else family.start.date
    following = days.shift(closed, 1)
    closes_at = family.schedule.hours(following, days.calendars).closes_at
    if start and closes_at <= now:
        why = f"its saved state is of {closed}, so it has missed the close of {following}"
        yield name, f"{why}; add the days since to DATA, back-test it again, and take the new live/"
    elif closes_at < now - MAX_DAYS_BEHIND * DAY:
        why = f"it starts on {closed}, and would be published from that old basket"
        how = "take a back-test's live/, or replay it and name the last file of state/ as start.state"
        yield name, f"{why}; move [start] to the last close, or bring it up to date: {how}"


def _missed(name: str, snapshot: Snapshot, catalog: Catalog) -> Iterator[Refusal]:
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
            yield name, f"it starts on {start}, so it has missed {event}; start it from the last close"
            return
