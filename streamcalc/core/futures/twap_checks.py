"""Whether a TWAP has trades that it should not have, or lacks some that it should."""

from collections.abc import Iterator
from datetime import date, datetime
from zoneinfo import ZoneInfo

import numpy as np
from msgspec import Struct

from streamcalc.core.exact import Floats
from streamcalc.core.futures.contract_prices import ContractPrices
from streamcalc.core.futures.reference_doubts import ReferenceDoubt
from streamcalc.core.instants import SECOND
from streamcalc.core.market.jump_filter import figure
from streamcalc.core.market.market import Market
from streamcalc.core.model.definitions import Checks
from streamcalc.core.model.ticks import NO_TICKS, Ticks
from streamcalc.core.ordering.timetable import Timetable

_FEWEST_TRADES = 4  # fewer can be spread over a window by chance, and promise nothing for the next


class TwapChecks(Struct, frozen=True):
    """Each check passes over what came before the contract's latest `confirm`. All need a window."""

    checks: Checks
    timetable: Timetable
    contracts: ContractPrices
    market: Market

    def _counted(self, contract: str, day: date) -> Ticks:
        of_day, window = self.contracts.twap_trades.get((contract, day)), self.contracts.window(day)
        return of_day.counted(*window) if of_day and window else NO_TICKS

    def _confirmed_at(self, contract: str) -> int:
        return confirm.ts if (confirm := self.market.prices.confirms.get(contract)) else 0

    def _clock(self, ts: int) -> str:
        return f"{datetime.fromtimestamp(ts // SECOND, ZoneInfo(self.timetable.schedule.timezone)):%T}"

    def wild(self, contract: str, day: date) -> Iterator[ReferenceDoubt]:
        """A TWAP takes every regular trade, however far it is from the rest."""
        rule, trades = self.contracts.filter, self._counted(contract, day)
        if not (len(trades) and self.checks.material):
            return
        middle = float(np.median(trades.low))
        if self.checks.switches.checks_reference_prices and not rule.is_far(trades.low, middle, middle).any():
            middle = self._middle_of_likelier_camp(contract, trades.low) or middle
        wild = rule.is_far(trades.low, middle, middle) & (trades.ts > self._confirmed_at(contract))
        if (used := self.contracts.used(contract)) and (jump := used.watch.jump) and jump.confirmed:
            wild &= rule.is_far(trades.low, jump.after, jump.after)
        if wild.any():
            text = f"the TWAP of {contract} has a trade at {figure(trades.low[wild][0])}, far from the rest"
            ratio = 0 if wild.all() else float(trades.low.mean() / trades.low[~wild].mean())
            yield ReferenceDoubt("price_jump", contract, text, ratio)

    def _middle_of_likelier_camp(self, contract: str, prices: Floats) -> float | None:
        """Trades in two camps, a jump apart, can all be near their median. A trend leaves no such gap."""
        ordered = np.sort(prices)
        if not len(gaps := np.flatnonzero(self.contracts.filter.is_far(ordered[1:], 0, ordered[:-1]))):
            return None
        lower, upper = np.split(ordered, [gaps[0] + 1])
        before = float(self.contracts.earlier_price(contract) or prices[0])
        return float(np.median(lower if before * before < lower[-1] * upper[0] else upper))

    def rejected(self, contract: str, day: date) -> Iterator[ReferenceDoubt]:
        of_day, window = self.contracts.twap_trades.get((contract, day)), self.contracts.window(day)
        if not (of_day and window and self.checks.material):
            return
        start, end = window
        if count := len(times := of_day.rejected(max(start, self._confirmed_at(contract) + 1), end)):
            trades = "1 trade" if count == 1 else f"{count} trades"
            text = f"the window of {contract} had {trades} rejected, first at {self._clock(int(times[0]))}"
            part = count / (count + len(self._counted(contract, day)))
            yield ReferenceDoubt("missing_trades", contract, text, part=part)

    def _pause(self, contract: str, day: date) -> tuple[int, int] | None:
        """When the contract did not trade, if that was for over half the window."""
        if not (window := self.contracts.window(day)):
            return None
        start, end = window
        times = np.concatenate([[start], self._counted(contract, day).ts, [end]])
        longest = int(np.diff(times).argmax())
        since, until = times[longest : longest + 2].tolist()
        return (since, until) if 2 * (until - since) > end - start else None

    def is_steady(self, contract: str, day: date) -> bool:
        return len(self._counted(contract, day)) >= _FEWEST_TRADES and not self._pause(contract, day)

    def stopped(self, contract: str, day: date, last_close_at: int) -> Iterator[ReferenceDoubt]:
        """For a contract that was steady on the day before. An exchange's short day may end in the window."""
        calendars, confirm = self.timetable.days.calendars, self.market.prices.confirms.get(contract)
        if not self.checks.material or any(
            day in c.early_closes or day in c.special_hours for c in calendars
        ):
            return
        if (pause := self._pause(contract, day)) and not (
            confirm and confirm.covers(pause[1], last_close_at)
        ):
            since, until = map(self._clock, pause)
            text = f"{contract} had no trade from {since} to {until}, which is over half its window"
            yield ReferenceDoubt("missing_trades", contract, text)

    def lost(self, contract: str, day: date, now: int) -> Iterator[ReferenceDoubt]:
        """No later price can make up for trades that a feed has missed."""
        if not (window := self.contracts.window(day)):
            return
        feeds, (start, end) = self.market.feeds, window
        if self.checks.switches.checks_reference_prices:
            start = max(start, self._confirmed_at(contract))
        if not feeds or start > min(now, end):
            return
        if loss := feeds.lost_trades(contract, self.contracts.heard(contract), (start, end), now):
            gap = loss.described(self.timetable.schedule.timezone)
            yield ReferenceDoubt("lost_input", contract, f"the TWAP of {contract} may lack trades: {gap}")
