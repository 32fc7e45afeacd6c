"""What a back-test leaves for its factsheet: closes, turnover and the last weights."""

from datetime import date
from decimal import Decimal

from msgspec import Struct

from streamcalc.core.exact import ZERO, as_decimal, exactly, from_units
from streamcalc.core.groups.compositions import Composition
from streamcalc.core.groups.views import GroupView
from streamcalc.core.model.records import Levels, Notice, Output
from streamcalc.formats.level_series import Series


class Turnover(Struct, frozen=True):
    effective: date
    members: int
    additions: int
    deletions: int
    bought: dict[str, Decimal]  # the weight, by index


def _weights(composition: Composition) -> dict[str, Decimal]:
    return dict(zip((each.symbol for each in composition.securities), composition.weights, strict=True))


class TrackRecord:
    """Of one family, up to the `last` day."""

    def __init__(self, name: str, group: GroupView, last: date) -> None:
        family = group.families[name]
        self._group, self._name, self._indices, self._last = group, name, family.index, last
        self._at_last_close, self._reviews_seen = group.basket(name) if family.holds_shares else None, 0
        self.start = self.last_day = family.start.date
        self.closes: dict[str, Series] = {i.id: {self.start: i.level} for i in self._indices}
        outside = family.start.prices if family.method == "derived" else {}
        self.outside: dict[str, Series] = {s: {self.start: price} for s, price in outside.items()}  # parents
        self.indicative: dict[date, str] = {}  # with a reason
        self.statuses: dict[date, dict[str, str]] = {}  # by index
        self.notices: dict[tuple[date, str], str] = {}  # the cause, by the day and the reason
        self.turnovers: list[Turnover] = []
        self.exposures: dict[str, Series] = {}  # of volatility targets
        self._coming_exposures = group.exposures()
        self._ended: set[date] = set()

    @property
    def days_without_a_close(self) -> set[date]:
        return self._ended - self.statuses.keys()

    def note(self, outputs: list[Output], effective_days: list[date]) -> None:
        """While the engine stands at the instant that gave `outputs`."""
        for output in outputs:
            if not isinstance(output, (Levels, Notice)) or output.date > self._last:
                continue
            if isinstance(output, Notice):
                if output.series.family == self._name:
                    self.notices[output.date, output.reason] = output.cause
            elif output.close and output.series[0].family in self._group.families:
                self._note_close(output)
        if (day := self._group.timetable.last_day) in self._ended or not self.start < day <= self._last:
            return
        self._ended.add(day)
        for effective in effective_days[self._reviews_seen :]:
            if effective < self._group.timetable.day:
                self._reviews_seen += 1
                if effective > self.start:
                    self._note_turnover(effective)

    def _note_close(self, close: Levels) -> None:
        rows, day = self._group.rows[self._name], close.date
        for n in range(rows.start, rows.stop):
            if close.published is None or close.published[n]:
                series, is_firm = close.series[n], close.verdict.firm[n]
                self.closes[series.id][day] = from_units(int(close.units[n]), series.decimals)
                self.statuses.setdefault(day, {})[series.id] = "firm" if is_firm else "indicative"
        if day not in self.statuses:
            return
        self.last_day = day
        for index in self._coming_exposures.keys() & self.closes.keys():
            self.exposures.setdefault(index, {})[day] = self._coming_exposures[index]
        self._coming_exposures = self._group.exposures()
        if self.outside and self._group.stands_at(close):
            for symbol, price, _ in self._group.cut(close).prices():
                if symbol in self.outside:
                    self.outside[symbol][day] = as_decimal(price)
        if self._at_last_close:
            self._at_last_close = self._group.basket(self._name)
        if "indicative" in self.statuses[day].values():
            doubted = (n for n in range(rows.start, rows.stop) if not close.verdict.firm[n])
            self.indicative[day] = close.verdict.reasons.get(next(doubted), "")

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
        assert self._at_last_close
        return next(each for each in self._at_last_close.closing() if each.index.id == index)
