"""The prices of a futures family's contracts: last, TWAP and settlement."""

from copy import deepcopy
from datetime import date
from decimal import Decimal

import numpy as np
from msgspec import Struct
from msgspec.structs import replace

from streamcalc.core.exact import Ints, Mask, as_decimal, rounded
from streamcalc.core.futures.twap_trades import TwapTrades
from streamcalc.core.instants import ONE_DAY, at_local, day_end, day_start, local_date
from streamcalc.core.limits import MAX_TRADES_A_DAY
from streamcalc.core.market.jump_filter import CALM, Jump, JumpFilter, JumpWatch, OfferedPrice, When
from streamcalc.core.market.last_prices import LastPrices
from streamcalc.core.market.price_lookup import PriceLookup
from streamcalc.core.market.sessions import Sessions
from streamcalc.core.model.calendars import WEEKDAYS
from streamcalc.core.model.definitions import Family, Futures
from streamcalc.core.model.events import Settlement
from streamcalc.core.model.ticks import BLOCK, CANCEL, MISTIMED, REJECTED, TRADE, ZERO_SIZE, SavedTicks, Ticks
from streamcalc.core.ordering.timetable import Timetable


class Last(Struct, frozen=True):
    asof: int
    price: Decimal
    watch: JumpWatch = CALM


class ContractState(Struct, rename={"twap_trades": "tapes"}):
    used: dict[str, Last] = {}  # at the last cut
    earlier: dict[str, Last] = {}  # the start price, then the last trade of the dates whose trades are gone
    twaps: dict[date, dict[str, Decimal]] = {}  # as struck at each close
    settlements: dict[date, dict[str, Last]] = {}
    reference_watches: dict[str, JumpWatch] = {}  # by contract
    shut: dict[str, date] = {}  # by contract: a shut day on which it traded, until that is told
    twap_trades: list[SavedTicks] = []  # filled only in a snapshot


class ContractPrices:
    def __init__(self, family: Family, futures: Futures, table: LastPrices, timetable: Timetable) -> None:
        self._family, self._futures, self._table = family, futures, table
        self._zone = family.schedule.timezone
        self._started_at = timetable.started_at
        self._timetable, self.filter = timetable, JumpFilter(family.checks)
        self._no_sessions = Sessions(WEEKDAYS, self._zone)
        self._state = ContractState(
            earlier={c: Last(self._started_at, p) for c, p in family.start.prices.items()}
        )
        self.twap_trades: dict[tuple[str, date], TwapTrades] = {}
        self._is_contract = np.zeros(0, bool)
        rejected = [REJECTED] if family.checks.switches.keeps_rejected_trades else []
        self._kinds = [TRADE, CANCEL, ZERO_SIZE, BLOCK, *rejected]

    def add(self, ticks: Ticks) -> None:
        names = self._table.symbols.names
        if unseen := names[len(self._is_contract) :]:
            self._is_contract = np.append(self._is_contract, list(map(self._futures.is_contract, unseen)))
        if not self._is_contract.any():
            return
        ticks = ticks[self._is_contract[ticks.slot]]
        if (ahead := (ticks.kind == MISTIMED) & (ticks.low > 0)).any():  # rejected, at the time when it came
            ticks = replace(ticks, kind=np.where(ahead, np.uint8(REJECTED), ticks.kind))
        ticks = ticks[np.isin(ticks.kind, self._kinds)]
        while len(ticks):  # once for each contract and date
            slot, day = int(ticks.slot[0]), local_date(int(ticks.ts[0]), self._zone)
            start, end = day_end(day - ONE_DAY, self._zone), day_end(day, self._zone)
            rows = (ticks.slot == slot) & (ticks.ts > start) & (ticks.ts <= end)
            own, ticks = ticks[rows], ticks[~rows]
            if (
                self._family.checks.switches.bars_shut_days
                and day not in self._timetable.days
                and (shut := self._of_shut_time(own.ts, day) & (own.kind != REJECTED)).any()
            ):
                self._state.shut[names[slot]], own = day, own[~shut]
            of_day = self.twap_trades.setdefault((names[slot], day), TwapTrades())
            of_day.add(own[: max(0, MAX_TRADES_A_DAY + 1 - of_day.count)])

    def _of_shut_time(self, ts: Ints, day: date) -> Mask:
        """On a date that is no calculation day, the exchange may still be at the day before, or the next."""
        shut = np.ones(len(ts), bool)
        for calendar in self._timetable.days.calendars:
            for near in (day - ONE_DAY, day, day + ONE_DAY):
                if calendar.is_open(near):
                    shut &= (ts < day_start(near, calendar.timezone)) | (
                        ts > day_end(near, calendar.timezone)
                    )
        return shut

    def hand_over_shut_days(self) -> dict[str, date]:
        shut, self._state.shut = self._state.shut, {}
        return shut

    def overflowed(self, contract: str, day: date) -> bool:
        of_day = self.twap_trades.get((contract, day))
        return of_day is not None and of_day.count > MAX_TRADES_A_DAY

    def settle(self, settlement: Settlement, ts: int) -> None:
        known = self._state.settlements.setdefault(settlement.date, {})
        if settlement.symbol not in known or ts >= known[settlement.symbol].asof:
            known[settlement.symbol] = Last(ts, settlement.price)

    def settled_at(self, contract: str, day: date) -> int:
        settlement = self._state.settlements.get(day, {}).get(contract)
        return settlement.asof if settlement else 0

    def window(self, day: date) -> tuple[int, int] | None:
        """That of the TWAP, if the family has one."""
        if not self._futures.twap:
            return None
        start, end = self._futures.twap
        return at_local(day, start, self._zone), at_local(day, end, self._zone)

    def twap(self, contract: str, day: date) -> Decimal | None:
        """Running until the day's close, and final from then on."""
        if day in self._state.twaps:
            return self._state.twaps[day].get(contract)
        of_day, window = self.twap_trades.get((contract, day)), self.window(day)
        return of_day.twap(*window) if of_day and window and not self.overflowed(contract, day) else None

    def strike_twaps(self, day: date) -> None:
        traded = sorted(contract for contract, dated in self.twap_trades if dated == day)
        self._state.twaps[day] = {contract: twap for contract in traded if (twap := self.twap(contract, day))}

    def discard_twap(self, contract: str, day: date) -> None:
        self._state.twaps[day].pop(contract, None)

    def references(self, day: date) -> dict[str, Decimal]:
        settled = {contract: last.price for contract, last in self._state.settlements.get(day, {}).items()}
        return dict(sorted((settled | self._state.twaps.get(day, {})).items()))

    def reference(self, contract: str, day: date) -> Decimal | None:
        settlement = self._state.settlements.get(day, {}).get(contract)
        return self._state.twaps.get(day, {}).get(contract) or (settlement.price if settlement else None)

    def last_trade(self, contract: str, before: date = date.max) -> Last | None:
        last = self._state.earlier.get(contract)
        for (symbol, day), of_day in self.twap_trades.items():
            if (
                symbol == contract
                and day < before
                and (trade := of_day.last())
                and (not last or trade[0] > last.asof)
            ):
                last = Last(trade[0], rounded(as_decimal(trade[1]), self._family.rounding.price))
        return last

    def _offered(self, contract: str) -> tuple[Last | None, bool, bool]:
        """The contract's latest price, whether it is official, and whether it is an override."""
        listed = PriceLookup(
            self._table, [contract], [self._no_sessions], np.zeros(1, np.int64), TRADE
        ).latest()
        last, official, overridden = self.last_trade(contract), False, False
        if listed.official[0] and listed.asof[0] > self._started_at:
            last, official, overridden = (
                Last(int(listed.asof[0]), as_decimal(listed.low[0])),
                True,
                bool(listed.override_until[0]),
            )
        for day, settlements in sorted(self._state.settlements.items()):
            if settled := settlements.get(contract):
                asof = min(settled.asof, day_end(day, self._zone))  # it belongs to its date
                if not last or asof > last.asof:
                    last, official, overridden = Last(asof, settled.price), True, False
        return last, official, overridden

    def checked(self, contract: str, reference: Decimal, now: int) -> Last:
        """The price for an intraday level. Called once a cut, since the jump filter counts cuts."""
        used, timetable = self._state.used.get(contract) or Last(0, reference), self._timetable
        offered, official, overridden = self._offered(contract)
        offered = offered or Last(0, reference)
        if official and offered.asof <= day_end(timetable.last_day, self._zone):  # no news, however late
            offered = Last(min(offered.asof, timetable.last_close_at), offered.price)
        trades = self.twap_trades.get((contract, local_date(offered.asof, self._zone)))
        is_far = self.filter.is_far(float(offered.price), *(float(used.price),) * 2)
        offer = OfferedPrice(
            float(offered.price),
            offered.asof,
            official,
            overridden,
            trades.last_move(used.asof) if trades and is_far else 0,
        )
        is_new, confirm = (
            (offered.asof, offered.price) != (used.asof, used.price),
            self._table.confirms.get(contract),
        )
        is_used, watch = self.filter.judge(
            used.watch,
            (float(used.price),) * 2,
            offer if is_new else None,
            When(now, timetable.last_close_at),
            confirm,
        )
        self._state.used[contract] = checked = replace(offered if is_used else used, watch=watch)
        return checked

    def judge_reference(
        self, contract: str, new: Decimal, old: Decimal, when: When, *, remember: bool
    ) -> tuple[JumpWatch, bool]:
        """To `remember` once a day. Returns too whether it has jumped where the intraday price had not."""
        before, price = self._state.reference_watches.get(contract, CALM), float(new)
        offer, confirm = OfferedPrice(price, when.now, official=True), self._table.confirms.get(contract)
        watch = self.filter.judge(before, (float(old),) * 2, offer, when, confirm)[1]
        seen = used.watch.jump if (used := self.used(contract)) else None
        is_known = bool(
            seen and seen.at > when.last_close_at and not self.filter.is_far(price, seen.after, seen.after)
        )
        if (is_new := watch.is_new_since(before)) and watch.jump and seen and is_known:
            watch = replace(watch, jump=replace(watch.jump, confirmed=seen.confirmed))
        if remember:
            self._state.reference_watches.pop(contract, None)
            if watch != CALM:
                self._state.reference_watches[contract] = watch
        return watch, is_new and not is_known

    def reference_jump(self, contract: str) -> Jump | None:
        return self._state.reference_watches.get(contract, CALM).jump

    def forget_lasting_jump(self, contract: str) -> None:
        if (jump := self.reference_jump(contract)) and jump.lasting:
            del self._state.reference_watches[contract]

    def earlier_price(self, contract: str) -> Decimal | None:
        """Its last from before today."""
        return last.price if (last := self._state.earlier.get(contract)) else None

    def heard(self, contract: str) -> int:
        return last.asof if (last := self.last_trade(contract)) else 0

    def used(self, contract: str) -> Last | None:
        return self._state.used.get(contract)

    def forget_before(self, base: date, today: date) -> None:
        state = self._state
        for contract in sorted({contract for contract, _ in self.twap_trades}):
            if last := self.last_trade(contract, before=today):
                state.earlier[contract] = last
        for day in sorted(day for day in state.settlements if day < base):
            for contract, settled in state.settlements.pop(day).items():
                asof = min(settled.asof, day_end(day, self._zone))
                if contract not in state.earlier or asof > state.earlier[contract].asof:
                    state.earlier[contract] = Last(asof, settled.price)
        self.twap_trades = {key: of_day for key, of_day in self.twap_trades.items() if key[1] >= today}
        state.twaps = {day: twaps for day, twaps in state.twaps.items() if day >= base}

    def saved(self) -> ContractState:
        return replace(
            self._state,
            twap_trades=[SavedTicks.of(t.rows, self._table.symbols) for t in self.twap_trades.values()],
        )

    def restore(self, state: ContractState) -> None:
        self._state = deepcopy(replace(state, twap_trades=[]))
        for saved in state.twap_trades:
            self.add(saved.restored(self._table.symbols))
