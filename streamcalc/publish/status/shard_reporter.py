"""Follows an engine's output, and makes its report to the desk."""

from collections import Counter
from collections.abc import Iterator, Mapping, Sequence

from msgspec.structs import replace

from streamcalc.core.engine import Engine
from streamcalc.core.model import events
from streamcalc.core.model.catalog import parent_families
from streamcalc.core.model.definitions import Family
from streamcalc.core.model.records import Intervened, Notice
from streamcalc.host_clock import CLOCK
from streamcalc.publish.descriptions import as_time
from streamcalc.publish.interventions import MOST_FAMILIES
from streamcalc.publish.status.due import GroupDue
from streamcalc.publish.status.group_reporter import GroupReporter
from streamcalc.publish.status.records import CalendarEnd, Due, Override, Report, Roster, Sources

_PAGE = 2000  # families
_MOST_REFUSED = 200
_MOST_DUE = 100  # of one kind


class ShardReporter:
    def __init__(self, engine: Engine, shard: int, clock: str, earlier: Report | None) -> None:
        """`earlier` is the last worker's report. Unlike the engine, it knows who, why and since when."""
        self._engine, self._shard, self._clock = engine, shard, clock
        groups = {group.key: group for group in earlier.groups} if earlier else {}
        self.groups = {group: GroupReporter(group, groups.get(group.series[0].id)) for group in engine.groups}
        self.due_of = {group: GroupDue(group, engine.catalog.reviews) for group in engine.groups}
        self.passed = 0  # the time that all input has reached
        self.due: list[Due] = []  # all of it, as of the last report
        self._told: dict[tuple[str, object], tuple[str | None, str | None, list[str]]] = {
            (each.symbol, each.since): (each.who, each.why, each.families)
            for each in (earlier.overrides if earlier else ())
        }

    def noticed(self, notice: Notice) -> None:
        group = self._engine.group_of[notice.series.family]
        self.groups[group].noticed(notice)
        if notice.cause == "missed_review":
            self.due_of[group].hear_news()

    def intervened(self, taken: Intervened) -> None:
        self.due_of[self._engine.group_of[taken.families[0]]].hear_news()
        if isinstance(event := taken.timed.event, events.Override):
            key = event.symbol, as_time(taken.timed.ts)
            families = dict.fromkeys([*(self._told[key][2] if key in self._told else ()), *taken.families])
            self._told[key] = event.who, event.why, list(families)[:MOST_FAMILIES]

    def rosters(self) -> list[Roster]:
        families = [
            (reporter.key, name, [index.id for index in family.index])
            for group, reporter in self.groups.items()
            for name, family in group.families.items()
        ]
        defined = self._engine.catalog.families
        parents = parent_families(defined)
        return [
            Roster(
                shard=self._shard,
                page=first // _PAGE,
                families=(page := families[first : first + _PAGE]),
                derived={
                    name: _sources(defined[name], parents.get(name, ()))
                    for _, name, _ in page
                    if defined[name].method == "derived"
                },
            )
            for first in range(0, len(families), _PAGE)
        ]

    @property
    def now(self) -> int:
        """The run's time. It can move with no step of the engine, but never past one to be taken."""
        engine, time = self._engine, CLOCK.now() if self._clock == "wall" else self.passed
        return max(engine.now, min(time, engine.next_cut - 1, engine.next_event - 1))

    def report(self, refused: Mapping[str, str]) -> Report:
        engine, groups = self._engine, self._engine.groups
        overrides = list(self._overrides())
        self._told = {(o.symbol, o.since): (o.who, o.why, o.families) for o in overrides}
        # An event that is stamped no later than a saved close is passed over.
        started = max(engine.since, min((group.timetable.started_at for group in groups), default=0)) + 1
        now, calendars = self.now, engine.calendars
        self.due = [due for own in self.due_of.values() for due in own.at(now, calendars)]
        told = now if self._clock == "event" else engine.now  # or every report would differ from the last
        return Report(
            shard=self._shard,
            clock=self._clock,
            now=max(told, started) if groups else told,
            has_begun=told >= started - 1,
            groups=[reporter.report() for reporter in self.groups.values()],
            overrides=overrides,
            calendars=self._calendar_ends() if groups else [],
            refused=dict(list(refused.items())[:_MOST_REFUSED]),
            roster_pages=-(-len(engine.group_of) // _PAGE),
            due=_first_of_each_kind(self.due),
        )

    def _calendar_ends(self) -> list[CalendarEnd]:
        today = max(group.timetable.day for group in self._engine.groups)
        return [CalendarEnd(each.name, each.known_until(today)) for each in self._engine.calendars]

    def _overrides(self) -> Iterator[Override]:
        """The overrides that are in force."""
        known = {symbol: own for group in self._engine.groups for symbol, own in group.overrides().items()}
        for symbol, own in known.items():
            if own.until >= self._engine.now:
                since = as_time(own.since)
                told = self._told.get((symbol, since), (None, None, []))
                yield Override(symbol, own.price.normalize(), since, as_time(own.until), *told)


def _sources(family: Family, parents: Sequence[str]) -> Sources:
    rates = {name for index in family.index for name in index.rate_names}
    fixings = {name for index in family.index for name in (index.fixing, index.forward) if name}
    return Sources(*(tuple(sorted(each)) for each in (parents, family.start.prices, rates, fixings)))


def _first_of_each_kind(items: list[Due]) -> list[Due]:
    """What needs a person, and then what is nearest. The last of a kind counts the rest."""
    counts, seen, kept = Counter(due.kind for due in items), Counter[str](), []
    for due in sorted(items, key=lambda due: (not due.since, due.deadline)):
        seen[due.kind] += 1
        if seen[due.kind] == _MOST_DUE and (more := counts[due.kind] - _MOST_DUE):
            kept.append(replace(due, what=f"{due.what}; and {more:,} more of this kind"))
        elif seen[due.kind] <= _MOST_DUE:
            kept.append(due)
    return kept
