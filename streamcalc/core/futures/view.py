"""What a futures group shows to those outside the core."""

from collections.abc import Collection, Iterator
from datetime import date
from typing import TYPE_CHECKING

from msgspec import Struct

from streamcalc.core.exact import ONE, as_decimal, exactly
from streamcalc.core.futures.contract_prices import ContractPrices
from streamcalc.core.futures.twap_trades import COUNTED, TRADE_STATUSES
from streamcalc.core.groups.compositions import Composition, Contract, Trade
from streamcalc.core.groups.needs import Need
from streamcalc.core.groups.readings import ComingRoll, ContractsClose, Holdings
from streamcalc.core.groups.views import CutView, GroupView, ViewExpired
from streamcalc.core.market.sessions import Sessions
from streamcalc.core.model.calendars import WEEKDAYS
from streamcalc.core.model.members import Member, ones
from streamcalc.core.model.records import Levels, Subject
from streamcalc.core.model.ticks import REJECTED

if TYPE_CHECKING:
    from streamcalc.core.futures.group import FuturesGroup


class _Holdings(Struct, frozen=True):
    indices: list[Composition]
    priced_on: date
    reserves: tuple[Member, ...] = ()

    def compositions(self) -> list[Composition]:
        return self.indices

    def fingerprint(self) -> int:
        return hash((self.priced_on, *((*c.securities, *c.prices, c.shares) for c in self.indices)))


class _FuturesCut(CutView):
    def __init__(self, levels: Levels, view: GroupView, prices: ContractPrices) -> None:
        super().__init__(levels, view)
        assert levels.contracts
        assert view.rules.futures
        self._futures = view.rules.futures
        self._prices, self._contracts = prices, levels.contracts
        self._used = {c: last for c in levels.contracts.weights if (last := prices.used(c))}
        closing = levels.contracts.weights if levels.close else ()
        self._references = {c: price for c in closing if (price := prices.reference(c, levels.date))}

    def prices(self) -> Iterator[tuple[str, float, int]]:
        """A close is made from reference prices, and not from the last trades."""
        if self.levels.close:
            return ((contract, float(price), self.levels.ts) for contract, price in self._references.items())
        return ((contract, float(last.price), last.asof) for contract, last in self._used.items())

    def weight(self, row: int, subject: Subject) -> float:
        return float(self._contracts.weights.get(subject.name, 1))

    @exactly
    def workings(self, row: int) -> list[Contract]:
        self._refuse_if_late()
        prices, levels, contracts = self._prices, self.levels, []
        for symbol, weight in self._contracts.weights.items():
            last = self._used.get(symbol)
            price = prices.reference(symbol, levels.date) if levels.close else last.price if last else None
            previous, twap = self._contracts.previous_references[symbol], prices.twap(symbol, levels.date)
            trades, close = _trades(prices, symbol, levels), self._contracts.chained_from[row]
            contracts.append(Contract(symbol, weight, previous, price, twap, trades, close, self._futures))
        return contracts


def _trades(prices: ContractPrices, symbol: str, levels: Levels) -> list[Trade]:
    of_day, window = prices.twap_trades.get((symbol, levels.date)), prices.window(levels.date)
    if not (of_day and window):
        return []
    classified, (start, end) = of_day.classified(), window
    rows, trades = classified.trades, []
    for n, (ts, status) in enumerate(zip(rows.ts.tolist(), classified.statuses.tolist(), strict=True)):
        words = (
            "outside the window" if status == COUNTED and not start <= ts <= end else TRADE_STATUSES[status]
        )
        price = None if rows.kind[n] == REJECTED else as_decimal(rows.low[n])
        if ts <= levels.ts:
            trades.append(Trade(ts, None if rows.ids is None else rows.ids[n], price, words))
    return trades


class FuturesView(GroupView):
    def __init__(self, group: "FuturesGroup") -> None:
        super().__init__(group)
        self._group = group

    @property
    def unsettled(self) -> date | None:
        return self._group.chain.waiting

    def cut(self, levels: Levels) -> CutView:
        return _FuturesCut(levels, self, self._group.prices)

    def end_of_day(self, day: date) -> Iterator[ContractsClose]:
        group = self._group
        if self.latest_day == day and not self.timetable.is_open:
            if group.chain.base == day:
                yield group.contracts_at_close()
        elif group.before_the_open and group.before_the_open.day == day:
            yield group.before_the_open
        else:
            raise ViewExpired(f"{group.name} does not stand at the close of {day}")

    @exactly
    def holdings(self) -> dict[str, Holdings]:
        """A contract's shares are the points that one unit of its price is worth."""
        group, indices = self._group, []
        prices = {c: price for c in group.weights if (price := group.chain.references.get(c))}
        for index, close in zip(self.rules.index, group.chained_from, strict=True):
            securities, factors = tuple(group.securities(prices, index.currency)), ones(len(prices))
            columns = securities, list(prices.values()), group.shares(prices, close), factors, factors
            indices.append(Composition(index, *columns, ONE, {}, {index.currency: ONE}))
        return {group.name: _Holdings(indices, group.chain.base)}

    def roll(self, day: date) -> ComingRoll | None:
        rolls = (roll for year in (day.year, day.year + 1) for roll in self._group.rolls.rolls_in(year))
        roll = next((roll for roll in rolls if roll.days[-1] >= day), None)
        return ComingRoll(roll.out_of, roll.into, roll.days[0], roll.days[-1]) if roll else None

    def needs(self) -> list[Need]:
        return self._group.rolls.needs(self.timetable.day, self._group.weights)

    @property
    def needs_version(self) -> object:
        return self.timetable.day, *self._group.weights

    def twap_window(self, day: date) -> tuple[int, int] | None:
        return self._group.prices.window(day)

    def _sessions_of(self, symbols: Collection[str]) -> Iterator[tuple[str, Sessions]]:
        sessions = Sessions(WEEKDAYS, self.schedule.timezone)
        return ((symbol, sessions) for symbol in symbols if self._group.concerned(symbol))

    def unsent_warnings(self, now: int) -> list[str]:
        day = self.unsettled
        return [f"{self._group.name}: the close of {day} still waits for a settlement price"] if day else []
