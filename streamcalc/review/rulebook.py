"""A family's definition, joined to the rules of its `[review]` table and to its calendars."""

from collections.abc import Iterator, Mapping
from datetime import date
from decimal import Decimal
from functools import cached_property
from pathlib import Path
from typing import Any

from msgspec import Struct
from msgspec.structs import replace

from streamcalc.core.actions.family_actions import FamilyActions
from streamcalc.core.errors import InputError
from streamcalc.core.model.action_terms import Unusable
from streamcalc.core.model.calendars import Calendar, TradingDays
from streamcalc.core.model.definitions import Family, UnstartedFamily
from streamcalc.core.model.events import DoubtedInput, Rebalance, Remembered, TimedEvent
from streamcalc.core.model.reviews.timetables import ReviewDates, ReviewTimetable
from streamcalc.formats.definitions.calendar_file import load_calendar
from streamcalc.formats.definitions.catalog import find_definition
from streamcalc.formats.definitions.review_timetable import is_of_timetable, read_timetable, rulebook_of
from streamcalc.formats.files.csv_text import csv_of_columns
from streamcalc.formats.files.read_options import Reading
from streamcalc.formats.files.toml import read_toml
from streamcalc.formats.files.validation import read_fields
from streamcalc.formats.review_files import (
    proforma_csv,
    rebalance_id,
    rebalance_jsonl,
)
from streamcalc.formats.tables.whole_table import Table, read_table
from streamcalc.review.candidates import Candidate
from streamcalc.review.custom.custom_rules import Custom
from streamcalc.review.doubts.suspects import Retrial, doubts_of
from streamcalc.review.doubts.two_files import TwoFiles, hint_for
from streamcalc.review.needed_columns import candidates_of, readers
from streamcalc.review.outcome import Outcome, decide
from streamcalc.review.repricing import Price, at_prices
from streamcalc.review.rules import Rules
from streamcalc.review.shipped.table import RULEBOOKS

_KINDS: Mapping[str, type[Rules[Any]]] = {"custom": Custom, **RULEBOOKS}


class Review(Struct, frozen=True):
    selection: date
    weighting: date
    effective: date
    outcome: Outcome
    doubts: tuple[DoubtedInput, ...] = ()  # that its basket rests on


class Calculated:
    """The family as its actions see it. Its calendars are read only if a share change needs them."""

    def __init__(self, rules: Family, path: Path, in_force: Mapping[str, Calendar] = {}) -> None:
        self.name, self.rules, self._folder, self._in_force = path.stem, rules, path.parent, in_force

    @cached_property
    def days(self) -> TradingDays:
        schedule = self.rules.schedule
        names = schedule.calendar_names
        return schedule.days(
            {
                name: self._in_force.get(name) or load_calendar(name, self._folder, schedule.timezone)
                for name in names
            }
        )


class Rulebook(Struct, frozen=True):
    path: Path
    family: Family
    rules: Rules[Any]
    timetable: ReviewTimetable
    days: TradingDays  # by which review dates are counted
    calculated: Calculated

    @classmethod
    def of(cls, family: Family, path: Path, in_force: Mapping[str, Calendar] = {}) -> "Rulebook":
        """The calendars that are `in_force` in a run win over those beside `path`."""
        rules, timetable = read_rules(family, path), read_timetable(family.review)
        days = counted_days(family, path, timetable.calendar, in_force)
        return cls(path, family, rules, timetable, days, Calculated(family, path, in_force))

    @classmethod
    def read(cls, name_or_path: str, encoding: str | None = None) -> "Rulebook":
        path = find_definition(name_or_path)
        return cls.of(read_toml(UnstartedFamily, path, encoding), path)

    @property
    def name(self) -> str:
        return self.path.stem

    def read_universe(self, path: Path, reading: Reading) -> Table:
        return read_table(path, (), reading, self.columns)

    @property
    def columns(self) -> list[str]:
        """Those that any universe of its has, by which the header is found."""
        return [c for c in readers(self.family, self.rules) if c not in ("usd_rate", *self._own_columns)]

    def universe(self, table: Table, *, has_index: bool = True) -> list[Candidate]:
        """With an index to ask, the columns that it fills may be absent."""
        return candidates_of(table, self.family, self.rules, self._own_columns if has_index else ())

    @property
    def _own_columns(self) -> tuple[str, ...]:
        return "member", *self.rules.remembered

    def review(
        self, universe: list[Candidate], day: date, prices: list[Price] | None, events: list[TimedEvent]
    ) -> Review:
        """On `day`, for the next effective day. `prices` are the weighting day's."""
        dates = self.timetable.next_review(day, self.days)
        as_of = max(day, dates.weighting) if prices else day
        counted = FamilyActions.of(events, self.name, self.family)
        actions = counted.between(day, as_of)
        repricing = None
        if prices:
            repricing = at_prices(self.calculated, self.rules, prices, actions, counted.announced_at, as_of)
        outcome = decide(self.family, self.rules, universe, day, repricing)
        found = []
        if prices and repricing:
            suspects = TwoFiles(self.family, (day, as_of), universe, prices, actions).suspects(events)
            found = Retrial(self.family, self.rules, day, repricing, {}, outcome).findings(suspects)
        outcome.decisions.warnings += (f"{each.warning}{hint_for(each.suspect)}" for each in found)
        outcome.decisions.warnings[:0] = uncovered(self.days, dates.effective.year)
        outcome.decisions.warnings += (*_passed_over(counted, day, as_of), *off_schedule(day, dates))
        if "member" in dict(self.rules.reads()) and all(stock.member is None for stock in universe):
            outcome.decisions.warn(
                "the universe's member column is blank, so nobody counts as a member and no buffer applies: "
                "fill it in, or take the members from the running index with --live or --kafka"
            )
        return Review(day, as_of, dates.effective, outcome, doubts_of(found))

    def stamp(self, review: Review) -> int:
        """When its prices were known, so that the event on the weighting day's replaces a provisional one."""
        return self.family.schedule.closes_at(review.weighting)

    def files(self, review: Review) -> Iterator[tuple[str, bytes]]:
        yield "proforma.csv", proforma_csv(review.outcome.members)
        yield "decisions.csv", csv_of_columns(review.outcome.decision_columns())
        yield "rebalance.jsonl", self.event(review)

    def rebalance(self, review: Review) -> Rebalance:
        return Rebalance(
            id=rebalance_id(self.name, review.effective),
            family=self.name,
            date=review.effective,
            members=tuple(review.outcome.members),
            as_of=review.weighting,
            reserves=tuple(review.outcome.reserves),
            doubts=review.doubts,
            remembered=self.remembered(review),
        )

    def remembered(self, review: Review) -> Remembered | None:
        noted = review.outcome.decisions.figures
        figures = {
            column: {s: Decimal(n) for s, n in sorted(noted.get(column, {}).items()) if n is not None}
            for column in self.rules.remembered
        }
        return Remembered(review.selection, figures) if figures else None

    def event(self, review: Review) -> bytes:
        return rebalance_jsonl(self.stamp(review), self.rebalance(review))


def off_schedule(day: date, dates: ReviewDates) -> Iterator[str]:
    if day != dates.selection:
        yield f"{day} is not a selection day: that for {dates.effective} is {dates.selection}"


def _passed_over(counted: FamilyActions, after: date, up_to: date) -> Iterator[str]:
    """Duplicates, and unusable actions on companies that are not selected."""
    known = counted.announcements
    refused = (entry.refused for entry in known.entries.values() if entry.refused)
    for action in (*refused, *known.actions(after, up_to)):
        if after < action.ex_date <= up_to and action.is_for(counted.name):
            if isinstance(action.terms, Unusable):
                yield f"{action} is passed over: {action.terms.problem}"
            elif known[action].refused == action or counted.repeated(action):
                yield f'{action} repeats another, so it is not applied unless it is marked "distinct"'


def review_problems(family: Family, path: Path) -> list[str]:
    """What is wrong with the `[review]` table, if any, of the family that `path` defines."""
    try:
        if family.review:
            read_rules(family, path)
            if calendar := read_timetable(family.review).calendar:
                counted_days(family, path, calendar)
    except InputError as error:
        return list(error.args)
    return []


def read_rules(family: Family, path: Path) -> Rules[Any]:
    if family.method == "futures":
        raise InputError(f"{path}: review: a futures family has none; `streamcalc schedule` lists its rolls")
    if family.method == "derived":
        raise InputError(f"{path}: review: a derived family has none, since it follows its parents")
    if not family.review:
        raise InputError(f"{path}: review: is missing; `streamcalc init` writes a definition with that table")
    problems: list[str] = []
    try:
        rulebook = rulebook_of(family.review)
        try:
            read_timetable(family.review)
        except InputError as error:
            problems += error.args
        rest = {key: value for key, value in family.review.items() if not is_of_timetable(rulebook, key)}
        rules = read_fields(_KINDS[rulebook], rest, key="review", typed_by_hand=True)
    except InputError as error:
        problems += error.args
    if problems:
        raise InputError(*(f"{path}: {problem}" for problem in problems))
    return rules


def counted_days(
    family: Family, path: Path, review_calendar: str | None = None, in_force: Mapping[str, Calendar] = {}
) -> TradingDays:
    """The trading days by which review and roll dates are counted."""
    schedule = replace(family.schedule, calendar=review_calendar or family.schedule.calendar)
    try:
        calendars = {
            name: in_force.get(name) or load_calendar(name, path.parent) for name in schedule.calendar_names
        }
    except InputError as error:
        key = "review.calendar" if review_calendar else "schedule.calendar"
        raise InputError(*(f"{path}: {key}: {problem}" for problem in error.args)) from None
    return schedule.days(calendars, counting=True)


def uncovered(days: TradingDays, year: int) -> list[str]:
    """A warning for each calendar that does not know the holidays of `year`."""
    return [
        f"calendar {calendar.name} does not cover {year}, so these dates allow for none of its holidays: "
        f"list them in calendars/{calendar.name}.toml beside the definition"
        for calendar in days.calendars
        if year not in calendar.years
    ]
