"""The chain of a rolling futures family's closes (Solactive 3.1):

    close(t) = close(t-1) * sum(weight * reference(t) / reference(t-1))

A contract's reference price is its TWAP, else its settlement price. The chain runs from the last published,
rounded close. Intraday levels put each contract's last price in place of reference(t).
"""

from collections.abc import Mapping
from datetime import date
from decimal import Decimal

from msgspec import Struct

from streamcalc.core.exact import ONE, ZERO
from streamcalc.core.futures.rolls import RollSchedule


class Position(Struct, frozen=True):
    """`done` of the roll's days have moved weight from `held` to `into`."""

    held: str
    into: str | None = None
    done: int = 0

    @classmethod
    def after(cls, held: str, into: str, done: int, roll_days: int) -> "Position":
        if done >= roll_days or into == held:
            return cls(into)
        return cls(held, into, done) if done else cls(held)

    @classmethod
    def scheduled(cls, rolls: RollSchedule, day: date) -> "Position":
        roll = rolls.roll(day)
        return cls.after(roll.out_of, roll.into, roll.days_done(day), len(roll.days))

    @property
    def newest(self) -> str:
        return self.into or self.held

    def weights(self, roll_days: int) -> dict[str, Decimal]:
        if not self.into:
            return {self.held: ONE}
        moved = Decimal(self.done) / roll_days
        return {self.held: 1 - moved, self.into: moved}


class Chain(Struct):
    base: date  # of the last published close
    references: dict[str, Decimal]  # of that date
    position: Position
    waiting: date | None = None  # a day whose close waits for a settlement price

    def growth(self, weights: Mapping[str, Decimal], prices: Mapping[str, Decimal]) -> Decimal:
        return sum((weight * prices[c] / self.references[c] for c, weight in weights.items()), ZERO)

    def rolled(self, rolls: RollSchedule, day: date) -> Position:
        """The position on `day`. A roll that was kept waiting still moves one day's weight at a time."""
        position, due, roll = self.position, Position.scheduled(rolls, day), rolls.roll(day)
        if due.newest == position.held:
            return position
        done = len(roll.days)  # a change of month that passes the roll by ends it at once
        if roll.out_of == position.held and position.held in self.references:
            done = min(position.done + 1, due.done or done)
        return Position.after(position.held, due.newest, done, len(roll.days))
