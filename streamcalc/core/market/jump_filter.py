"""The rule for a price or a rate that jumps. It is the same for members, futures contracts and FX.

A tick that is too far from the last price used is kept out for some cuts, and until a second price agrees
with it. An official close is used at once. Either is then remembered as a jump, until the price comes back,
an action explains it, or an operator confirms or overrides it.
"""

import math
from collections.abc import Callable
from decimal import Decimal
from functools import lru_cache
from typing import Any

from msgspec import Struct
from msgspec.structs import replace

from streamcalc.core.instants import DAY
from streamcalc.core.market.last_prices import Confirmed
from streamcalc.core.model.definitions import Checks

SLACK = 1e-12  # so that a move of exactly a limit is within it
_MOST_DAYS_OF_DRIFT = 16
_NEAR = 0.03 + SLACK  # to a whole ratio
REMEMBERED = 5 * DAY  # over a long weekend, a price that comes back is still no new jump
_UNITS = (100, 1000)


def whole_ratio(ratio: float, days: int = 1) -> int:
    """n, if `ratio` is near n or 1/n for a whole n of 2 or more. Otherwise 0.

    Between prices that are several `days` apart the market has drifted too, so near is less near.
    """
    near = _NEAR * min(max(days, 1), _MOST_DAYS_OF_DRIFT) ** 0.5
    n = round(max(ratio, 1 / ratio))
    return n if n >= 2 and abs((ratio / n if ratio > 1 else ratio * n) - 1) <= near else 0


def figure(number: float) -> str:
    return f"{Decimal(f'{number:.10g}'):f}"


class Jump(Struct, frozen=True, array_like=True):
    """A jump that was used at the cut `at`. A `lasting` one stays in doubt past that day's close."""

    before: float
    after: float
    at: int
    lasting: bool
    confirmed: bool = False
    used_in_adjustment: bool = False  # a change of the basket was valued at it
    needs_restatement: bool = (
        False  # the price came back after that, so only a restatement can mend the level
    )

    @property
    def ratio(self) -> float:
        return self.after / self.before

    @property
    def is_inverse(self) -> bool:
        return abs(self.before * self.after - 1) <= _NEAR

    def is_in_doubt(self, last_close_at: int) -> bool:
        return not self.confirmed and (self.lasting or self.at > last_close_at)

    def described(self, name: str, *, is_rate: bool = False) -> str:
        text, n = f"{name} jumped from {figure(self.before)} to {figure(self.after)}", whole_ratio(self.ratio)
        if self.needs_restatement:
            return f"{text}, and a change of the basket was valued at that price"
        if is_rate and self.is_inverse:
            return f"{text}, which looks upside down"
        if any(abs(n / unit - 1) <= 0.25 for unit in _UNITS):
            return f"{text}, which looks like a change of unit"
        if n and not is_rate:
            split = f"a split of {n} for 1" if self.ratio < 1 else f"a reverse split of 1 for {n}"
            return f"{text}, which looks like {split}"
        return text


class JumpWatch(Struct, frozen=True, array_like=True):
    """What the filter remembers of one price."""

    suspect: float = 0.0  # a price that is being kept out
    strikes: int = 0  # for how many cuts
    suspect_asof: int = 0
    agreed: bool = False  # whether a second price has borne it out
    jump: Jump | None = None
    spent_confirm: int = 0  # the time of a confirm that has had its effect

    def is_new_since(self, before: "JumpWatch") -> bool:
        """Whether a jump has been used since then."""
        return self.jump is not None and (before.jump is None or before.jump.at != self.jump.at)


CALM = JumpWatch()


class OfferedPrice(Struct, frozen=True):
    """A new price. `last_move` is its ratio to the tick before it, if that too is new.

    `legs` are the rates that were multiplied, if it is a cross.
    """

    price: float
    asof: int
    official: bool = False
    overridden: bool = False
    last_move: float = 0
    legs: tuple[float, ...] = ()


class When(Struct, frozen=True):
    """When prices are judged. A snap, or a close at the last cut's instant, is no further cut."""

    now: int
    last_close_at: int
    is_cut: bool = True


class JumpFilter:
    def __init__(self, checks: Checks, *, of_rates: bool = False) -> None:
        limit = checks.fx_jump if of_rates else checks.price_jump
        self.is_on, self._of_rates = bool(limit), of_rates
        self._up, self._down = 1 + float(limit) + SLACK, 1 - float(limit) - SLACK
        self._cuts, self._switches = checks.jump_cuts, checks.switches
        self._limit = f"{(limit * 100).normalize():f}%"

    def is_far(self, offered: Any, lowest: Any, highest: Any) -> Any:
        """Of numbers, or of arrays. An action can leave a range of prices to be expected."""
        return self.is_on & ((offered < lowest * self._down) | (offered > highest * self._up))

    def _is_near(self, offered: float, other: float) -> bool:
        return offered > 0 and other > 0 and not self.is_far(offered, other, other)

    def judge(
        self,
        watch: JumpWatch,
        expected: tuple[float, float],
        offer: OfferedPrice | None,
        when: When,
        confirm: Confirmed | None,
    ) -> tuple[bool, JumpWatch]:
        """Whether `offer` is used, and what to remember. `expected` is the range of the last price used."""
        (lowest, last), calmed = expected, _without_suspect(watch, when.now, confirm)
        jump = calmed.jump
        if not offer:
            return False, calmed
        far = bool(self.is_far(offer.price, lowest, last))
        if offer.overridden or not self.is_on or (jump and self._is_back(jump, last, offer.price, far)):
            stays = jump and jump.used_in_adjustment and not jump.confirmed and self.is_on
            return True, replace(
                calmed, jump=replace(jump, needs_restatement=True, lasting=True) if jump and stays else None
            )
        if not far:
            return True, calmed

        persists = self._is_near(offer.price, watch.suspect)
        since = watch.suspect_asof if persists else offer.asof
        strikes = (watch.strikes if persists else 0) + when.is_cut
        agreed = self._is_near(offer.last_move, 1) or (persists and (watch.agreed or offer.asof != since))
        is_borne_out = agreed or not self._switches.waits_for_second_price
        has_waited = not self._cuts or (strikes > self._cuts and is_borne_out)
        new = Jump(last, offer.price, when.now, lasting=False)
        lasting = self._is_lasting(new, offer)
        if confirm and confirm.ts > calmed.spent_confirm and _covers(confirm, since, when, lasting):
            return True, JumpWatch(jump=replace(new, confirmed=True), spent_confirm=confirm.ts)
        if not (offer.official or has_waited):
            return False, JumpWatch(offer.price, strikes, since, agreed, jump, calmed.spent_confirm)
        if not self._switches.remembers_jumps:
            return True, CALM
        if jump and jump.is_in_doubt(when.last_close_at):  # it adds to one that nothing has explained
            before = last if jump.needs_restatement else last / jump.ratio
            is_used, is_owed = jump.used_in_adjustment, jump.needs_restatement
            new = replace(new, before=before, used_in_adjustment=is_used, needs_restatement=is_owed)
            lasting = lasting or jump.lasting
        return True, replace(calmed, jump=replace(new, lasting=lasting))

    def _is_lasting(self, jump: Jump, offer: OfferedPrice) -> bool:
        """Whether it looks like a mistake that later prices would only repeat."""
        if not (self._of_rates and self._switches.rates_never_split):
            return bool(whole_ratio(jump.ratio)) or (self._of_rates and jump.is_inverse)
        power = round(math.log10(jump.ratio))
        mistakes = [leg * leg for leg in offer.legs] + ([10.0**power] if power else [])
        return jump.is_inverse or any(abs(jump.ratio / ratio - 1) <= _NEAR for ratio in mistakes)

    def _is_back(self, jump: Jump, last: float, offered: float, far: bool) -> bool:
        if jump.confirmed or jump.needs_restatement:
            return False
        if far and self._is_near(offered, last / jump.ratio):  # the market may have moved meanwhile
            return True
        nearer = (offered * offered > jump.before * jump.after) == (jump.before > jump.after)
        return nearer and self._is_near(offered, jump.before) and (far or not jump.lasting)

    def after_action(
        self, watch: JumpWatch, adjust: Callable[[float], float], untaken: float, *, is_ex: bool
    ) -> JumpWatch:
        """An action moves the price from before a jump. If the member `is_ex`, that may explain the jump."""
        if not (jump := watch.jump) or jump.needs_restatement:
            return watch
        before, after = adjust(jump.before), jump.after if is_ex else adjust(jump.after)
        if min(before, after) <= 0 or (is_ex and not self.is_far(after, before * (1 - untaken), before)):
            return replace(watch, jump=None)
        return replace(watch, jump=replace(jump, before=before, after=after))

    def kept_out(self, name: str) -> str:
        return (
            f"a {'rate' if self._of_rates else 'price'} of {name} is kept out: it moved more than "
            f"{self._limit}"
        )


def _without_suspect(watch: JumpWatch, now: int, confirm: Confirmed | None) -> JumpWatch:
    """With a confirm applied to the jump that stood at its time, and what is old forgotten."""
    jump, spent = watch.jump, watch.spent_confirm
    if jump and confirm and not jump.confirmed and confirm.ts >= jump.at:
        jump, spent = replace(jump, confirmed=True), confirm.ts
    if jump and (jump.confirmed or not jump.lasting) and now - jump.at > REMEMBERED:
        jump = None
    return JumpWatch(jump=jump, spent_confirm=spent if now - spent <= REMEMBERED else 0)


def _covers(confirm: Confirmed, first_seen: int, when: When, lasting: bool) -> bool:
    """A confirm is for one jump: that which stood at its time, or else the first within its term and a day.

    One that looks like a split or a unit cannot be confirmed unseen.
    """
    if confirm.ts >= first_seen:
        return True
    return not lasting and first_seen <= confirm.ts + DAY and confirm.covers(first_seen, when.last_close_at)


@lru_cache(maxsize=64)
def jump_filter(checks: Checks) -> JumpFilter:
    """Of prices, for callers that would otherwise make one for each index."""
    return JumpFilter(checks)
