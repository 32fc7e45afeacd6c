"""The doubts of a futures family's last prices. It has one or two contracts, so they need no arrays."""

from collections.abc import Iterator, Mapping
from decimal import Decimal

import numpy as np
from msgspec import Struct

from streamcalc.core.futures.contract_prices import ContractPrices, Last
from streamcalc.core.futures.reference_doubts import ReferenceDoubt
from streamcalc.core.groups.doubts import WEIGHT_SLACK
from streamcalc.core.instants import SECOND
from streamcalc.core.market.last_prices import LastPrices
from streamcalc.core.market.lost_input import Feeds, LivePrices
from streamcalc.core.model.definitions import Checks
from streamcalc.core.model.ticks import TRADE
from streamcalc.core.ordering.timetable import Timetable

Found = Iterator[ReferenceDoubt]


class FuturesChecks(Struct, frozen=True):
    checks: Checks
    timetable: Timetable
    contracts: ContractPrices
    prices: LastPrices
    feeds: Feeds

    def is_material(self, weight: Decimal | int, factor: float) -> bool:
        return float(weight) * abs(factor - 1) >= float(self.checks.material) - WEIGHT_SLACK

    def jumps(self, weights: Mapping[str, Decimal], used: Mapping[str, Last]) -> Found:
        kept_out = (
            c
            for c, last in used.items()
            if last.watch.suspect and self.is_material(weights[c], last.watch.suspect / float(last.price))
        )
        if contract := next(kept_out, None):
            yield ReferenceDoubt("price_jump", contract, self.contracts.filter.kept_out(contract))
        for contract, last in used.items() if self.checks.material else ():
            jump = last.watch.jump
            if (
                jump
                and jump.is_in_doubt(self.timetable.last_close_at)
                and self.is_material(weights[contract], jump.ratio)
            ):
                yield ReferenceDoubt("price_jump", contract, jump.described(contract))

    def unheard(self, contracts: Mapping[str, Decimal], now: int) -> Found:
        """A contract whose trades bear a wrong time; or all of them silent, counted from the first cut."""
        heard = {contract: self.contracts.heard(contract) for contract in contracts}
        for contract, ts in heard.items():
            mistimed = self.prices.mistimed.get(contract)
            if mistimed and mistimed.matters(now, self.timetable.last_close_at) and mistimed.is_after(ts):
                yield ReferenceDoubt("clock", contract, mistimed.described(contract))
        limit = (self.checks.silence_seconds or 0) * SECOND
        if (
            limit
            and max(*heard.values(), self.timetable.opens_at) <= now - limit
            and not self._is_halt(contracts, now)
        ):
            text = f"{' and '.join(contracts)} {'is' if len(contracts) == 1 else 'are'} silent"
            yield from (ReferenceDoubt("silence", contract, text) for contract in contracts)

    def _is_halt(self, contracts: Mapping[str, Decimal], now: int) -> bool:
        confirms = map(self.prices.confirms.get, contracts)
        return self.checks.switches.confirms_halts and all(
            confirm and confirm.covers(now, self.timetable.last_close_at) for confirm in confirms
        )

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
                yield ReferenceDoubt("lost_input", contract, f"the price of {contract} may be lost: {gap}")
