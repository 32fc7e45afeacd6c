"""The doubts of a futures family. It has one or two contracts, so they need no arrays."""

from collections.abc import Iterable, Iterator, Mapping
from datetime import date
from decimal import Decimal

import numpy as np
from msgspec import Struct

from streamcalc.core.futures.contract_prices import ContractPrices, Last
from streamcalc.core.groups.doubts import (
    WEIGHT_SLACK,
)
from streamcalc.core.instants import SECOND
from streamcalc.core.market.jump_filter import JumpWatch, When, figure
from streamcalc.core.market.last_prices import LastPrices
from streamcalc.core.market.lost_input import Feeds, LivePrices
from streamcalc.core.model.definitions import Checks
from streamcalc.core.model.records import DoubtCause
from streamcalc.core.model.ticks import NO_TICKS, TRADE
from streamcalc.core.ordering.timetable import Timetable

Found = Iterator[tuple[DoubtCause, str]]


class FuturesChecks(Struct, frozen=True):
    checks: Checks
    timetable: Timetable
    contracts: ContractPrices
    prices: LastPrices
    feeds: Feeds

    def _is_material(self, weight: Decimal, factor: float) -> bool:
        return float(weight) * abs(factor - 1) >= float(self.checks.material) - WEIGHT_SLACK

    def jumps(self, weights: Mapping[str, Decimal], used: Mapping[str, Last]) -> Found:
        kept_out = (
            c
            for c, last in used.items()
            if last.watch.suspect and self._is_material(weights[c], last.watch.suspect / float(last.price))
        )
        if contract := next(kept_out, None):
            yield "price_jump", self.contracts.filter.kept_out(contract)
        for contract, last in used.items() if self.checks.material else ():
            jump = last.watch.jump
            if (
                jump
                and jump.is_in_doubt(self.timetable.last_close_at)
                and self._is_material(weights[contract], jump.ratio)
            ):
                yield "price_jump", jump.described(contract)

    def unheard(self, contracts: Mapping[str, Decimal], now: int) -> Found:
        """A contract whose trades bear a wrong time; or all of them silent, counted from the first cut."""
        heard = {contract: self.contracts.heard(contract) for contract in contracts}
        for contract, ts in heard.items():
            mistimed = self.prices.mistimed.get(contract)
            if mistimed and mistimed.matters(now, self.timetable.last_close_at) and mistimed.is_after(ts):
                yield "clock", mistimed.described(contract)
        limit = (self.checks.silence_seconds or 0) * SECOND
        if limit and max(*heard.values(), self.timetable.opens_at) <= now - limit:
            yield "silence", f"{' and '.join(contracts)} {'is' if len(contracts) == 1 else 'are'} silent"

    def lost_prices(self, used: Mapping[str, Last], now: int) -> Found:
        """A gap within the family's hours, after which a contract has had no price."""
        if not self.feeds:
            return
        slots, zeros = self.prices.symbols.member_slots(list(used)), np.zeros(len(used), np.int64)
        heard = np.array([max(last.asof, self.contracts.heard(contract)) for contract, last in used.items()])
        prices = LivePrices(slots, TRADE, heard, zeros, zeros, [self.timetable.was_cutting])
        losses, loss_of = self.feeds.lost_prices(prices, now)
        for contract, n in zip(used, loss_of.tolist(), strict=True):
            if n >= 0:
                gap = losses[n].described(self.timetable.schedule.timezone)
                yield "lost_input", f"the price of {contract} may be lost: {gap}"

    def lost_trades(self, contracts: Iterable[str], day: date, now: int) -> Found:
        """No later price can make up for trades that a TWAP has missed."""
        window = self.contracts.window(day)
        for contract in contracts if self.feeds and now >= window[0] else ():
            if loss := self.feeds.lost_trades(contract, self.contracts.heard(contract), window, now):
                gap = loss.described(self.timetable.schedule.timezone)
                yield "lost_input", f"the TWAP of {contract} may lack trades: {gap}"

    def reference_jump(self, contract: str, weight: Decimal, watch: JumpWatch, when: When) -> Found:
        jump = watch.jump
        if (
            jump
            and self.checks.material
            and jump.is_in_doubt(when.last_close_at)
            and self._is_material(weight, jump.ratio)
        ):
            yield "price_jump", jump.described(f"the reference price of {contract}")

    def wild_trades(self, contract: str, weight: Decimal, day: date) -> Found:
        """A TWAP takes every regular trade, however far it is from the rest."""
        rule, of_day = self.contracts.filter, self.contracts.twap_trades.get((contract, day))
        trades = of_day.counted(*self.contracts.window(day)) if of_day and self.checks.material else NO_TICKS
        if not len(trades):
            return
        middle, confirm = float(np.median(trades.low)), self.prices.confirms.get(contract)
        wild = rule.is_far(trades.low, middle, middle) & (trades.ts > (confirm.ts if confirm else 0))
        if (used := self.contracts.used(contract)) and (jump := used.watch.jump) and jump.confirmed:
            wild &= rule.is_far(trades.low, jump.after, jump.after)
        rest = float(trades.low[~wild].mean()) if not wild.all() else middle
        if wild.any() and (wild.all() or self._is_material(weight, rest / float(trades.low.mean()))):
            yield (
                "price_jump",
                f"the TWAP of {contract} has a trade at {figure(trades.low[wild][0])}, far from the rest",
            )
