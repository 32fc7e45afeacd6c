"""The day of a rolling futures family: the roll, its cuts, and a close that may have to wait."""

from collections.abc import Iterable, Mapping, Sequence
from copy import deepcopy
from datetime import date
from decimal import Decimal

import numpy as np

from streamcalc.core.errors import InputError
from streamcalc.core.exact import ONE, ZERO, from_units, rounded, to_units
from streamcalc.core.futures.chain import CARRIED_PLACES, Chain, Position
from streamcalc.core.futures.checks import FuturesChecks
from streamcalc.core.futures.contract_prices import ContractPrices
from streamcalc.core.futures.late_settlements import LateSettlements
from streamcalc.core.futures.reference_doubts import LastClose, ReferenceDoubt
from streamcalc.core.futures.references import References, ReferenceState
from streamcalc.core.futures.rolls import RollSchedule
from streamcalc.core.futures.saved import SavedContracts, SavedFutures
from streamcalc.core.futures.twap_checks import TwapChecks
from streamcalc.core.futures.view import FuturesView
from streamcalc.core.groups.compositions import ContractWeight
from streamcalc.core.groups.cut_group import CutGroup
from streamcalc.core.groups.doubts import guessed_days, shut_day_reason, with_doubts
from streamcalc.core.groups.readings import ContractsClose
from streamcalc.core.instants import NEVER
from streamcalc.core.limits import MAX_TRADES_A_DAY
from streamcalc.core.market.jump_filter import CALM
from streamcalc.core.market.market import Market
from streamcalc.core.model.catalog import Catalog
from streamcalc.core.model.definitions import Family
from streamcalc.core.model.events import Settlement, TimedEvent
from streamcalc.core.model.members import Packed, Security, ones, pack
from streamcalc.core.model.records import (
    COVERAGE_PLACES,
    MAX_UNITS,
    ClosedBasket,
    ClosedBaskets,
    Contracts,
    Doubt,
    Output,
    Struck,
    Subject,
    Verdict,
)
from streamcalc.core.model.ticks import Ticks


def _at_par(source: str, target: str) -> Decimal:
    """A futures index takes only its contracts' returns, so nothing is converted."""
    return ONE


class FuturesGroup(CutGroup[SavedFutures]):
    reads_every_trade = True
    why_no_rebalance = "a futures family has no members to rebalance"

    def __init__(self, families: dict[str, Family], market: Market, out: list[Output]) -> None:
        super().__init__(families, market, out)
        assert self.rules.futures
        [self.name], self._futures = families, self.rules.futures
        self.rolls = RollSchedule(
            self._futures, self.schedule.days(market.calendars, counting=True), self.rules.checks.switches
        )
        self.prices = ContractPrices(self.rules, self._futures, market.prices, self.timetable)
        self._checks = FuturesChecks(
            self.rules.checks, self.timetable, self.prices, market.prices, market.feeds
        )
        self._twap_checks = TwapChecks(self.rules.checks, self.timetable, self.prices, market)
        self._references = References(
            self.name, self._futures, self._checks, self._twap_checks, self.publication
        )
        self._late = LateSettlements(self.name, self.publication.late)
        self.chain = Chain(
            self.timetable.last_day, dict(self.rules.start.prices), self._scheduled(self.timetable.last_day)
        )
        self.chain.unrounded = self._carried(index.level for index in self.rules.index)
        self._is_still = False  # the last cut changed nothing
        # A late settlement can strike a close in the same step as the next open, before anyone has read it.
        self.before_the_open: ContractsClose | None = None

    def start(self, catalog: Catalog) -> None:
        choices = [
            self.weights_of(self._scheduled(day)).keys()
            for day in (self.timetable.last_day, self.timetable.day)
        ]
        if not any(needed <= self.chain.references.keys() for needed in choices):
            missing = ", ".join(sorted(choices[0] - self.chain.references.keys()))
            raise InputError(
                f"{self.name}.toml: start.prices: needs {missing}, which is held on {self.timetable.last_day}"
            )

    def join(self, now: int) -> None:
        """Also skips today if its TWAP window has begun, since nobody was keeping its trades."""
        super().join(now)
        if (window := self.prices.window(self.timetable.day)) and now >= window[0]:
            self.timetable.skip_to(self.timetable.closes_at)

    def _scheduled(self, day: date) -> Position:
        return Position.scheduled(self.rolls, day)

    def weights_of(self, position: Position) -> dict[str, Decimal]:
        return position.weights(self.rolls)

    @property
    def weights(self) -> dict[str, Decimal]:
        return self.weights_of(self.chain.position)

    def save(self) -> SavedFutures:
        references = None if self._references.state == ReferenceState() else self._references.state
        saved = SavedContracts(
            self.publication.saved(self.name), self.chain, self.prices.saved(), references, self._late.relied
        )
        return SavedFutures(self.timetable.saved(), {self.name: saved})

    def _restore(self, saved: SavedFutures) -> None:
        self.chain = deepcopy(saved.families[self.name].chain)
        self.prices.restore(saved.families[self.name].prices)
        self._references.state = deepcopy(saved.families[self.name].references) or ReferenceState()
        self._late.relied = deepcopy(saved.families[self.name].relied)

    def view(self) -> FuturesView:
        return FuturesView(self)

    def take_ticks(self, ticks: Ticks) -> None:
        self.prices.add(ticks)

    def handle(self, timed: TimedEvent) -> None:
        if isinstance(timed.event, Settlement):
            self._settled(timed, timed.event)

    def contracts_at_close(self) -> ContractsClose:
        """The contracts of the last close, and of the next open. It is right only until that open's roll."""
        closing, opening = (
            [
                ContractWeight(c, self.base_reference(c), weight)
                for c, weight in self.weights_of(position).items()
            ]
            for position in (self.chain.position, self.due_position() or self.chain.position)
        )
        return ContractsClose(self.name, self.chain.base, self.timetable.day, closing, opening)

    def holders(self, symbol: str) -> list[str]:
        return [self.name] if symbol in self.weights else []

    def concerned(self, symbol: str) -> list[str]:
        return [self.name] if self._futures.is_contract(symbol) else []

    def _open(self, now: int) -> list[int]:
        self.before_the_open = self.contracts_at_close()
        if day := self.chain.waiting:
            missing = ", ".join(c for c in self.weights if not self.prices.reference(c, day))
            lacked = "no TWAP and no settlement price" if self._futures.twap else "no settlement price"
            cause = f"{missing} had {lacked}" if missing else "the family was held"
            self.publication.notice(self.name, now, "no_close", f"there is no close for {day}: {cause}", day)
            self._rely_on([c for c in self.weights if not self.prices.reference(c, day)], day)
            self.publication.missing_closes.add(self.name, [day])
            self.chain.waiting = None
        if shut := self.prices.hand_over_shut_days():
            self.publication.notice(
                self.name, now, "shut_day", shut_day_reason(shut, self.schedule.calendar_names)
            )
        for reason in guessed_days(self.timetable, self.rules.checks.switches):
            self.publication.notice(self.name, now, "calendar_end", reason)
        closing = self.weights
        self._roll(now)
        self._references.open(self.chain, closing, self.weights)
        self.prices.forget_before(self.chain.base, self.timetable.day)
        return [len(self.weights)] * len(self.series)

    def base_reference(self, contract: str) -> Decimal | None:
        return self.chain.references.get(contract) or self.prices.reference(contract, self.chain.base)

    def due_position(self) -> Position | None:
        """The position of the next day to open, or None if the roll must wait for a reference price."""
        position = self.chain.rolled(self.rolls, self.timetable.day)
        into = self._scheduled(self.timetable.day).newest
        return position if into == self.chain.position.held or self.base_reference(into) else None

    def _roll(self, now: int) -> None:
        chain = self.chain
        self._rely_on([self._scheduled(self.timetable.day).newest], chain.base)
        if position := self.due_position():
            chain.position = position
            chain.references |= {c: price for c in self.weights if (price := self.base_reference(c))}
        else:
            into = self._scheduled(self.timetable.day).newest
            reason = f"the roll into {into} waits a day: it has no reference price for {chain.base}"
            self.publication.notice(self.name, now, "roll_waits", reason)

    def _rely_on(self, contracts: Iterable[str], day: date) -> None:
        """From now on, another settlement price for these would come too late."""
        prices = self.prices
        for c in contracts if day > self.timetable.start else ():
            if not prices.twap(c, day):
                self._late.rely_on(c, day, prices.reference(c, day), prices.settled_at(c, day))

    @property
    def divisors(self) -> Mapping[str, Decimal]:
        return self.chain.divisors(self.weights, of_prices=self._futures.weighting == "prices")

    @property
    def chained_from(self) -> Sequence[Decimal]:
        """Each index's last close, as the chain takes it."""
        if self._futures.chain == "unrounded" and self.chain.unrounded:
            return self.chain.unrounded
        return [from_units(units, self.rules.decimals) for units in self.publication.previous_closes.tolist()]

    def _carried(self, levels: Iterable[Decimal]) -> tuple[Decimal, ...]:
        is_carried = self._futures.chain == "unrounded"
        return tuple(rounded(level, CARRIED_PLACES) for level in levels if is_carried)

    def _worth(self, prices: Mapping[str, Decimal]) -> dict[str, Decimal]:
        """Of each contract at these prices, as a part of the last close."""
        divisors = self.divisors
        return {c: weight * prices[c] / divisors[c] for c, weight in self.weights.items()}

    def exact_levels(self, prices: Mapping[str, Decimal]) -> Sequence[Decimal]:
        growth = sum(self._worth(prices).values(), ZERO)
        levels = [close * growth for close in self.chained_from]
        return self._carried(levels) or levels

    def _levels(self, prices: Mapping[str, Decimal]) -> list[int]:
        return [min(to_units(level, self.rules.decimals), MAX_UNITS) for level in self.exact_levels(prices)]

    def _contracts(self, day: date) -> Contracts:
        roll, weights = self.rolls.roll(day), self.weights
        shown = dict.fromkeys((*weights, roll.out_of, roll.into))
        twaps = {contract: twap for contract in shown if (twap := self.prices.twap(contract, day))}
        implied = self._levels(twaps) if weights.keys() <= twaps.keys() else None
        return Contracts(
            twaps, weights, implied, {c: self.chain.references[c] for c in weights}, self.chained_from
        )

    def _fit(self, now: int) -> bool:
        """Whether a level can be made."""
        if missing := sorted(self.weights.keys() - self.chain.references.keys()):
            self.publication.fail(
                self.name, now, f"{missing[0]} has no reference price for {self.chain.base}"
            )
        elif crowded := [
            contract for contract in self.weights if self.prices.overflowed(contract, self.timetable.day)
        ]:
            self.publication.fail(
                self.name, now, f"{crowded[0]} has more than {MAX_TRADES_A_DAY:,} trades today"
            )
        else:
            self.publication.fail(self.name, now, None)
        return self.name not in self.publication.faults

    def quiet_before(self, now: int) -> int:
        return NEVER if self._is_still else now

    def _cut(self, now: int) -> None:
        self._is_still = False
        if not self._fit(now):
            return
        weights, references, timetable = self.weights, self.chain.references, self.timetable
        before = {contract: self.prices.used(contract) for contract in weights}
        used = {contract: self.prices.checked(contract, references[contract], now) for contract in weights}
        for contract, last in used.items():
            if last.watch.jump and last.watch.is_new_since(was.watch if (was := before[contract]) else CALM):
                self.publication.notice(self.name, now, "price_jump", last.watch.jump.described(contract))
        self._is_still = used == before and not any(last.watch.suspect for last in used.values())
        prices = {contract: last.price for contract, last in used.items()}
        worth = self._worth(prices)
        fresh = sum((worth[c] for c in worth if used[c].asof > timetable.last_close_at), ZERO) / sum(
            worth.values()
        )
        unheard = [*self._checks.lost_prices(used, now), *self._checks.unheard(weights, now)]
        doubts = [*unheard, *self._checks.jumps(self._worth(references), used)]
        doubts += [lost for c in weights for lost in self._twap_checks.lost(c, timetable.day, now)]
        self._references.weigh(now)
        self._publish(now, self._levels(prices), ZERO if unheard else fresh, doubts)

    def _publish(
        self,
        ts: int,
        units: list[int],
        coverage: Decimal,
        doubts: list[ReferenceDoubt],
        closing: date | None = None,
    ) -> None:
        covered, rows, checks = to_units(coverage, COVERAGE_PLACES), range(len(units)), self.rules.checks
        firm = covered >= checks.firm_from and not doubts
        if not (firm or doubts) and checks.switches.explains_low_coverage:
            text = f"waiting for a price of {' and '.join(self.weights)}"
            doubts = [ReferenceDoubt("coverage", next(iter(self.weights)), text)]
        told = [
            Doubt(each.cause, dict.fromkeys(rows, text), subjects={text: Subject(each.contract)})
            for text, each in {each.text: each for each in doubts}.items()
        ]
        verdict = with_doubts(Verdict(np.full(len(units), covered), np.full(len(units), firm)), told)
        contracts = self._contracts(closing or self.timetable.day)
        self.publication.levels(ts, np.array(units), verdict, closing=closing, contracts=contracts)

    def _close(self, now: int) -> None:
        day = self.timetable.day
        self.prices.strike_twaps(day)
        self._references.strike(day, dict.fromkeys((*self.weights, self._position_after(day).newest)), now)
        if self._fit(now) and not self.publication.is_held(self.name):
            self.chain.waiting = day
            self._try_close(now)
        else:
            self.publication.missing_closes.add(self.name, [day])

    def _settled(self, timed: TimedEvent, settlement: Settlement) -> None:
        if self._futures.is_contract(settlement.symbol):
            used = self.prices.reference(settlement.symbol, settlement.date)
            self.prices.settle(settlement, timed.ts)
            self._references.settled(settlement)
            self._late.take(settlement, timed.ts)
            was_struck = (
                settlement.date == self.chain.base > self.timetable.start
                and settlement.symbol in self.chain.references
            )
            if was_struck and used and used != self.prices.reference(settlement.symbol, settlement.date):
                reason = (
                    f"the settlement price of {settlement.symbol} changed after the close of "
                    f"{settlement.date}"
                )
                self.publication.notice(
                    self.name, timed.at, "late_close", f"{reason}; a restatement can put that right"
                )
            if settlement.date == self.chain.waiting:
                self._try_close(max(timed.ts, self.timetable.last_close_at))

    def _try_close(self, ts: int) -> None:
        day = self.chain.waiting
        if not day or self.publication.is_held(self.name):
            return
        self._references.replace_doubted_twaps(day)
        found = {
            contract: price for contract in self.weights if (price := self.prices.reference(contract, day))
        }
        if len(found) == len(self.weights):
            closed = self._as_closed(found)
            units, coming = self._levels(found), self.weights_of(self._position_after(day))
            carried = self._carried(self.exact_levels(found))
            exact = self.publication.previous_closes * float(sum(self._worth(found).values(), ZERO))
            pairs = zip(units, exact.tolist(), strict=True)
            rounding = [unit / each if each and not carried else 1 for unit, each in pairs]
            close = LastClose(ts, self.weights, rounding=rounding)
            self._publish(ts, units, ONE, self._references.judge_close(self.chain, day, close, coming), day)
            if not self.publication.is_held(self.name):
                self.publication.emit(Struck(ts, day, lambda: [closed]))
            self._rely_on(found, day)
            self.chain = Chain(day, found, self.chain.position, unrounded=carried)

    def securities(self, contracts: Iterable[str], currency: str) -> list[Security]:
        return [Security(c, self.schedule.calendar_names[0], currency, "") for c in contracts]

    def shares(self, contracts: Iterable[str], close: Decimal) -> Packed:
        """The points that one unit of each contract's price is worth, in an index that had that close."""
        weights, divisors = self.weights, self.divisors
        return pack(close * weights[c] / divisors[c] for c in contracts)

    def _as_closed(self, references: Mapping[str, Decimal]) -> ClosedBaskets:
        prices = pack(references.values()), pack(self.chain.references[c] for c in references)
        factors = (ones(len(references)),) * 2
        baskets = [
            ClosedBasket(*prices, self.shares(references, close), *factors, ONE, {})
            for close in self.chained_from
        ]
        securities = self.securities(references, self.rules.index[0].currency)
        return ClosedBaskets(self.name, self.rules, securities, baskets, _at_par, _at_par)

    def _position_after(self, day: date) -> Position:
        return self.chain.rolled(self.rolls, self.timetable.days.shift(day, 1))
