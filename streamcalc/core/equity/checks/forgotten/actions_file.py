"""A family wants a file of corporate actions before each open, and answers for the actions that come late.

A day that closes without one is a gap. An action may have been missed for good, so the doubt stands until a
file spans that day. The actions that it brings are then late, and each is sized.
"""

from collections.abc import Iterator, Sequence
from datetime import date
from itertools import zip_longest

from msgspec import Struct

from streamcalc.core.groups.built_in_errors import BuiltInError
from streamcalc.core.groups.doubts import listed, of_families
from streamcalc.core.groups.late_input import Late
from streamcalc.core.groups.publication import Publication
from streamcalc.core.groups.readings import ActionsFileDue
from streamcalc.core.market.market import Market
from streamcalc.core.model.events import Action, FileSent
from streamcalc.core.model.records import Doubt, Subject
from streamcalc.core.ordering.timetable import Timetable

KIND = "corporate_actions"


class LateAction(Struct, frozen=True):
    """One that was too late to apply, and by what part it leaves each index out. This is a stored format."""

    id: str
    symbol: str
    described: str
    day: date
    sizes: tuple[float, ...]
    is_weight: bool


class SavedActionsFile(Struct, omit_defaults=True):
    """This is a stored format."""

    told_on: date | None = None
    excused_until: dict[str, int] = {}  # by family: a confirm stands in for the files of opens up to then
    small: dict[str, list[LateAction]] = {}  # by family: those that are not yet material together
    gaps: dict[str, list[date]] = {}  # by family, in order
    only_of_the_past: tuple[int, int] | None = None  # when the last file came if it was, and the one before


class ActionsFileWatch:
    def __init__(self, days: int, market: Market, timetable: Timetable, publication: Publication) -> None:
        self.days, self._sent, self._timetable = days, market.files_sent, timetable
        self._publication = publication
        self._overdue: list[str] = []
        self._has_changed = False
        self._counts_from = date.min, 0  # for a day
        self.state = SavedActionsFile()

    def restore(self, saved: SavedActionsFile) -> None:
        own = self._publication.rows
        self.state = SavedActionsFile(
            saved.told_on,
            {name: until for name, until in saved.excused_until.items() if name in own},
            {name: late for name, late in saved.small.items() if name in own},
            {name: days for name, days in saved.gaps.items() if name in own and self.days},
            saved.only_of_the_past,
        )

    @property
    def _is_lacking(self) -> bool:
        """A file counts from the open that is `days` calculation days before."""
        if not self.days:
            return False
        timetable = self._timetable
        if self._counts_from[0] != timetable.day:
            first = timetable.days.shift(timetable.day, -self.days)
            self._counts_from = timetable.day, timetable.hours(first).opens_at
        return self._last_sent <= self._counts_from[1]

    @property
    def _last_sent(self) -> int:
        """A file whose ex-dates are all past says nothing of the day to come."""
        sent, past = self._sent.get(KIND, 0), self.state.only_of_the_past
        return past[1] if past and past[0] == sent else sent

    def _is_excused(self, name: str) -> bool:
        return self.state.excused_until.get(name, 0) >= self._timetable.opens_at

    def due(self, name: str) -> ActionsFileDue | None:
        if not self._is_lacking or self._is_excused(name):
            return None
        timetable = self._timetable
        return ActionsFileDue(timetable.day, timetable.opens_at, self._last_sent or None, timetable.is_open)

    def look(self, now: int) -> bool:
        """At a cut. It sends the day's notice, and returns whether the doubt has changed."""
        before, day = self._overdue, self._timetable.day
        self._overdue = (
            [n for n in self._publication.rows if not self._is_excused(n)] if self._is_lacking else []
        )
        if self._overdue and self.state.told_on != day:
            self.state.told_on = day
            for name in (name for name in self._overdue if not self._publication.is_held(name)):
                advice = f"send it, or confirm {name} if no action is missing"
                self._publication.notice(name, now, "no_actions_file", f"{self._reason(name)}; {advice}")
        has_changed, self._has_changed = self._has_changed, False
        return has_changed or before != self._overdue

    def closed(self) -> None:
        for name in self._overdue:
            self.state.gaps[name] = [*self.state.gaps.get(name, ()), self._timetable.day]

    def take(self, file: FileSent, now: int) -> None:
        """Before the market has noted it."""
        if file.kind != KIND:
            return
        is_past = file.ex_dates and file.ex_dates[1] < self._timetable.day
        self.state.only_of_the_past = (now, self._last_sent) if is_past else None
        for name, days in list(self.state.gaps.items()):
            for day in filter(file.spans, days):
                late = Late(f"{KIND} {day}", day, f"the file of corporate actions for {day}")
                self._publication.late.add(name, late)
            self._keep_gaps(name, [day for day in days if not file.spans(day)])

    def accept_gaps(self, name: str) -> bool:
        """Returns whether there were any."""
        had_any = name in self.state.gaps
        self._keep_gaps(name, [])
        return had_any

    def _keep_gaps(self, name: str, days: list[date]) -> None:
        self._has_changed |= days != self.state.gaps.pop(name, [])
        if days:
            self.state.gaps[name] = days

    def _reason(self, name: str) -> str:
        day = min(self.state.gaps.get(name, ()), default=self._timetable.day)
        return f"the file of corporate actions that {name} needs for {day} has not been sent"

    def doubts(self) -> Iterator[Doubt]:
        rows, names = self._publication.rows, dict.fromkeys((*self._overdue, *self.state.gaps))
        return of_families("no_actions_file", [(rows[n], self._reason(n), Subject(n)) for n in names])

    def excuse(self, name: str, until: int | None) -> None:
        self.state.excused_until[name] = max(self._timetable.opens_at, until or 0)

    def came_late(
        self, name: str, action: Action, sizes: Sequence[float], now: int, *, is_weight: bool
    ) -> None:
        """Small ones add up, since a forgotten file may have had many."""
        built_in, day = self._publication.built_in, self._timetable.days.on_or_after(action.ex_date)
        new = LateAction(action.id, action.symbol, str(action), day, tuple(sizes), is_weight)
        small = [each for each in self.state.small.pop(name, ()) if each.id != action.id]
        if any(map(built_in.is_material, sizes)):
            if all(error.change != _error(name, [new], now).change for error in built_in.of(name)):
                built_in.add(name, _error(name, [new], now))
        elif any(sizes):
            small.append(new)
            if built_in.add(name, _error(name, small, now)):
                small = []
        if small:
            self.state.small[name] = small


def _error(family: str, late: list[LateAction], now: int) -> BuiltInError:
    symbols = list(dict.fromkeys(each.symbol for each in late))
    return BuiltInError(
        name=symbols[0] if len(symbols) == 1 else family,
        what=f"{listed(symbols)} went ex, and word came too late",
        change=f"leaving out {listed(each.described for each in late)}",
        day=min(each.day for each in late),
        since=now,
        sizes=tuple(map(sum, zip_longest(*(each.sizes for each in late), fillvalue=0.0))),
        is_weight=any(each.is_weight for each in late),
    )
