"""Finds the prices and rates of a prices file that jump from the universe's, with no action to explain it."""

from collections.abc import Iterator, Mapping, Sequence
from datetime import date

from msgspec import Struct
from msgspec.structs import replace

from streamcalc.core.market.jump_filter import CALM, JumpFilter, OfferedPrice, When, jump_filter
from streamcalc.core.market.last_prices import Confirmed
from streamcalc.core.model.currencies import in_major
from streamcalc.core.model.definitions import Family
from streamcalc.core.model.events import Action, Confirm, TimedEvent
from streamcalc.review.candidates import Candidate
from streamcalc.review.doubts.price_trail import DatedJump, PriceTrail, Seen
from streamcalc.review.doubts.suspects import Correction, Suspect
from streamcalc.review.repricing import Price


class TwoFiles(Struct, frozen=True):
    """`actions` are those that count after the first of the two `days`, and up to the second."""

    family: Family
    days: tuple[date, date]
    universe: Sequence[Candidate]
    prices: Sequence[Price]
    actions: Sequence[Action]

    def suspects(self, events: Sequence[TimedEvent]) -> list[Suspect]:
        """A `confirm` among `events` ends a doubt."""
        confirms: dict[str, list[Confirmed]] = {}
        for timed in events:
            if isinstance(event := timed.event, Confirm):
                confirms.setdefault(event.symbol, []).append(Confirmed(timed.ts, event.until))
        rows, found = {row.symbol: row for row in self.prices}, list[Suspect]()
        rates: dict[str, tuple[float, float]] = {}
        actions, symbols = self._by_company()
        for stock in self.universe:
            symbol = symbols.get(stock.symbol, stock.symbol)
            if row := rows.get(symbol) or rows.get(stock.symbol):
                given = [each for name in {stock.symbol, symbol} for each in confirms.get(name, ())]
                found += self._of_price(
                    stock, replace(row, symbol=symbol), actions.get(stock.symbol, ()), given
                )
                if stock.currency and stock.usd_rate and row.usd_rate:
                    rates.setdefault(
                        in_major(stock.currency)[0], (float(stock.usd_rate), float(row.usd_rate))
                    )
        return [*found, *self._of_rates(rates, confirms)]

    def _by_company(self) -> tuple[dict[str, list[Action]], dict[str, str]]:
        """The actions, and the symbols that they lead to, by the universe's symbol."""
        actions: dict[str, list[Action]] = {}
        former: dict[str, str] = {}
        for action in self.actions:
            actions.setdefault(first := former.get(action.symbol, action.symbol), []).append(action)
            if action.new_symbol:
                former.pop(action.symbol, None)
                former[action.new_symbol] = first
        return actions, {first: now for now, first in former.items()}

    def _of_price(
        self, stock: Candidate, row: Price, actions: Sequence[Action], confirms: Sequence[Confirmed]
    ) -> Iterator[Suspect]:
        if not (stock.price and row.price):
            return
        rule, before, after = jump_filter(self.family.checks), float(stock.price), float(row.price)
        if not (actions or rule.is_far(after, before, before)):
            return
        if (
            row.shares
            and stock.shares
            and not rule.is_far(after * float(row.shares / stock.shares), before, before)
        ):
            return  # the count that it gives explains it
        trail = PriceTrail(self.family, confirms)
        trail.follow([Seen(self.days[0], before, is_listed=True), Seen(self.days[1], after)], actions)
        if standing := trail.standing:
            corrections = standing.corrections(stock.symbol, row.symbol, (False, True))[
                : 1 if row.shares else 2
            ]
            yield _suspect(row.symbol, standing, standing.jump.described(row.symbol), corrections)

    def _of_rates(
        self, rates: Mapping[str, tuple[float, float]], confirms: Mapping[str, Sequence[Confirmed]]
    ) -> Iterator[Suspect]:
        rule, day = JumpFilter(self.family.checks, of_rates=True), self.days[1]
        for currency, (before, after) in rates.items():
            pair, offer = f"USD{currency}", OfferedPrice(after, 0, official=True)
            given = [*confirms.get(pair, ()), *confirms.get(f"{currency}USD", ())]
            jump = rule.judge(CALM, (before, before), offer, When(0, 0), None)[1].jump
            if jump and not PriceTrail(self.family, given).is_confirmed(day):
                correction = Correction("usd_rate", currency, currency, on_weighting=1 / jump.ratio)
                yield _suspect(pair, DatedJump(day, jump), jump.described(pair, is_rate=True), [correction])


def hint_for(suspect: Suspect) -> str:
    may_be_split = any(each.column == "shares" for each in suspect.corrections)
    return (
        "; after a split or a bonus issue, give --actions, or a shares column in the prices file"
        * may_be_split
    )


def _suspect(name: str, standing: DatedJump, text: str, corrections: list[Correction]) -> Suspect:
    """Where it looks like a split or a unit, it may be the universe that is wrong."""
    jump = standing.jump
    if jump.lasting:
        corrections.append(replace(corrections[0], on_selection=jump.ratio, on_weighting=1))
    on_trial = None if jump.lasting else (jump.after, jump.before)
    return Suspect(name, standing.day, text, tuple(corrections), on_trial=on_trial)
