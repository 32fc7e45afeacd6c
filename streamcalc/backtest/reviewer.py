"""Holds a back-test's reviews, each on what was known on its days."""

from collections.abc import Collection, Iterator, Sequence
from datetime import date, timedelta
from decimal import Decimal
from functools import partial
from itertools import count

from msgspec.structs import replace

from streamcalc.backtest.bringing_forward import Listing, brought_forward
from streamcalc.backtest.history import History
from streamcalc.backtest.jumps import LONGEST_HOLIDAY, price_jumps, rate_jumps
from streamcalc.backtest.universes import Universe, Universes
from streamcalc.core.errors import InputError
from streamcalc.core.exact import ZERO
from streamcalc.core.limits import REMEMBER_DAYS
from streamcalc.core.maintenance.actions.policy import treatment_of
from streamcalc.core.model.action_terms import SpinOff
from streamcalc.review.candidates import Candidate, Weights
from streamcalc.review.dates import ReviewDates
from streamcalc.review.decisions import Decisions, Figure, listed
from streamcalc.review.outcome import decide
from streamcalc.review.rulebook import Review, Rulebook, uncovered
from streamcalc.review.rules import Selection

STALE_AFTER_DAYS = 31


def scheduled(book: Rulebook, first_year: int) -> Iterator[ReviewDates]:
    for year in count(first_year):
        yield from book.rules.reviews_in(year, book.days)


class Reviewer:
    def __init__(self, book: Rulebook, universes: Universes, history: History, stale_after: int) -> None:
        self._book, self._universes, self._history, self._stale_after = book, universes, history, stale_after
        self._remembered: dict[str, dict[str, Figure]] = {}  # by column, from the last review
        self._remembered_on = date.min

    def hold(self, dates: ReviewDates, members: Collection[str], children: Collection[str] = ()) -> Review:
        """`members` are the index's own, by their symbols of the selection day. `children` were spun off."""
        try:
            review = self._review(dates, members, children)
        except InputError as error:
            raise InputError(*(f"review of {dates.selection}: {problem}" for problem in error.args)) from None
        figures, self._remembered_on = review.outcome.decisions.figures, review.selection
        self._remembered = {column: figures.get(column, {}) for column in self._book.rules.remembered}
        return review

    def _review(self, dates: ReviewDates, members: Collection[str], children: Collection[str]) -> Review:
        book, day = self._book, dates.selection
        universe = self._universes.latest(day)
        selected_on = brought_forward(book, universe.stocks, universe.date, self._history, day)
        weighted_on = selected_on
        if dates.weighting > day:
            weighted_on = brought_forward(
                book, universe.stocks, universe.date, self._history, dates.weighting
            )
        # A symbol may have passed from a company that is gone to one that trades, which then has the row.
        pairs = sorted(zip(selected_on, weighted_on, strict=True), key=lambda pair: not pair[0].gone)
        rows = {now.stock.symbol: now for now, _ in pairs}
        later = {now.stock.symbol: then for now, then in pairs}
        stocks = self._remembering([replace(r.stock, member=s in members) for s, r in rows.items()], day)
        gone = {symbol: row.gone for symbol, row in rows.items() if row.gone}
        outcome = decide(book.family, book.rules, stocks, day, partial(self._moved, later), gone)

        chosen = {member.symbol for member in outcome.members}
        held = [each for each in weighted_on if each.stock.symbol in chosen and not each.gone]
        ranked = [rows[symbol] for symbol in sorted(outcome.selected.union(members) & rows.keys())]
        outcome.decisions.warnings[:0] = [
            *self._warnings(dates, universe, held, self._judged(dates, members, children) - rows.keys()),
            *self._jumps({dates.weighting: held, day: ranked}),
        ]
        return Review(day, max(day, dates.weighting), dates.effective, outcome)

    def _remembering(self, stocks: list[Candidate], day: date) -> list[Candidate]:
        """Such as the group that each was in at the last review. The first takes the universe's word."""
        for column, figures in self._remembered.items():
            symbols = self._history.renamed(figures, self._remembered_on, day)
            last = {
                now: Decimal(figure) for was, now in symbols.items() if (figure := figures[was]) is not None
            }
            stocks = [replace(stock, **{column: last.get(stock.symbol)}) for stock in stocks]
        return stocks

    def _moved(self, later: dict[str, Listing], selection: Selection, decisions: Decisions) -> Selection:
        """To the weighting day. A member that has gone since is replaced if the family replaces members."""
        reserves = [later[stock.symbol].stock for stock in selection.reserves if not later[stock.symbol].gone]
        rules = self._book.family.actions
        seats = {s.symbol: later[s.symbol].stock for s in selection.members if not later[s.symbol].gone}
        left = []
        for stock in (stock for stock in selection.members if later[stock.symbol].gone):
            is_short = rules.replace == "below_minimum" and len(seats) < rules.minimum_members
            if reserves and (rules.replace == "always" or is_short):
                seats[stock.symbol] = reserves.pop(0)
                outcome = f"{seats[stock.symbol].symbol} takes its place"
            else:
                left.append(stock)
                outcome = "it stays out"
            decisions.warn(f"{stock.symbol} was selected, but {later[stock.symbol].gone}: {outcome}")
        if not seats:
            raise InputError("all of the selected securities are gone by the weighting day")
        weigh = partial(_weights, selection, list(seats), left, decisions)
        return Selection(list(seats.values()), reserves, weigh)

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

    def _jumps(self, listings: dict[date, list[Listing]]) -> Iterator[str]:
        found, checks = set[str](), self._book.family.checks
        for day, own in listings.items():
            currencies = {each.stock.currency or "USD" for each in own} - {"USD"}
            found.update(price_jumps(own, self._history, checks, day))
            found.update(rate_jumps(currencies, self._history, checks, day))
        if found:
            yield f"ranks and weights may rest on a bad price or a missed action: {'; '.join(sorted(found))}"

    def _warnings(
        self, dates: ReviewDates, universe: Universe, held: list[Listing], unlisted: set[str]
    ) -> Iterator[str]:
        yield from uncovered(self._book.days, dates.effective.year)
        if (age := (dates.selection - universe.date).days) > self._stale_after:
            yield f"the universe is stale: the latest is of {universe.date}, and so {age} days old"
        if unlisted:
            yield f"members that the universe of {universe.date} lacks will leave: {listed(sorted(unlisted))}"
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


def _weights(
    selection: Selection,
    seats: list[str],
    left: list[Candidate],
    decisions: Decisions,
    members: Sequence[Candidate],
) -> Weights:
    """The rules know `members` by their `seats`: the symbols that they selected."""
    seated = [
        s if s.symbol == seat else replace(s, symbol=seat) for s, seat in zip(members, seats, strict=True)
    ]
    try:
        weights = selection.weigh(seated)
    except InputError:
        if not left:
            raise
        weights = selection.weigh([*seated, *left])
        decisions.warn("too few are left to meet the caps, so they share the leavers' weight in proportion")
    total = sum((weights[seat] for seat in seats), ZERO) if left else 1
    return {stock.symbol: weights[seat] / total for stock, seat in zip(members, seats, strict=True)}
