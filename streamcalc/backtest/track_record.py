"""What a back-test leaves for its factsheet: closes, turnover and the last weights."""

from copy import copy
from datetime import date
from decimal import Decimal

from msgspec import Struct

from streamcalc.backtest.history import History
from streamcalc.core.cuts import compositions
from streamcalc.core.cuts.compositions import Composition
from streamcalc.core.cuts.equity_group import EquityGroup
from streamcalc.core.exact import ZERO, exactly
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
    def __init__(self, name: str, group: EquityGroup, history: History) -> None:
        self._group, self._history, self._equity = group, history, group.baskets.families[name]
        self._at_last_close, self._reviews_seen = copy(self._equity), 0
        self.start = self.last_day = group.timetable.start
        self.closes: dict[str, Series] = {i.id: {self.start: i.level} for i in self._equity.rules.index}
        self.indicative: set[date] = set()
        self.held: set[date] = set()
        self.turnovers: list[Turnover] = []

    def note(self, outputs: list[Output], effective_days: list[date]) -> None:
        """While the engine stands at the instant that gave `outputs`."""
        ended = [output.date for output in outputs if isinstance(output, DayEnded)]
        for close in (output for output in outputs if isinstance(output, Levels) and output.close):
            for _, index, level, status, *_ in close_rows(close):
                assert isinstance(level, Decimal)
                self.closes[str(index)][close.date] = level
                self.last_day, self._at_last_close = close.date, copy(self._equity)
                if status != "firm":
                    self.indicative.add(close.date)
        for day in ended:
            if day > self.last_day:
                self.held.add(day)
            for effective in effective_days[self._reviews_seen :]:
                if effective < self._group.timetable.day:
                    self._reviews_seen += 1
                    if effective > self.start:
                        self._note_turnover(effective, day)

    @exactly
    def _note_turnover(self, effective: date, day: date) -> None:
        group, equity = self._group, self._equity
        if not (after := list(map(_weights, compositions.opening(equity, group.maintenance.planned_for)))):
            return  # the family is held, and a notice says why
        before = list(map(_weights, compositions.closing(equity)))
        symbols = self._history.renamed(before[0], day, group.timetable.day)
        bought = {}
        for index, old, new in zip(equity.rules.index, before, after, strict=True):
            had = {symbols.get(symbol): weight for symbol, weight in old.items()}
            bought[index.id] = sum((max(w - had.get(s, ZERO), ZERO) for s, w in new.items()), ZERO)
        was, now = set(symbols.values()), after[0].keys()
        self.turnovers.append(Turnover(effective, len(now), len(now - was), len(was - now), bought))

    def last_composition(self, index: str) -> Composition:
        return next(each for each in compositions.closing(self._at_last_close) if each.index.id == index)
