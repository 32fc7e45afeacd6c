"""All the families of a run, with their calendars and members."""

from collections.abc import Callable, Iterable, Mapping
from datetime import date
from decimal import Decimal

from msgspec import Struct
from msgspec.structs import replace

from streamcalc.core.model.calendars import Calendar, distinct_calendars
from streamcalc.core.model.definitions import Family
from streamcalc.core.model.members import BaseMembers, Member, WaitingShares
from streamcalc.core.model.reviews.timetables import ReviewTimetable

Library = Callable[[str], Calendar]  # gives the calendar of an exchange, by its MIC


def no_library(mic: str) -> Calendar:
    return Calendar(mic, frozenset())


def parent_families(families: Mapping[str, Family]) -> dict[str, list[str]]:
    """For each family that derives from our indices, the others of `families` that have those."""
    wanted = {name: ids for name, family in families.items() if (ids := family.parents)}
    owners = {index.id: name for name, family in families.items() for index in family.index} if wanted else {}
    return {
        name: [owner for owner in dict.fromkeys(map(owners.get, ids)) if owner and owner != name]
        for name, ids in wanted.items()
    }


def child_families(families: Mapping[str, Family]) -> dict[str, list[str]]:
    """For each family that others derive from, those others."""
    children: dict[str, list[str]] = {}
    for name, parents in parent_families(families).items():
        for parent in parents:
            children.setdefault(parent, []).append(name)
    return children


def reached(names: Iterable[str], links: Mapping[str, Iterable[str]]) -> set[str]:
    """`names`, and all that `links` lead to from them, in any number of steps."""
    left = list(names)
    found = set(left)
    while left:
        new = set(links.get(left.pop(), ())) - found
        found |= new
        left += new
    return found


class SavedStart(Struct, frozen=True):
    """What `start.state` names."""

    state: object  # a snapshot of that one family, which only `core.state` can read
    since: int  # input stamped up to this time is in it
    last_close: date
    symbols: frozenset[str]  # that it holds, or is due to
    exchanges: frozenset[str]


class PastClose(Struct, frozen=True):
    """A close from before a family's start."""

    date: date
    index: str
    level: Decimal
    status: str
    currency: str
    backtested: bool = True
    base: Decimal | None = None  # on an index's first close: the level from which it began


class Catalog(Struct, frozen=True):
    """The families of a run, by name, with all that their files refer to."""

    families: dict[str, Family]
    calendars: dict[str, Calendar]  # that schedules and reviews name
    base_members: dict[str, BaseMembers] = {}  # a restored run has its baskets instead
    reserves: dict[str, tuple[Member, ...]] = {}
    exchanges: dict[str, Calendar] = {}  # of members, by MIC
    library: Library = no_library  # for an exchange that only an event brings in
    waiting_shares: dict[str, dict[str, WaitingShares]] = {}  # at a back-test's start, by family and symbol
    reviews: dict[str, ReviewTimetable] = {}  # by family
    saved_starts: dict[str, SavedStart] = {}
    past_closes: dict[str, list[PastClose]] = {}  # of `start.history`, by family

    def only(self, names: Iterable[str]) -> "Catalog":
        families = {name: self.families[name] for name in names}
        used = {name for family in families.values() for name in family.schedule.calendar_names}
        reviews = {name: self.reviews[name] for name in families if name in self.reviews}
        used |= {each.calendar for each in reviews.values() if each.calendar}
        calendars = {name: calendar for name, calendar in self.calendars.items() if name in used}
        return replace(self, families=families, calendars=calendars, reviews=reviews)

    def with_ancestors(self, names: Iterable[str]) -> "Catalog":
        """Only these families, and all that they are derived from."""
        needed = reached(names, parent_families(self.families))
        return self.only(name for name in self.families if name in needed)

    @property
    def calendars_in_use(self) -> list[Calendar]:
        return distinct_calendars(self.calendars.values(), self.exchanges.values())

    @property
    def started_at(self) -> int:
        """The close from which the newest family starts."""
        starts = [family.schedule.closes_at(family.start.date) for family in self.families.values()]
        return max(
            starts + [start.since for name, start in self.saved_starts.items() if name in self.families]
        )
