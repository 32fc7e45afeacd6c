"""The parents that other groups calculate: what each last published, and whether it is held."""

from collections.abc import Iterable, Mapping, Sequence
from datetime import date
from itertools import repeat

import numpy as np
from msgspec import Struct

from streamcalc.core.derived.quotes import COVERED, Quotes
from streamcalc.core.exact import Ints, Mask
from streamcalc.core.groups.cut_group import AnyGroup
from streamcalc.core.model.records import Levels

_UNHEARD, _INTRADAY = -1, 0


class SavedLevel(Struct, frozen=True, array_like=True):
    """A parent's last published level. Its fields are a stored format."""

    ahead: date | None  # its date, if the family has yet to reach that
    units: int
    closed_on: int  # an ordinal, or 0
    coverage: int
    why: str | None  # None if it is firm


class _Board(Struct, frozen=True):
    quotes: Quotes
    closed_on: Ints  # the ordinal of a close's date, or _INTRADAY, or _UNHEARD

    def take(self, other: "_Board", where: Mask | bool = True) -> None:
        heard = (other.closed_on != _UNHEARD) & where
        self.quotes.take(other.quotes, heard)
        np.copyto(self.closed_on, other.closed_on, where=heard)


class _Source(Struct, frozen=True):
    group: AnyGroup
    rows: Ints  # there
    columns: Ints  # here


class OurParents:
    """A parent further east may publish tomorrow's levels before we close. Those wait for their day."""

    def __init__(self, ids: Sequence[str]) -> None:
        self.ids, self._column_of = ids, {each: n for n, each in enumerate(ids)}
        self._places = np.zeros(len(ids), np.int64)
        self._now, self._ahead = self._blank(), dict[date, _Board]()
        self._sources: dict[str, _Source] = {}  # by the group's first index
        self._family_of: dict[str, str] = {}
        self.group_of: dict[str, AnyGroup] = {}

    def _blank(self) -> _Board:
        board = _Board(Quotes.blank(len(self.ids)), np.full(len(self.ids), _UNHEARD))
        board.quotes.places[:] = self._places
        return board

    def _board(self, ahead: date | None) -> _Board:
        if ahead and ahead not in self._ahead:
            self._ahead[ahead] = self._blank()
        return self._ahead[ahead] if ahead else self._now

    @property
    def quotes(self) -> Quotes:
        return self._now.quotes

    def follow(self, groups: Iterable[AnyGroup]) -> None:
        """A parent that has not been heard stands at its last close."""
        for group in groups:
            rows = [row for row, series in enumerate(group.series) if series.id in self._column_of]
            columns = [self._column_of[group.series[row].id] for row in rows]
            self._sources[group.series[0].id] = _Source(group, np.array(rows), np.array(columns))
            for row, column in zip(rows, columns, strict=True):
                series = group.series[row]
                self._places[column] = series.decimals
                self._family_of[series.id], self.group_of[series.id] = series.family, group
                if self._now.closed_on[column] == _UNHEARD:
                    day, units, is_firm = group.publication.last_close(row)
                    why = None if is_firm else ""
                    self._put(column, SavedLevel(None, units, day.toordinal(), COVERED, why))
        for board in (self._now, *self._ahead.values()):
            board.quotes.places[:] = self._places
            board.quotes.set_levels(np.arange(len(self.ids)), board.quotes.units)

    def receive(self, levels: Levels, today: date) -> None:
        source, verdict = self._sources[levels.series[0].id], levels.verdict
        rows, columns = source.rows, source.columns
        board = self._board(levels.date if levels.date > today else None)
        if levels.published is not None:
            self._fall_behind(board, columns[~(shown := levels.published[rows])])
            rows, columns = rows[shown], columns[shown]
        board.closed_on[columns] = levels.date.toordinal() if levels.close else _INTRADAY
        quotes, doubted = board.quotes, ~verdict.firm[rows]
        quotes.set_levels(columns, levels.units[rows])
        quotes.coverage[columns], quotes.doubted[columns] = verdict.coverage[rows], doubted
        quotes.why[columns] = ""
        quotes.why[columns[doubted]] = list(map(verdict.reasons.get, rows[doubted].tolist(), repeat("")))

    def _fall_behind(self, board: _Board, held: Ints) -> None:
        """A parent that misses a cut keeps its old level when it is resumed, perhaps until the next day."""
        lacking = np.zeros(len(self.ids), bool)
        lacking[held] = board.closed_on[held] == _UNHEARD
        for earlier in (self._now, *self._ahead.values()):
            board.take(earlier, lacking)
        board.quotes.doubted[held], board.quotes.why[held] = True, "its last level is from before it was held"

    def turn_to(self, day: date) -> None:
        for each in sorted(each for each in self._ahead if each <= day):
            self._now.take(self._ahead.pop(each))

    def have_finished(self, day: date) -> bool:
        """Whether no more will come for `day`."""
        return all(source.group.view().finished >= day for source in self._sources.values())

    def without_close(self, day: date) -> set[str]:
        """Those that do not stand at their close of `day`, or of their last calculation day before it."""
        found: set[str] = set()
        for source in self._sources.values():
            timetable = source.group.timetable
            due = max(timetable.days.on_or_before(day), timetable.start).toordinal()
            lacking = source.columns[self._now.closed_on[source.columns] != due]
            found.update(self.ids[column] for column in lacking.tolist())
        return found

    @property
    def holds_version(self) -> int:
        return sum(source.group.publication.holds_version for source in self._sources.values())

    def held(self) -> set[str]:
        is_held = (group.publication.is_held(self._family_of[each]) for each, group in self.group_of.items())
        return {each for each, held in zip(self.group_of, is_held, strict=True) if held}

    def held_family(self, parents: Iterable[str]) -> str | None:
        """The family of the first of these that is held."""
        own = ((self.group_of[each], self._family_of[each]) for each in parents if each in self.group_of)
        return next((name for group, name in own if group.publication.is_held(name)), None)

    def saved(self, parent: str) -> list[SavedLevel]:
        n, boards = self._column_of[parent], [(None, self._now), *sorted(self._ahead.items())]
        return [
            SavedLevel(
                ahead,
                int(board.quotes.units[n]),
                int(board.closed_on[n]),
                int(board.quotes.coverage[n]),
                board.quotes.why[n] if board.quotes.doubted[n] else None,
            )
            for ahead, board in boards
            if board.closed_on[n] != _UNHEARD
        ]

    def restore(self, saved: Mapping[str, list[SavedLevel]]) -> None:
        for parent, levels in saved.items():
            for level in levels:
                self._put(self._column_of[parent], level)

    def _put(self, n: int, level: SavedLevel) -> None:
        board = self._board(level.ahead)
        quotes, board.closed_on[n] = board.quotes, level.closed_on
        quotes.units[n], quotes.coverage[n] = level.units, level.coverage
        quotes.doubted[n], quotes.why[n] = level.why is not None, level.why or ""
