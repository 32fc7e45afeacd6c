"""What is due, worked out from a group's view. `status`, the monitor and the metrics all read this list.

Families for which the same thing is due share an item. Whatever takes a look at every family is done a few
families at a time, or is kept until the view says that it has changed.
"""

from collections.abc import Container, Iterable, Iterator, Sequence
from datetime import date

from streamcalc.core.groups.views import GroupView
from streamcalc.core.instants import day_end
from streamcalc.core.model.calendars import Calendar, calendar_warnings
from streamcalc.publish.messages import ComingAction, ComingRebalance
from streamcalc.publish.status.action_words import in_words
from streamcalc.publish.status.by_family import AskedInTurn, ByFamily
from streamcalc.publish.status.due_closes import DueCloses
from streamcalc.publish.status.due_items import Items
from streamcalc.publish.status.due_reviews import DueReviews
from streamcalc.publish.status.records import Due, DueKind

_Change = tuple[DueKind, date, str]  # with the day that it opens, and its words


class GroupDue:
    def __init__(self, group: GroupView, reviewed: Container[str]) -> None:
        """`reviewed` are the families that have reviews."""
        self._group, self._items = group, Items(group)
        self._closes = DueCloses(group, self._items)
        self._reviews = DueReviews(group, self._items, (name for name in group.families if name in reviewed))
        self._changes = ByFamily[_Change]()
        asking = group.families if group.rules.checks.actions_file_days else ()
        self._files = AskedInTurn(asking, group.actions_file_due)
        self._gaps = AskedInTurn(asking, group.first_day_without_actions_file)
        self._news = 0

    def hear_news(self) -> None:
        """Something has happened that the view's versions do not count, such as a confirm or a file."""
        self._news += 1

    def take_coming(
        self, family: str, actions: Sequence[ComingAction], rebalances: Sequence[ComingRebalance]
    ) -> None:
        """As a family is described for vendors, so that nothing is looked up twice."""
        day = self._group.next_day if actions or rebalances else date.min
        changes: list[_Change] = [("action", day, self._words(a)) for a in actions if a.ex_date <= day]
        changes += [("rebalance", day, f"rebalance {r.id}") for r in rebalances if r.date < day]
        self._changes.put(family, changes)

    def _words(self, action: ComingAction) -> str:
        listing = self._group.listings().get(action.symbol)
        terms = in_words(action, listing.currency if listing else None)
        return f"{action.action.replace('_', ' ')} {action.id} on {action.symbol}: {terms}"

    def at(self, now: int, calendars: Iterable[Calendar]) -> list[Due]:
        """`now` is the run's time, which may be later than the group's last step."""
        group = self._group
        version = group.coming_version, group.timetable.is_open, group.holdings_version, self._news
        return [
            *self._closes.at(now),
            *self._actions_file(now, version),
            *self._rates(),
            *self._reviews.at(now, version),
            *self._at_the_next_open(),
            *self._roll(),
            *self._calendar_ends(calendars),
        ]

    def _actions_file(self, now: int, version: object) -> Iterator[Due]:
        """It needs a person from the last close before the open that wants it."""
        for due, families in self._files.at(version):
            eve = self._items.closes_at(self._group.timetable.days.shift(due.day, -1))
            what = f"a corporate action file is due by the open of {due.day}"
            yield self._items.make("no_actions_file", what, due.day, due.opens_at, families, min(eve, now))
        for day, families in self._gaps.at(version):
            what, opened = f"no corporate action file reaches back to {day}", self._items.opens_at(day)
            yield self._items.make("no_actions_file", what, day, opened, families, opened)

    def _rates(self) -> Iterator[Due]:
        """An earlier value serves for a week, so only then does it need a person."""
        items = self._items
        for rate in self._group.awaited_rates():
            what = f"the {rate.name} rate of {rate.dated} is awaited: "
            what += f"the last is of {rate.last}" if rate.last else "it has no value yet"
            since = items.closes_at(rate.dated) if rate.is_overdue else None
            at = items.closes_at if self._group.timetable.is_open else items.opens_at
            yield items.make("rate", what, rate.dated, at(rate.day), rate.families, since)

    def _at_the_next_open(self) -> Iterator[Due]:
        opens: dict[date, int] = {}
        for (kind, day, what), families in self._changes:
            opens[day] = opens.get(day) or self._items.opens_at(day)
            yield self._items.make(kind, what, day, opens[day], families)

    def _roll(self) -> Iterator[Due]:
        group = self._group
        if roll := group.roll(group.next_day):
            day = max(roll.first_day, group.next_day)
            what = f"roll from {roll.out_of} into {roll.into}, whose last day is {roll.last_day}"
            yield self._items.make("roll", what, day, self._items.opens_at(day), group.families)

    def _calendar_ends(self, calendars: Iterable[Calendar]) -> Iterator[Due]:
        """One that the schedule does not name moves no calculation day, so it never needs a person."""
        group, items = self._group, self._items
        for calendar in calendars:
            for warning in calendar_warnings([calendar], group.timetable.day):
                last = calendar.known_until(group.timetable.day)
                ends, what = day_end(last, group.schedule.timezone), warning.partition(": ")[0]
                is_out = calendar.name in group.schedule.calendar_names and group.next_day > last
                since = items.opens_at(group.timetable.days.on_or_before(last)) if is_out else None
                yield items.make("calendar_end", what, last, ends, group.families, since, calendar.name)
