"""Follows an engine's output, and makes its report to the desk."""

from collections.abc import Iterator, Mapping

from streamcalc.core.engine import Engine
from streamcalc.core.equity.group import EquityGroup
from streamcalc.core.exact import as_decimal
from streamcalc.core.groups.cut_group import CutGroup
from streamcalc.core.market.sessions import Sessions
from streamcalc.core.model import events
from streamcalc.core.model.calendars import WEEKDAYS, calendar_warnings
from streamcalc.core.model.records import Intervened
from streamcalc.publish.descriptions import as_time
from streamcalc.publish.interventions import MOST_FAMILIES
from streamcalc.publish.status.group_watch import GroupWatch
from streamcalc.publish.status.records import CalendarEnd, Override, Report, Roster

_PAGE = 2000  # families
_MOST_REFUSED = 200


class ShardWatch:
    def __init__(self, engine: Engine, shard: int, clock: str, earlier: Report | None) -> None:
        """`earlier` is the last worker's report. Unlike the engine, it knows who, why and since when."""
        self._engine, self._shard, self._clock = engine, shard, clock
        groups = {group.key: group for group in earlier.groups} if earlier else {}
        self.watches = {group: GroupWatch(group, groups.get(group.series[0].id)) for group in engine.groups}
        self._told: dict[tuple[str, object], tuple[str | None, str | None, list[str]]] = {
            (each.symbol, each.since): (each.who, each.why, each.families)
            for each in (earlier.overrides if earlier else ())
        }

    def intervened(self, taken: Intervened) -> None:
        if isinstance(event := taken.timed.event, events.Override):
            key = event.symbol, as_time(taken.timed.ts)
            families = dict.fromkeys([*(self._told[key][2] if key in self._told else ()), *taken.families])
            self._told[key] = event.who, event.why, list(families)[:MOST_FAMILIES]

    def rosters(self) -> list[Roster]:
        families = [
            (watch.key, name, [index.id for index in family.index])
            for group, watch in self.watches.items()
            for name, family in group.families.items()
        ]
        return [
            Roster(shard=self._shard, page=first // _PAGE, families=families[first : first + _PAGE])
            for first in range(0, len(families), _PAGE)
        ]

    def report(self, refused: Mapping[str, str]) -> Report:
        engine, groups = self._engine, self._engine.groups
        overrides = list(self._overrides())
        self._told = {(o.symbol, o.since): (o.who, o.why, o.families) for o in overrides}
        # An event that is stamped no later than a saved close is passed over.
        started = max(engine.since, min((group.timetable.started_at for group in groups), default=0)) + 1
        return Report(
            shard=self._shard,
            clock=self._clock,
            now=max(engine.now, started) if groups else engine.now,
            has_begun=engine.now >= started - 1,
            groups=[watch.report() for watch in self.watches.values()],
            overrides=overrides,
            calendars=self._calendar_ends() if groups else [],
            refused=dict(list(refused.items())[:_MOST_REFUSED]),
            roster_pages=-(-len(engine.group_of) // _PAGE),
        )

    def _calendar_ends(self) -> list[CalendarEnd]:
        market, today = self._engine.market, max(group.timetable.day for group in self._engine.groups)
        calendars = {c.name: c for c in (*market.calendars.values(), *market.calendars_in_use)}
        return [
            CalendarEnd(name, each.known_until(today), next(iter(calendar_warnings([each], today)), None))
            for name, each in calendars.items()
        ]

    def _overrides(self) -> Iterator[Override]:
        """Those in force."""
        engine = self._engine
        if not (overrides := engine.market.prices.overrides):
            return
        ends: dict[str, int] = {}
        for group in engine.groups:
            for symbol, sessions in _exchanges(group, overrides):
                own = overrides[symbol]
                ends[symbol] = own.until or sessions.until_next_begins(own.ts)
        for symbol, until in ends.items():
            if until >= engine.now:
                since, price = as_time(overrides[symbol].ts), as_decimal(overrides[symbol].price).normalize()
                told = self._told.get((symbol, since), (None, None, []))
                yield Override(symbol, price, since, as_time(until), *told)


def _exchanges(group: CutGroup, symbols: Mapping[str, object]) -> list[tuple[str, Sessions]]:
    if isinstance(group, EquityGroup):
        return [
            (s.symbol, group.barred.exchanges[s.exchange])
            for s in group.baskets.securities
            if s.symbol in symbols
        ]
    return [
        (symbol, Sessions(WEEKDAYS, group.schedule.timezone)) for symbol in symbols if group.concerned(symbol)
    ]
