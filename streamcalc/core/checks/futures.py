"""The doubts of a futures family. It has one or two contracts, so they need no arrays."""

from collections.abc import Iterator, Mapping
from datetime import date
from decimal import Decimal

import numpy as np
from msgspec import Struct

from streamcalc.core.checks.shape import WEIGHT_SLACK
from streamcalc.core.futures.contract_prices import ContractPrices, Last
from streamcalc.core.instants import SECOND
from streamcalc.core.market.jump_filter import Jump, figure
from streamcalc.core.market.last_prices import LastPrices
from streamcalc.core.model.definitions import Checks
from streamcalc.core.model.records import DoubtCause
from streamcalc.core.ordering.timetable import Timetable

Found = Iterator[tuple[DoubtCause, str]]


class FuturesChecks(Struct, frozen=True):
    checks: Checks
    timetable: Timetable
    contracts: ContractPrices
    prices: LastPrices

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

    def references(
        self,
        day: date,
        weights: Mapping[str, Decimal],
        new: Mapping[str, Decimal],
        old: Mapping[str, Decimal],
    ) -> Found:
        """A TWAP takes every regular trade, however wild, and a settlement price is used at once."""
        rule = self.contracts.filter
        for contract, weight in weights.items() if self.checks.material else ():
            price, before = float(new[contract]), float(old[contract])
            confirmed, used = self.prices.confirms.get(contract), self.contracts.used(contract)
            if (
                confirmed
                and confirmed.ts > self.timetable.hours(self.timetable.days.shift(day, -1)).closes_at
            ):
                continue
            jump, trades = used.watch.jump if used else None, self.contracts.twap_trades.get((contract, day))
            in_window = trades.counted(*self.contracts.window(day)).low if trades else np.zeros(0)
            middle = float(np.median(in_window)) if len(in_window) else price
            wild = rule.is_far(in_window, middle, middle)
            if rule.is_far(price, before, before) and self._is_material(weight, price / before):
                yield (
                    "price_jump",
                    Jump(before, price, 0, lasting=False).described(f"the reference price of {contract}"),
                )
            elif (
                wild.any()
                and not wild.all()
                and self._is_material(weight, float(in_window[~wild].mean()) / price)
            ):
                yield (
                    "price_jump",
                    f"the TWAP of {contract} has a trade at {figure(in_window[wild][0])}, far from the rest",
                )
            elif (
                jump
                and jump.lasting
                and not jump.confirmed
                and not rule.is_far(price, jump.after, jump.after)
            ):
                yield "price_jump", jump.described(contract)
