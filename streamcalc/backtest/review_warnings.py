"""What a back-test's review says of its data before it goes ahead."""

from collections.abc import Collection, Iterator
from datetime import timedelta

from streamcalc.backtest.bringing_forward import Listing
from streamcalc.backtest.dated_closes import LONGEST_HOLIDAY
from streamcalc.backtest.history import History
from streamcalc.backtest.universes import Universe
from streamcalc.core.actions.policy import treatment_of
from streamcalc.core.limits import REMEMBER_DAYS
from streamcalc.core.model.action_terms import SpinOff
from streamcalc.core.model.reviews.timetables import ReviewDates
from streamcalc.review.decisions import listed
from streamcalc.review.rulebook import Rulebook, uncovered


class ReviewWarnings:
    def __init__(self, book: Rulebook, history: History, stale_after: int) -> None:
        self._book, self._history, self._stale_after = book, history, stale_after

    def of_universe(
        self,
        dates: ReviewDates,
        universe: Universe,
        symbols: Collection[str],
        members: Collection[str],
        children: Collection[str],
    ) -> Iterator[str]:
        """`symbols` are its own, as they have come to be."""
        yield from uncovered(self._book.days, dates.effective.year)
        if (age := (dates.selection - universe.date).days) > self._stale_after:
            yield f"the universe is stale: the latest is of {universe.date}, and so {age} days old"
        if unlisted := self._judged(dates, members, children).difference(symbols):
            yield f"members that the universe of {universe.date} lacks will leave: {listed(sorted(unlisted))}"

    def of_prices(self, dates: ReviewDates, universe: Universe, held: list[Listing]) -> Iterator[str]:
        history, day, oldest = self._history, dates.weighting, dates.weighting - LONGEST_HOLIDAY
        if universe.date >= oldest and history.first_close > day:
            return  # the universe's own prices will do
        unpriced = sorted(each.stock.symbol for each in held if each.closed_on < oldest.toordinal())
        if universe.date > oldest:  # closes from before it were not taken, but show that it trades
            unpriced = [symbol for symbol in unpriced if not history.closes_of(symbol, oldest, day, day)]
        if unpriced:
            yield (
                f"no prices for {listed(unpriced)}: DATA has no close from {oldest} to {day}, so the weights "
                "rest on an earlier close or on the universe's price"
            )

    def _judged(self, dates: ReviewDates, members: Collection[str], children: Collection[str]) -> set[str]:
        """Those that stay only if the review lists them. A child is one once it has traded."""
        history, day, rules = self._history, dates.weighting, self._book.family
        actions = history.actions(dates.selection, max(day, rules.start.date))
        born = {
            terms.child.symbol
            for action in actions
            if isinstance(terms := action.terms, SpinOff)
            and action.symbol in members
            and treatment_of(rules, terms) == "add"
        }
        since = day - timedelta(REMEMBER_DAYS)
        untraded = {child for child in born.union(children) if not history.closes_of(child, since, day, day)}
        return born.union(members) - untraded
