"""The chain of a rolling futures family's closes (Solactive 3.1):

    close(t) = close(t-1) * sum(weight * reference(t) / reference(t-1))

or, if it weights prices:

    close(t) = close(t-1) * sum(weight * reference(t)) / sum(weight * reference(t-1))

A contract's reference price is its TWAP, else its settlement price. The chain runs from the last published,
rounded close, unless it is unrounded. Intraday levels put each last price in place of reference(t).
"""

from collections.abc import Mapping
from datetime import date
from decimal import Decimal

from msgspec import Struct

from streamcalc.core.exact import ONE, ZERO
from streamcalc.core.futures.rolls import RollSchedule

CARRIED_PLACES = 20  # of an unrounded chain


class Position(Struct, frozen=True):
    """`done` of the roll's steps have moved weight from `held` to `into`."""

    held: str
    into: str | None = None
    done: int = 0

    @classmethod
    def after(cls, held: str, into: str, done: int, rolls: RollSchedule) -> "Position":
        if done > len(rolls.shared) or into == held:
            return cls(into)
        return cls(held, into, done) if done else cls(held)

    @classmethod
    def scheduled(cls, rolls: RollSchedule, day: date) -> "Position":
        roll = rolls.roll(day)
        return cls.after(roll.out_of, roll.into, roll.steps_done(day), rolls)

    @property
    def newest(self) -> str:
        return self.into or self.held

    def weights(self, rolls: RollSchedule) -> dict[str, Decimal]:
        if not self.into:
            return {self.held: ONE}
        # A definition may have shortened the roll since this position was taken.
        moved = rolls.shared[self.done - 1] if self.done <= len(rolls.shared) else ONE
        return {self.held: 1 - moved, self.into: moved}


class Chain(Struct):
    base: date  # of the last published close
    references: dict[str, Decimal]  # of that date
    position: Position
    waiting: date | None = None  # a day whose close waits for a settlement price
    unrounded: tuple[Decimal, ...] = ()  # each index's close of `base`, if the chain runs from those

    def divisors(self, weights: Mapping[str, Decimal], *, of_prices: bool) -> Mapping[str, Decimal]:
        """What each contract's weighted price is divided by. One with no reference price has none."""
        known = {c: self.references[c] for c in weights if c in self.references}
        if not of_prices:
            return known
        return dict.fromkeys(known, sum((weights[c] * price for c, price in known.items()), ZERO))

    def rolled(self, rolls: RollSchedule, day: date) -> Position:
        """The position on `day`. A roll that was kept waiting still moves one step a day."""
        position, due, roll = self.position, Position.scheduled(rolls, day), rolls.roll(day)
        if due.newest == position.held:
            return position
        done = len(rolls.shared) + 1  # a change of month that passes the roll by ends it at once
        if roll.out_of == position.held and position.held in self.references and not rolls.is_overdue(day):
            done = min(position.done + 1, due.done or done)
        return Position.after(position.held, due.newest, done, rolls)
