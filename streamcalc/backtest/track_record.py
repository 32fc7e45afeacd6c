"""What a back-test leaves for its factsheet: closes, turnover and the last weights."""

from copy import copy
from datetime import date
from decimal import Decimal

from msgspec import Struct

from streamcalc.backtest.history import History
from streamcalc.core.cuts import compositions
from streamcalc.core.cuts.compositions import Composition
from streamcalc.core.cuts.equity_group import EquityGroup
from streamcalc.core.exact import ZERO
from streamcalc.core.model.records import DayEnded, Levels, Output
from streamcalc.formats.level_series import Series
from streamcalc.replay.results import close_rows
from streamcalc.review.candidates import Weights
from streamcalc.review.rulebook import Review


class Turnover(Struct, frozen=True):
    review: Review
    members: int
    additions: int
    deletions: int
    bought: dict[str, Decimal]  # the weight, by index


def _weights(composition: Composition) -> Weights:
    return {each.security.symbol: each.weight for each in composition.constituents}


class TrackRecord:
    def __init__(self, name: str, group: EquityGroup, history: History) -> None:
        self._group, self._history, self._equity = group, history, group.baskets.families[name]
        self._at_last_close, self._reviews_seen = copy(self._equity), 0
        self.start = self.last_day = group.timetable.start
        self.closes: dict[str, Series] = {i.id: {self.start: i.level} for i in self._equity.rules.index}
        self.indicative: set[date] = set()
        self.held: set[date] = set()
        self.turnovers: list[Turnover] = []

    def note(self, outputs: list[Output], reviews: list[Review]) -> None:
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
            for review in reviews[self._reviews_seen :]:
                if review.effective < self._group.timetable.day:
                    self._reviews_seen += 1
                    if review.effective > self.start:
                        self._note_turnover(review, day)

    def _note_turnover(self, review: Review, day: date) -> None:
        group, before = self._group, compositions.closing(self._equity)
        if not (after := compositions.opening(self._equity, group.maintenance.planned_for)):
            return  # the family is held, and a notice says why
        symbols = self._history.renamed(_weights(before[0]), day, group.timetable.day)
        bought = {}
        for old, new in zip(before, after, strict=True):
            had = {symbols.get(symbol): weight for symbol, weight in _weights(old).items()}
            bought[old.index.id] = sum(
                (max(w - had.get(s, ZERO), ZERO) for s, w in _weights(new).items()), ZERO
            )
        was, now = set(symbols.values()), _weights(after[0]).keys()
        self.turnovers.append(Turnover(review, len(now), len(now - was), len(was - now), bought))

    def last_composition(self, index: str) -> Composition:
        return next(each for each in compositions.closing(self._at_last_close) if each.index.id == index)
