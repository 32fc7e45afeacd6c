"""A rolling futures family (Solactive 3.1):

    close(t) = close(t-1) * sum(weight * reference(t) / reference(t-1))

A contract's reference price is its TWAP, else its settlement price. The chain runs from the last published,
rounded close. Intraday levels put each contract's last price in place of reference(t).
"""

from collections.abc import Mapping
from datetime import date
from decimal import Decimal

import numpy as np
from msgspec import Struct

from streamcalc.core.cuts.cut_group import CutGroup, Market
from streamcalc.core.errors import InputError
from streamcalc.core.exact import ONE, ZERO, from_units, to_units
from streamcalc.core.futures.contract_prices import ContractPrices
from streamcalc.core.futures.rolls import RollSchedule
from streamcalc.core.instants import ONE_DAY
from streamcalc.core.limits import MAX_TRADES_A_DAY
from streamcalc.core.model.definitions import Catalog, Family
from streamcalc.core.model.events import Settlement, TimedEvent
from streamcalc.core.model.records import COVERAGE_PLACES, MAX_UNITS, Contracts


class Position(Struct, frozen=True):
    """`done` of the roll's days have moved weight from `held` to `into`."""

    held: str
    into: str | None = None
    done: int = 0


class Chain(Struct):
    base: date  # of the last published close
    references: dict[str, Decimal]  # of that date
    position: Position
    waiting: date | None = None  # a day whose close waits for a settlement price


class FuturesGroup(CutGroup):
    def __init__(self, families: dict[str, Family], market: Market) -> None:
        super().__init__(families, market)
        assert self.rules.futures
        [self.name], self._futures = families, self.rules.futures
        self.rolls = RollSchedule(self._futures, self.schedule.days(market.calendars, counting=True))
        self.prices = ContractPrices(self.rules, self._futures, market.prices)
        self.chain = Chain(self.last_day, dict(self.rules.start.prices), self._scheduled(self.last_day))

    def launch(self, catalog: Catalog) -> None:
        choices = [self.weights_of(self._scheduled(day)).keys() for day in (self.last_day, self.day)]
        if not any(needed <= self.chain.references.keys() for needed in choices):
            missing = ", ".join(sorted(choices[0] - self.chain.references.keys()))
            raise InputError(
                f"{self.name}.toml: start.prices: needs {missing}, which is held on {self.last_day}"
            )

    def join(self, now: int) -> None:
        """Nor is a day whose window has begun, since nobody was keeping its trades."""
        super().join(now)
        if now >= self.prices.window(self.day)[0]:
            self._skip_to(self.closes_at)

    def _scheduled(self, day: date) -> Position:
        roll = self.rolls.roll(day)
        return self._moved(roll.out_of, roll.into, roll.days_done(day))

    def _moved(self, held: str, into: str, done: int) -> Position:
        if done >= self._futures.roll_days or into == held:
            return Position(into)
        return Position(held, into, done) if done else Position(held)

    def weights_of(self, position: Position) -> dict[str, Decimal]:
        if not position.into:
            return {position.held: ONE}
        moved = Decimal(position.done) / self._futures.roll_days
        return {position.held: 1 - moved, position.into: moved}

    @property
    def weights(self) -> dict[str, Decimal]:
        return self.weights_of(self.chain.position)

    @property
    def finished(self) -> date:
        return (self.chain.waiting or self.day) - ONE_DAY

    def holders(self, symbol: str) -> list[str]:
        return [self.name] if symbol in self.weights else []

    def _open(self, now: int) -> list[int]:
        if day := self.chain.waiting:
            missing = ", ".join(c for c in self.weights if not self.prices.reference(c, day))
            cause = f"{missing} had no TWAP and no settlement price" if missing else "the family was held"
            self.notice(self.name, now, "disrupted", f"there is no close for {day}: {cause}", day)
            self.chain.waiting = None
        self._roll(now)
        self.prices.forget_before(self.chain.base, self.day)
        return [len(self.weights)] * len(self.series)

    def base_reference(self, contract: str) -> Decimal | None:
        return self.chain.references.get(contract) or self.prices.reference(contract, self.chain.base)

    def due_position(self) -> Position | None:
        """For the day that is next to open. None if the roll must wait for want of a reference price."""
        position, due = self.chain.position, self._scheduled(self.day)
        into = due.into or due.held
        if into == position.held:
            return position
        if not self.base_reference(into):
            return None
        done = self._futures.roll_days  # a change of month that passes the roll by ends it at once
        if self.rolls.roll(self.day).out_of == position.held and position.held in self.chain.references:
            done = min(position.done + 1, due.done or done)
        return self._moved(position.held, into, done)

    def _roll(self, now: int) -> None:
        chain = self.chain
        if position := self.due_position():
            chain.position = position
            chain.references |= {c: price for c in self.weights if (price := self.base_reference(c))}
        else:
            due = self._scheduled(self.day)
            into = due.into or due.held
            reason = f"the roll into {into} waits a day: it has no reference price for {chain.base}"
            self.notice(self.name, now, "disrupted", reason)

    def _levels(self, prices: Mapping[str, Decimal]) -> list[int]:
        growth = sum(
            (weight * prices[c] / self.chain.references[c] for c, weight in self.weights.items()), ZERO
        )
        places = self.rules.decimals
        previous = [from_units(units, places) for units in self.previous_closes.tolist()]
        return [min(to_units(close * growth, places), MAX_UNITS) for close in previous]

    def _contracts(self, day: date) -> Contracts:
        roll, weights = self.rolls.roll(day), self.weights
        shown = dict.fromkeys((*weights, roll.out_of, roll.into))
        twaps = {contract: twap for contract in shown if (twap := self.prices.twap(contract, day))}
        implied = self._levels(twaps) if weights.keys() <= twaps.keys() else None
        return Contracts(twaps, weights, implied, {c: self.chain.references[c] for c in weights})

    def _fit(self, now: int) -> bool:
        """Whether a level can be made."""
        if missing := sorted(self.weights.keys() - self.chain.references.keys()):
            self.fail(self.name, now, f"{missing[0]} has no reference price for {self.chain.base}")
        elif crowded := [contract for contract in self.weights if self.prices.overflowed(contract, self.day)]:
            self.fail(self.name, now, f"{crowded[0]} has more than {MAX_TRADES_A_DAY:,} trades today")
        else:
            self.fail(self.name, now, None)
        return self.name not in self.faults

    def _cut(self, now: int) -> None:
        if not self._fit(now):
            return
        used = {
            contract: self.prices.checked(contract, self.chain.references[contract], self.last_day)
            for contract in self.weights
        }
        worth = {c: weight * used[c].price / self.chain.references[c] for c, weight in self.weights.items()}
        fresh = sum((worth[c] for c in worth if used[c].asof > self.last_close_at), ZERO) / sum(
            worth.values()
        )
        doubt = next((self.prices.doubt(contract) for contract in used if used[contract].strikes), None)
        self._publish(now, self._levels({c: last.price for c, last in used.items()}), fresh, doubt)

    def _publish(
        self, ts: int, units: list[int], coverage: Decimal, doubt: str | None, closing: date | None = None
    ) -> None:
        reasons = dict.fromkeys(range(len(units)), doubt) if doubt else {}
        covered = np.full(len(units), to_units(coverage, COVERAGE_PLACES))
        contracts = self._contracts(closing or self.day)
        self.publish(ts, np.array(units), covered, reasons, closing=closing, contracts=contracts)

    def _close(self, now: int) -> None:
        self.prices.strike_twaps(self.day)
        if self._fit(now) and not self.is_held(self.name):
            self.chain.waiting = self.day
            self._try_close(now)

    def settled(self, timed: TimedEvent, settlement: Settlement) -> None:
        if self._futures.is_contract(settlement.symbol):
            self.prices.settle(settlement, timed.ts)
            if settlement.date == self.chain.waiting:
                self._try_close(max(timed.ts, self.last_close_at))

    def _try_close(self, ts: int) -> None:
        day = self.chain.waiting
        if not day or self.is_held(self.name):
            return
        found = {
            contract: price for contract in self.weights if (price := self.prices.reference(contract, day))
        }
        if len(found) == len(self.weights):
            self._publish(ts, self._levels(found), ONE, None, closing=day)
            self.chain = Chain(day, found, self.chain.position)
