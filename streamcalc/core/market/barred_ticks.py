"""Ticks that a group must not use, and the prices that stand in for them.

A tick of a shut day sets no price. Nor does one that is ex an action which the group has yet to apply. Only
the last tick of a symbol is kept, so the group notes each price just before such ticks can begin.
"""

from collections.abc import Iterable
from datetime import date
from decimal import Decimal

from msgspec import Struct

from streamcalc.core.exact import as_decimal
from streamcalc.core.instants import ONE_DAY, day_start, local_date
from streamcalc.core.market.sessions import Exchanges
from streamcalc.core.model.events import Action
from streamcalc.core.model.members import Security
from streamcalc.core.ordering.timetable import Timetable


class Price(Struct, frozen=True, array_like=True):
    asof: int
    low: float
    high: float

    @property
    def exact(self) -> Decimal:
        low = as_decimal(self.low)
        return low if self.low == self.high else (low + as_decimal(self.high)) / 2


class BarredTicks:
    def __init__(self, exchanges: Exchanges, timetable: Timetable, *, bars_shut_days: bool) -> None:
        self._bars_shut_days = bars_shut_days
        self.exchanges, self._timetable = exchanges, timetable
        self.ex_from: dict[str, int] = {}  # by symbol: when it goes ex, from which its ticks are barred
        self._stand_ins: dict[str, Price] = {}
        self._noted: list[Iterable[tuple[str, Price]]] = []

    def note(self, prices: Iterable[tuple[str, Price]]) -> None:
        """Keeps prices as stand-ins. They are read only when one is needed, and most weekends need none."""
        self._noted.append(prices)

    @property
    def stand_ins(self) -> dict[str, Price]:
        """By symbol."""
        while self._noted:
            self._stand_ins.update(self._noted.pop(0))
        return self._stand_ins

    def end_day(self) -> None:
        noted = self.stand_ins.items() if self.ex_from else ()
        self._stand_ins = {symbol: price for symbol, price in noted if symbol in self.ex_from}
        self._noted.clear()

    def is_shut_day(self, mic: str, day: date) -> bool:
        return day not in self._timetable.days and self.exchanges[mic].is_shut_on(day)

    def is_shut_at(self, mic: str, ts: int) -> bool:
        """Whether it is then neither a trading day at the exchange, nor a calculation day of the families."""
        sessions, timetable = self.exchanges[mic], self._timetable
        return (
            self._bars_shut_days
            and local_date(ts, timetable.schedule.timezone) not in timetable.days
            and sessions.is_shut_on(local_date(ts, sessions.timezone))
        )

    @property
    def day_began(self) -> int:
        """No later time, up to the group's next close, is shut."""
        return day_start(self._timetable.day, self._timetable.schedule.timezone)

    def ex_start(self, action: Action, security: Security) -> int:
        """The time from which a member's prices are ex the action."""
        return self.exchanges[security.exchange].date_begins(action.ex_date)

    def turns(self, mic: str) -> list[int]:
        """The last instant before each start and each end of shut time, since the group's last close."""
        timetable, zones = self._timetable, (self.exchanges[mic].timezone, self._timetable.schedule.timezone)
        count = (timetable.day - timetable.last_day).days
        days = [timetable.last_day + n * ONE_DAY for n in range(count + 2 if count > 1 else 0)]
        midnights = {day_start(day, zone) for day in days for zone in zones}
        return [
            ts - 1
            for ts in midnights
            if timetable.last_close_at < ts <= self.day_began
            and self.is_shut_at(mic, ts - 1) != self.is_shut_at(mic, ts)
        ]
