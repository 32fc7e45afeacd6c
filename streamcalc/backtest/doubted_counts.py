"""Finds the share counts of a universe that contradict an earlier count and the splits since."""

from collections.abc import Iterator, Mapping
from contextlib import suppress
from datetime import date, timedelta
from decimal import Decimal
from math import log, prod

from msgspec import Struct
from msgspec.structs import replace

from streamcalc.backtest.history import History
from streamcalc.backtest.universes import Universe, Universes
from streamcalc.core.errors import InputError
from streamcalc.core.market.jump_filter import figure
from streamcalc.core.model.action_terms import Bonus, Merger, Rights, ShareChange, Split
from streamcalc.core.model.events import Action
from streamcalc.review.candidates import Candidate

_FILINGS_LAG = timedelta(days=185)  # a count comes from the last half-yearly filing at the least
_NEAR = 0.03
_LESS, _MORE = Decimal("0.6"), Decimal("1.7")  # a move between these is like no split that a price shows
_UNLIKELY = 10 * (1 - _NEAR)


class Counts(Struct, frozen=True):
    day: date
    shares: Mapping[str, Decimal | None]
    prices: Mapping[str, Decimal | None] | None = None  # a universe's. An index's shares may be no totals.


class DoubtedCount(Struct, frozen=True):
    place: int  # in the universe
    factor: float  # that would put it right
    text: str  # which follows the symbol


class CountDoubts:
    """Give it each review's universe in turn."""

    def __init__(self, history: History, universes: Universes) -> None:
        self._history, self._universes = history, universes
        self.at_start: Counts | None = None  # of a members file
        self._earlier: Counts | None = None
        self._latest: Counts | None = None
        self._instead: dict[str, Decimal | None] = {}  # of the latest's doubted counts, where known
        self.moves: dict[int, float] = {}  # by place: a count that has moved much, over that expected

    def of(self, universe: Universe, day: date) -> list[DoubtedCount]:
        """By the actions that were known on `day`."""
        first = universe.date - _FILINGS_LAG
        self._turn_to(universe, [each.ex_date for each in self._history.actions(first, day) if _ratio(each)])
        actions = self._history.actions(min(first, self._earlier.day if self._earlier else first), day)
        issues: dict[str, list[Action]] = {}
        renamed = {name for each in actions if each.new_symbol for name in (each.symbol, each.new_symbol)}
        for action in (action for action in actions if _ratio(action)):
            if (symbol := action.symbol) in renamed:
                symbol = self._history.renamed([symbol], action.ex_date, universe.date).get(symbol, symbol)
            issues.setdefault(symbol, []).append(action)
        found: dict[int, DoubtedCount] = {}
        self.moves = {}
        for counts in (self.at_start, self._earlier):
            if counts and (counts is self._earlier or first <= counts.day <= day):
                found |= {each.place: each for each in self._against(counts, universe, issues, day)}
        return list(found.values())

    def _turn_to(self, universe: Universe, ex_dates: list[date]) -> None:
        if self._latest and self._latest.day == universe.date:
            return
        if self._latest:
            self._earlier = replace(self._latest, shares={**self._latest.shares, **self._instead})
        elif older := [day for day in self._universes.dates if day < min([universe.date, *ex_dates])]:
            with suppress(InputError):  # no review takes it, so it may not fail one
                self._earlier = _counts(older[-1], self._universes.stocks(older[-1]))
        self._latest, self._instead = _counts(universe.date, universe.stocks), {}

    def _against(
        self, counts: Counts, universe: Universe, issues: Mapping[str, list[Action]], day: date
    ) -> Iterator[DoubtedCount]:
        dated, earlier = universe.date, counts.shares
        since = self._history.actions(min(counts.day, dated), day)
        told = {
            a.terms.acquirer if isinstance(a.terms, Merger) else a.symbol for a in since if _sets_count(a)
        }
        if any(action.new_symbol for action in since):
            names = self._history.renamed(earlier, counts.day, dated)
            earlier = {now: earlier[was] for was, now in names.items()}
        for place, stock in enumerate(universe.stocks):
            symbol, before = stock.symbol, earlier.get(stock.symbol)
            if not (before and stock.shares) or "shares" in stock.stand_ins:
                continue
            if symbol not in issues and (stock.shares == before or _LESS < stock.shares / before < _MORE):
                continue
            own = issues.get(symbol, [])
            expected = float(before) * _factor(own, counts.day) / _factor(own, dated)
            self.moves[place] = move = float(stock.shares) / expected
            repriced = counts.prices.get(symbol) if counts.prices else None
            may_leap = not (repriced and stock.price) or _is_a_split(move, repriced / stock.price)
            if symbol in told or not (why := _unlikely(move, own, dated, may_leap=may_leap)):
                continue
            self._instead[symbol] = Decimal(expected) if _lags(move, own, dated) else None
            text = (
                f"{figure(float(stock.shares))} shares, where {figure(expected)} were to be expected: {why}"
            )
            yield DoubtedCount(place, 1 / move, text)


def _counts(day: date, stocks: list[Candidate]) -> Counts:
    return Counts(
        day,
        {s.symbol: s.shares for s in stocks if "shares" not in s.stand_ins},
        {s.symbol: s.price for s in stocks},
    )


def _is_a_split(move: float, fall: Decimal) -> bool:
    """One that DATA lacks: the price has taken up most of the count's move."""
    return abs(log(move / float(fall))) < abs(log(move)) / 2


def _ratio(action: Action) -> float:
    """On the number of shares, if all rights are taken up. 0 for another kind of action."""
    match terms := action.terms:
        case Split() | Bonus():
            return float(terms.ratio)
        case Rights():
            return float(1 + terms.new / terms.held)
    return 0


def _sets_count(action: Action) -> bool:
    return isinstance(terms := action.terms, Merger) or (
        isinstance(terms, ShareChange) and bool(terms.shares)
    )


def _factor(issues: list[Action], after: date) -> float:
    return prod(_ratio(action) for action in issues if action.ex_date > after)


def _is_about(move: float, ratio: float) -> bool:
    return abs(log(move / ratio)) < min(_NEAR, abs(log(ratio)) / 4)


def _lags(move: float, issues: list[Action], dated: date) -> Action | None:
    """The first of the splits and bonuses that a count has yet to take in. Rights may have lapsed."""
    past = [each for each in issues if each.ex_date <= dated and not isinstance(each.terms, Rights)]
    return next(
        (each for n, each in enumerate(past) if _is_about(1 / move, prod(map(_ratio, past[n:])))), None
    )


def _unlikely(move: float, issues: list[Action], dated: date, *, may_leap: bool) -> str | None:
    if action := _lags(move, issues, dated):
        return f"it seems to lack {action} of {action.ex_date}"
    if action := next((each for each in issues if _is_about(move, _ratio(each))), None):
        if action.ex_date <= dated:
            return None  # it was the earlier count that lagged
        return f"it seems to include {action} of {action.ex_date} already"
    return "it has moved tenfold with no split" if not may_leap and max(move, 1 / move) >= _UNLIKELY else None
