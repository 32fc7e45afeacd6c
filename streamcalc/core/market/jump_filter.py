"""The rule for a price or a rate that jumps. It is the same for members, futures contracts and FX.

A tick that is too far from the last price used is kept out for some cuts, and until a second price agrees
with it. An official close is used at once. Either is then remembered as a jump, until the price comes back,
an action explains it, or an operator confirms or overrides it.
"""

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
_NEAR = 0.03 + SLACK  # to a whole ratio
_REMEMBERED = 5 * DAY  # over a long weekend, a price that comes back is still no new jump
_UNITS = (100, 1000)


def whole_ratio(ratio: float) -> int:
    """n, if `ratio` is near n or 1/n for a whole n of 2 or more. Otherwise 0."""
    n = round(max(ratio, 1 / ratio))
    return n if n >= 2 and abs((ratio / n if ratio > 1 else ratio * n) - 1) <= _NEAR else 0


def figure(number: float) -> str:
    return f"{Decimal(f'{number:.10g}'):f}"


class Jump(Struct, frozen=True, array_like=True):
    """One that was used, at the cut `at`. A `lasting` one stays in doubt past that day's close."""

    before: float
    after: float
    at: int
    lasting: bool
    confirmed: bool = False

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
        if is_rate and self.is_inverse:
            return f"{text}, which looks upside down"
        if any(abs(n / unit - 1) <= 0.25 for unit in _UNITS):
            return f"{text}, which looks like a change of unit"
        if n and not is_rate:
            split = f"a split of {n} for 1" if self.ratio < 1 else f"a reverse split of 1 for {n}"
            return f"{text}, which looks like {split}"
        return text


class Watch(Struct, frozen=True, array_like=True):
    """What the filter remembers of one price."""

    suspect: float = 0  # a price that is being kept out
    strikes: int = 0  # for how many cuts
    suspect_asof: int = 0
    agreed: bool = False  # whether a second price has borne it out
    jump: Jump | None = None
    spent_confirm: int = 0  # the time of a confirm that has had its effect

    def is_new_since(self, before: "Watch") -> bool:
        """Whether a jump has been used since then."""
        return self.jump is not None and (before.jump is None or before.jump.at != self.jump.at)


CALM = Watch()


class Offer(Struct, frozen=True):
    """A new price. `last_move` is its ratio to the tick before it, if that too is new."""

    price: float
    asof: int
    official: bool = False
    overridden: bool = False
    last_move: float = 0


class JumpFilter:
    def __init__(self, checks: Checks, *, of_rates: bool = False) -> None:
        limit = checks.fx_jump if of_rates else checks.price_jump
        self.is_on, self._of_rates = bool(limit), of_rates
        self._up, self._down = 1 + float(limit) + SLACK, 1 - float(limit) - SLACK
        self._cuts, self._first_edition = checks.jump_cuts, checks.edition == 1
        self._limit = f"{(limit * 100).normalize():f}%"

    def is_far(self, offered: Any, lowest: Any, highest: Any) -> Any:
        """Of numbers, or of arrays. An action can leave a range of prices to be expected."""
        return self.is_on & ((offered < lowest * self._down) | (offered > highest * self._up))

    def _is_near(self, offered: float, other: float) -> bool:
        return other > 0 and not self.is_far(offered, other, other)

    def judge(
        self,
        watch: Watch,
        expected: tuple[float, float],
        offer: Offer | None,
        now: int,
        confirm: Confirmed | None,
        *,
        is_cut: bool = True,
    ) -> tuple[bool, Watch]:
        """Whether `offer` is used, and what to remember. `expected` is the range of the last price used."""
        jump, spent, (lowest, last) = watch.jump, watch.spent_confirm, expected
        if confirm and confirm.ts <= spent:
            confirm = None
        if jump and confirm and not jump.confirmed and confirm.ts >= jump.at:
            jump, spent, confirm = replace(jump, confirmed=True), confirm.ts, None
        if jump and not (jump.lasting and not jump.confirmed) and now - jump.at > _REMEMBERED:
            jump = None
        if now - spent > _REMEMBERED:  # by then it covers nothing new
            spent = 0
        if not offer:
            return False, Watch(jump=jump, spent_confirm=spent)
        far = bool(self.is_far(offer.price, lowest, last))
        if offer.overridden or not self.is_on or (jump and self._is_back(jump, last, offer.price, far)):
            return True, Watch(spent_confirm=spent)
        if not far:
            return True, Watch(jump=jump, spent_confirm=spent)

        persists = self._is_near(offer.price, watch.suspect)
        since = watch.suspect_asof if persists else offer.asof
        confirmed = confirm is not None and _covers(confirm, since)
        strikes = (watch.strikes if persists else 0) + is_cut
        agreed = (
            self._first_edition
            or not self._cuts
            or (offer.last_move > 0 and self._is_near(offer.last_move, 1))
        )
        agreed = agreed or (persists and (watch.agreed or offer.asof != since))
        if not (offer.official or confirmed or (agreed and (strikes > self._cuts or not self._cuts))):
            return False, Watch(offer.price, strikes, since, agreed, jump, spent)
        if self._first_edition:
            return True, CALM
        new = Jump(last, offer.price, now, lasting=False, confirmed=confirmed)
        lasting = bool(whole_ratio(new.ratio)) or (self._of_rates and new.is_inverse)
        if jump and jump.lasting and not jump.confirmed:  # the first is still unexplained
            new, lasting = replace(new, before=last / jump.ratio), True
        return True, Watch(
            jump=replace(new, lasting=lasting), spent_confirm=confirm.ts if confirm and confirmed else spent
        )

    def _is_back(self, jump: Jump, last: float, offered: float, far: bool) -> bool:
        if jump.confirmed:
            return False
        if far and self._is_near(offered, last / jump.ratio):  # the market may have moved meanwhile
            return True
        nearer = (offered * offered > jump.before * jump.after) == (jump.before > jump.after)
        return nearer and self._is_near(offered, jump.before) and (far or not jump.lasting)

    def after_action(
        self, watch: Watch, adjust: Callable[[float], float], untaken: float, *, is_ex: bool
    ) -> Watch:
        """An action moves the price from before a jump. If the member `is_ex`, that may explain the jump."""
        if not (jump := watch.jump):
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


def _covers(confirm: Confirmed, first_seen: int) -> bool:
    """A confirm is for one jump: that which stood at its time, or else the first in the day that follows."""
    return first_seen <= min(confirm.until or confirm.ts + DAY, confirm.ts + DAY)


@lru_cache(maxsize=64)
def jump_filter(checks: Checks) -> JumpFilter:
    """Of prices, for callers that would otherwise make one for each index."""
    return JumpFilter(checks)
