"""Holds a back-test's reviews, each on what was known on its days."""

from collections.abc import Collection, Iterator, Sequence
from datetime import date, timedelta
from functools import partial
from itertools import count

from msgspec.structs import replace

from streamcalc.backtest.bringing_forward import Listing, brought_forward
from streamcalc.backtest.doubted_counts import CountDoubts
from streamcalc.backtest.history import History
from streamcalc.backtest.review_doubts import ReviewDoubts
from streamcalc.backtest.review_warnings import ReviewWarnings
from streamcalc.backtest.universes import Universes
from streamcalc.core.errors import InputError
from streamcalc.core.exact import as_decimal
from streamcalc.core.model.events import Action, Remembered
from streamcalc.core.model.reviews.timetables import ReviewDates
from streamcalc.review.candidates import Candidate
from streamcalc.review.carried_selection import Interval, carried
from streamcalc.review.decisions import Decisions
from streamcalc.review.doubts.suspects import Retrial, doubts_of
from streamcalc.review.member_check import Finding, findings
from streamcalc.review.needed_columns import notional_counts, refuse_share_changes
from streamcalc.review.outcome import decide
from streamcalc.review.repricing import Price, with_given
from streamcalc.review.rulebook import Review, Rulebook
from streamcalc.review.rules import Selection

STALE_AFTER_DAYS = 31
_LONGEST_HELD = timedelta(days=380)  # until the next review, if there is one a year


def scheduled(book: Rulebook, first_year: int) -> Iterator[ReviewDates]:
    for year in count(first_year):
        yield from book.timetable.reviews_in(year, book.days)


def _by_symbol(selected_on: list[Listing], listings: list[Listing]) -> dict[str, Listing]:
    """A symbol may have passed from a company that is gone to one that trades, which then has the row."""
    pairs = list(zip(selected_on, listings, strict=True))
    gone = {now.stock.symbol: each for now, each in pairs if now.gone}
    return gone | {now.stock.symbol: each for now, each in pairs if not now.gone}


def _marked(rows: dict[str, Listing], members: Collection[str]) -> list[Candidate]:
    """The index says who its members are, whatever the universe does."""
    return [
        replace(row.stock, member=symbol in members) if row.stock.member or symbol in members else row.stock
        for symbol, row in rows.items()
    ]


class Reviewer:
    def __init__(self, book: Rulebook, universes: Universes, history: History, stale_after: int) -> None:
        self._book, self._universes, self._history = book, universes, history
        self._warnings = ReviewWarnings(book, history, stale_after)
        self.counts = CountDoubts(history, universes)
        self.considered: set[str] = set()  # symbols and pairs, if DATA has a confirm
        self.remembered: Remembered | None = None  # of the last review

    def hold(
        self,
        dates: ReviewDates,
        members: Collection[str],
        children: Collection[str] = (),
        prices: Sequence[Price] = (),
    ) -> Review:
        """`members` are the index's own, by their symbols of the selection day. `children` were spun off.

        `prices` are of the weighting day, and win over the history's.
        """
        try:
            review = self._review(dates, members, children, prices)
        except InputError as error:
            raise InputError(*(f"review of {dates.selection}: {problem}" for problem in error.args)) from None
        self.remembered = self._book.remembered(review)
        return review

    def check(self, day: date, dated: date, members: Collection[str]) -> list[Finding]:
        """Of the members of `day`, on the universe of `dated`."""
        stocks = {stock.symbol: stock for stock in self._universes.stocks(dated)}
        rows = {now: stocks[was] for was, now in self._history.renamed(stocks, dated, day).items()}
        return findings(self._book, rows, members)

    def _review(
        self, dates: ReviewDates, members: Collection[str], children: Collection[str], prices: Sequence[Price]
    ) -> Review:
        book, day = self._book, dates.selection
        universe = self._universes.latest(day)
        selected_on = brought_forward(book, universe.stocks, universe.date, self._history, day)
        weighted_on = selected_on
        if dates.weighting > day:
            weighted_on = brought_forward(
                book, universe.stocks, universe.date, self._history, dates.weighting
            )
        rows = _by_symbol(selected_on, selected_on)
        later = rows if weighted_on is selected_on else _by_symbol(selected_on, weighted_on)
        stocks = self._remembering(_marked(rows, members), day)
        gone = {symbol: row.gone for symbol, row in rows.items() if row.gone}
        if self._history.confirmed:
            rates = (pair for s in stocks for pair in (f"USD{s.currency}", f"{s.currency}USD"))
            self.considered.update(rows, (each.stock.symbol for each in weighted_on), rates)
        move = partial(self._moved, dates, self._history.actions(day, dates.weighting), later, prices)
        outcome = decide(book.family, book.rules, stocks, day, move, gone)
        doubts = ReviewDoubts(book, self._history, universe, dates, (selected_on, weighted_on))
        found = Retrial(book.family, book.rules, day, move, gone, outcome).findings(
            doubts.suspects(self.counts)
        )
        joining = list(doubts.of_entrants(outcome))

        chosen = {member.symbol for member in outcome.members}
        if notional := notional_counts(book.family, stocks[0]):
            actions = self._history.actions(universe.date, dates.effective + _LONGEST_HELD)
            refuse_share_changes(notional, (action for action in actions if action.symbol in chosen))
        held = [each for each in weighted_on if each.stock.symbol in chosen and not each.gone]
        outcome.decisions.warnings[:0] = [
            *self._warnings.of_universe(dates, universe, {*rows, *chosen}, members, children),
            *self._warnings.of_prices(dates, universe, held),
            *(finding.warning for finding in (*found, *joining)),
        ]
        return Review(day, max(day, dates.weighting), dates.effective, outcome, doubts_of(found + joining))

    def _remembering(self, stocks: list[Candidate], day: date) -> list[Candidate]:
        """Such as the group that each was in at the last review. The first takes the universe's word."""
        if not (remembered := self.remembered):
            return stocks
        for column in (column for column in self._book.rules.remembered if column in remembered.figures):
            figures = remembered.figures[column]
            symbols = self._history.renamed(figures, remembered.date, day)
            last = {now: figures[was] for was, now in symbols.items()}
            stocks = [replace(stock, **{column: last.get(stock.symbol)}) for stock in stocks]
        return stocks

    def _moved(
        self,
        dates: ReviewDates,
        actions: list[Action],
        later: dict[str, Listing],
        prices: Sequence[Price],
        selection: Selection,
        decisions: Decisions,
    ) -> Selection:
        """To the weighting day. `later` has that day's prices, by the symbols of the selection day."""
        history, day = self._history, max(dates.selection, dates.weighting)
        own = {stock.symbol: later[stock.symbol] for stock in (*selection.members, *selection.reserves)}
        interval = Interval(
            self._book.calculated,
            actions,
            history.announced_between(dates.selection, day),
            day,
            lambda child: bool(history.closes_of(child, dates.selection, day, day)),
            {name: price for each in own.values() for name, price in each.cum_prices.items()},
            {symbol: each.gone for symbol, each in own.items() if each.gone},
            holds_members=True,
        )
        selection = carried(selection, interval, decisions)

        def priced(stock: Candidate) -> Candidate:
            if was := selection.former.get(stock.symbol):
                return replace(stock, price=own[was].stock.price, usd_rate=own[was].stock.usd_rate)
            closes = history.closes_of(stock.symbol, dates.selection, day, day)
            rates = history.usd_rates({stock.currency or "USD"} - {"USD"}, dates.selection, day)
            price = as_decimal(closes[-1][1]) if closes else stock.price
            return replace(stock, price=price, usd_rate=rates.get(stock.currency or "", stock.usd_rate))

        members, reserves = (list(map(priced, each)) for each in (selection.members, selection.reserves))
        selection = replace(selection, members=members, reserves=reserves)
        return with_given(selection, prices) if prices else selection
