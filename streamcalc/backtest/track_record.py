"""What a back-test leaves for its factsheet: closes, turnover and the last weights."""

from datetime import date
from decimal import Decimal

from msgspec import Struct

from streamcalc.core.exact import ZERO, exactly
from streamcalc.core.groups.compositions import Composition
from streamcalc.core.groups.views import GroupView
from streamcalc.core.model.records import DayEnded, Levels, Output
from streamcalc.formats.level_series import Series
from streamcalc.replay.results import close_rows


class Turnover(Struct, frozen=True):
    effective: date
    members: int
    additions: int
    deletions: int
    bought: dict[str, Decimal]  # the weight, by index


def _weights(composition: Composition) -> dict[str, Decimal]:
    return dict(zip((each.symbol for each in composition.securities), composition.weights, strict=True))


class TrackRecord:
    def __init__(self, name: str, group: GroupView) -> None:
        self._group, self._name, self._indices = group, name, group.families[name].index
        self._at_last_close, self._reviews_seen = group.basket(name), 0
        self.start = self.last_day = group.timetable.start
        self.closes: dict[str, Series] = {i.id: {self.start: i.level} for i in self._indices}
        self.indicative: set[date] = set()
        self.statuses: dict[date, list[str]] = {}  # of each index
        self.held: set[date] = set()
        self.turnovers: list[Turnover] = []

    def note(self, outputs: list[Output], effective_days: list[date]) -> None:
        """While the engine stands at the instant that gave `outputs`."""
        ended = [output.date for output in outputs if isinstance(output, DayEnded)]
        for close in (output for output in outputs if isinstance(output, Levels) and output.close):
            for _, index, level, status, *_ in close_rows(close):
                assert isinstance(level, Decimal)
                self.closes[str(index)][close.date] = level
                self.last_day, self._at_last_close = close.date, self._group.basket(self._name)
                self.statuses.setdefault(close.date, []).append(str(status))
                if status != "firm":
                    self.indicative.add(close.date)
        for day in ended:
            if day > self.last_day:
                self.held.add(day)
            for effective in effective_days[self._reviews_seen :]:
                if effective < self._group.timetable.day:
                    self._reviews_seen += 1
                    if effective > self.start:
                        self._note_turnover(effective)

    @exactly
    def _note_turnover(self, effective: date) -> None:
        if not (rebalanced := self._group.rebalanced(self._name)):
            return  # a notice says why
        before = list(map(_weights, self._group.basket(self._name).closing()))
        after = list(map(_weights, rebalanced))
        bought = {
            index.id: sum((max(weight - old.get(symbol, ZERO), ZERO) for symbol, weight in new.items()), ZERO)
            for index, old, new in zip(self._indices, before, after, strict=True)
        }
        was, now = before[0].keys(), after[0].keys()
        self.turnovers.append(Turnover(effective, len(now), len(now - was), len(was - now), bought))

    def last_composition(self, index: str) -> Composition:
        return next(each for each in self._at_last_close.closing() if each.index.id == index)
