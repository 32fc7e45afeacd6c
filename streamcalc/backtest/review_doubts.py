"""Gathers the prices, rates and share counts that are in doubt at one of a back-test's reviews."""

from collections.abc import Iterator, Sequence
from math import log

from streamcalc.backtest.bringing_forward import Listing
from streamcalc.backtest.doubted_counts import CountDoubts
from streamcalc.backtest.doubted_prices import DoubtedPrice, PriceDoubts
from streamcalc.backtest.history import History
from streamcalc.backtest.universes import Universe
from streamcalc.core.market.jump_filter import Jump, JumpFilter, figure
from streamcalc.core.model.currencies import in_major
from streamcalc.core.model.reviews.timetables import ReviewDates
from streamcalc.review.doubts.suspects import Correction, Effect, Finding, Suspect
from streamcalc.review.outcome import Outcome
from streamcalc.review.rulebook import Rulebook

_BORNE_OUT = ", which the next day bore out"


class ReviewDoubts:
    """`listings` are the universe's rows on the selection day and on the weighting day.

    Whether a doubt stands is settled by what is known at the first close that it could mark.
    """

    def __init__(
        self,
        book: Rulebook,
        history: History,
        universe: Universe,
        dates: ReviewDates,
        listings: tuple[Sequence[Listing], Sequence[Listing]],
    ) -> None:
        self._family, self._history, self._universe, self._listings = book.family, history, universe, listings
        self._days = dates.selection, max(dates.selection, dates.weighting)
        self._joins_on = max(dates.effective, book.family.start.date)
        self._calendar, self._horizon = book.days, book.days.shift(self._joins_on, 1)
        self._prices = PriceDoubts(book.family, history, universe, self._horizon)
        self._unsettled = [place for place in self._prices.unsettled() if not listings[0][place].gone]

    def suspects(self, counts: CountDoubts) -> list[Suspect]:
        found = list(self._of_counts(counts))
        for place in self._unsettled:
            found += self._of_price(place, counts.moves.get(place, 1))
        return [*found, *self._of_rates()]

    def _symbols(self, place: int) -> tuple[str, str]:
        return self._listings[0][place].stock.symbol, self._listings[1][place].stock.symbol

    def _of_counts(self, counts: CountDoubts) -> Iterator[Suspect]:
        dated = self._universe.date
        for count in counts.of(self._universe, self._days[1]):
            symbols, stock = self._symbols(count.place), self._universe.stocks[count.place]
            if not self._history.is_confirmed({stock.symbol, *symbols}, dated, self._horizon):
                correction = Correction("shares", *symbols, count.factor, count.factor)
                text = f"the universe gives {stock.symbol} {count.text}"
                yield Suspect(symbols[1], dated, text, (correction,), stands=False)

    def _of_price(self, place: int, count_move: float) -> Iterator[Suspect]:
        stock, symbols, dated = self._universe.stocks[place], self._symbols(place), self._universe.date
        by_day = {day: self._prices.on(day, stock) for day in set(self._days)}
        doubts = [by_day[day] for day in self._days]
        for standing, doubt in {each.standing.day: each for each in doubts if each.standing}.items():
            assert doubt.standing
            jump = doubt.standing.jump
            if standing <= dated and jump.lasting and abs(log(count_move * jump.ratio)) < 0.1:
                continue  # a split that DATA lacks, and that the universe's count has
            first, second = (bool(each.standing and each.standing.day == standing) for each in doubts)
            if not second and doubt.is_borne_out:
                continue  # before the weights were fixed
            corrections = doubt.standing.corrections(*symbols, (first, second))
            yield Suspect(
                symbols[1],
                standing,
                jump.described(symbols[second]) + _BORNE_OUT * doubt.is_borne_out,
                tuple(corrections[:1] if doubt.came_back else corrections),
                stands=not doubt.is_borne_out,
                on_trial=(jump.after, jump.before) if doubt.awaits_closes and not jump.lasting else None,
            )
        if odd := doubts[1].odd_listing:  # the count is then on another scale than the closes
            before, after, factor = odd.jump.before, odd.jump.after, 1 / odd.jump.ratio
            text = f"the universe has {stock.symbol} at {figure(before)}, and its closes at {figure(after)}"
            correction = Correction("shares", *symbols, factor if doubts[0].odd_listing else 1, factor)
            yield Suspect(symbols[1], odd.day, text, (correction,))

    def _of_rates(self) -> Iterator[Suspect]:
        history, dated = self._history, self._universe.date
        rule = JumpFilter(self._family.checks, of_rates=True)
        for day in sorted(set(self._days)):
            closed = history.rates.on(dated, day)
            for doubted in (each for each in closed.doubted if "USD" in (each.pair[:3], each.pair[3:])):
                pair, watch, route = doubted.pair, doubted.watch, (doubted.pair[:3], doubted.pair[3:])
                jump = watch.jump or Jump(doubted.last, watch.suspect, 0, lasting=False)
                used, instead = doubted.last, watch.suspect or doubted.last / jump.ratio
                then, later = (
                    history.rates.on(dated, d).rates.find(*route) for d in (day, self._calendar.shift(day, 1))
                )
                if not then or history.is_confirmed({pair, route[1] + route[0]}, day, self._horizon):
                    continue
                is_borne_out = bool(
                    later
                    and later.ts > then.ts
                    and not jump.lasting
                    and abs(log(float(later.value) / used)) < abs(log(float(later.value) / instead))
                )
                if watch.suspect and is_borne_out:
                    continue  # it was rightly kept out
                currency, factor = (
                    (route[1], instead / used) if route[0] == "USD" else (route[0], used / instead)
                )
                major = in_major(currency)[0]
                on = (factor if each == day else 1 for each in self._days)
                text = (
                    rule.kept_out(doubted.name)
                    if watch.suspect
                    else jump.described(doubted.name, is_rate=True)
                )
                correction = Correction("usd_rate", major, major, *on)
                yield Suspect(pair, day, text + _BORNE_OUT * is_borne_out, (correction,), not is_borne_out)

    def of_entrants(self, outcome: Outcome) -> Iterator[Finding]:
        """Those whose price is in doubt as they join, for a jump since their weights were fixed.

        The calculator has only the listed price to go by, and later moves can blur a split's ratio.
        """
        if self._joins_on <= self._days[1] or not self._unsettled:
            return
        entrants = {member.symbol: float(member.weight or 0) for member in outcome.members}
        selected_as = {stock.symbol: stock for stock in outcome.universe}
        for place in self._unsettled:
            before, symbol = self._symbols(place)
            if symbol not in entrants or selected_as[before].member:
                continue
            doubt: DoubtedPrice = self._prices.on(self._joins_on, self._universe.stocks[place])
            if not doubt.standing or doubt.standing.day <= self._days[1] or doubt.is_borne_out:
                continue
            jump, weight = doubt.standing.jump, entrants[symbol]
            moved = weight * abs(1 - jump.ratio) / (1 + weight * (jump.ratio - 1))
            if 0 < self._family.checks.material <= moved:
                name = self._history.renamed([symbol], self._days[1], self._joins_on).get(symbol, symbol)
                suspect = Suspect(name, doubt.standing.day, f"the entrant {jump.described(name)}", ())
                yield Finding(suspect, Effect(min(moved, 1)))
