"""Follows one security's prices under the calculator's jump rule. The calculator follows only members."""

from collections.abc import Iterable, Sequence
from datetime import date

from msgspec import Struct
from msgspec.structs import replace

from streamcalc.core.actions.price_effects import issue_effect
from streamcalc.core.exact import as_decimal
from streamcalc.core.instants import day_start
from streamcalc.core.market.jump_filter import CALM, REMEMBERED, Jump, OfferedPrice, When, jump_filter
from streamcalc.core.market.last_prices import Confirmed
from streamcalc.core.model.action_terms import Bonus, Dividend, Rights, SpinOff, Split, TreasuryDividend
from streamcalc.core.model.definitions import Family
from streamcalc.core.model.events import Action
from streamcalc.review.doubts.suspects import Correction


class Seen(Struct, frozen=True):
    day: date
    price: float
    is_listed: bool = False  # by a universe, and so no close
    overridden: bool = False


class DatedJump(Struct, frozen=True):
    day: date
    jump: Jump

    def corrections(self, selected_as: str, weighted_as: str, on: tuple[bool, bool]) -> list[Correction]:
        """The price is wrong; or, if it looks like that, a split was missed. `on` says on which days."""
        selection, weighting = (1 / self.jump.ratio if is_on else 1 for is_on in on)
        price = Correction("price", selected_as, weighted_as, selection, weighting)
        return [price, replace(price, column="shares")] if self.jump.lasting else [price]


class PriceTrail:
    """No jump from before `since` is in doubt."""

    def __init__(self, family: Family, confirms: Sequence[Confirmed], since: date = date.min) -> None:
        self._rule, self._schedule = jump_filter(family.checks), family.schedule
        self._confirms, self._since = sorted(confirms, key=lambda each: each.ts), since
        self._watch, self._jumped_on, self._at = CALM, date.min, 0
        self._lowest = self._highest = 0.0  # what the next price should be
        self.last: Seen | None = None
        self.came_back = self.is_far = False  # of the last price
        self.odd_listing: DatedJump | None = None  # a universe's price, unlike the closes on both sides

    @property
    def remembered(self) -> DatedJump | None:
        """The jump that the last price rests on, unless confirmed. Later prices may have borne it out."""
        if not (jump := self._watch.jump) or jump.confirmed or self._jumped_on < self._since:
            return None
        return None if self.is_confirmed(self._jumped_on) else DatedJump(self._jumped_on, jump)

    @property
    def standing(self) -> DatedJump | None:
        """The same, if it is still in doubt."""
        found = self.remembered
        return found if found and (found.jump.lasting or found.jump.at == self._at) else None

    def is_confirmed(self, day: date) -> bool:
        """Whether an operator has vouched for it on `day` or later, as for a built-in error."""
        return bool(self._confirms) and self._confirms[-1].ts >= day_start(day, self._schedule.timezone)

    def follow(self, prices: Iterable[Seen], actions: Sequence[Action]) -> None:
        """Both are in order of date."""
        for seen in prices:
            if self.last:
                for action in actions:
                    if self.last.day < action.ex_date <= seen.day:
                        self._adjust(action)
                self._judge(self.last, seen)
            self.last, self._lowest, self._highest = seen, seen.price, seen.price

    def _adjust(self, action: Action) -> None:
        match terms := action.terms:
            case Split() | Bonus() | Rights():
                adjustment = issue_effect(terms, as_decimal(self._highest), "divisor", ex_start=0)[1]

                def adjust(price: float) -> float:
                    return float(adjustment(as_decimal(price)))

                self._lowest, self._highest = adjust(self._lowest), adjust(self._highest)
                self._watch = self._rule.after_action(self._watch, adjust, 0, is_ex=False)
            case Dividend():
                self._lowest -= float(terms.amount)
            case TreasuryDividend():
                self._lowest *= float(terms.held / (terms.held + terms.new))
            case SpinOff():
                self._lowest = 0

    def _judge(self, last: Seen, seen: Seen) -> None:
        before, expected = self._watch, (self._lowest, self._highest)
        self.came_back, self.is_far = False, bool(self._rule.is_far(seen.price, *expected))
        if before == CALM and not self.is_far:
            return
        self._at = at = self._schedule.closes_at(seen.day) - seen.is_listed
        when = When(at, self._schedule.closes_at(last.day) - (last.day == seen.day))
        confirm = next((each for each in reversed(self._confirms) if each.ts <= at), None)
        offer = OfferedPrice(seen.price, at, official=True, overridden=seen.overridden)
        watch = self._rule.judge(before, expected, offer, when, confirm)[1]
        if watch.jump and watch.is_new_since(before):
            if before.jump and self._jumped_on < self._since:  # an old one is not added to
                watch = self._rule.judge(CALM, expected, offer, when, confirm)[1]
            if watch.jump and last.day == seen.day:  # no later price can settle two of one day
                watch = replace(watch, jump=replace(watch.jump, lasting=True))
            self._jumped_on = seen.day
        elif before.jump and not watch.jump and (before.jump.lasting or at - before.jump.at <= REMEMBERED):
            self.came_back = True
            if last.is_listed and self._jumped_on == last.day and not before.jump.confirmed:
                self.odd_listing = DatedJump(
                    last.day, Jump(last.price, self._unadjusted(last, seen), at, True)
                )
        self._watch = watch

    def _unadjusted(self, last: Seen, seen: Seen) -> float:
        return seen.price * last.price / self._highest
