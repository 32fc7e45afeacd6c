"""Which futures contracts an index is due to hold on a day (Solactive 2.1 and 2.2)."""

from collections.abc import Iterable
from datetime import date

from msgspec import Struct

from streamcalc.core.groups.needs import Need, Role, most_needed_first
from streamcalc.core.model.calendars import TradingDays, nth_friday
from streamcalc.core.model.definitions import MONTH_CODES, Futures

_DAYS_AHEAD = 5  # trading days before a month's change, from which that month's contracts are needed


class Roll(Struct, frozen=True):
    out_of: str
    into: str
    last_trading_day: date
    days: tuple[date, ...]

    def days_done(self, day: date) -> int:
        """On the k-th day of the roll, the next contract weighs k / len(days)."""
        return sum(roll_day <= day for roll_day in self.days)


class RollSchedule:
    def __init__(self, futures: Futures, days: TradingDays) -> None:
        self._futures = futures
        self._days = days

    def roll(self, day: date) -> Roll:
        """The roll out of the contract that the table calls active in the month of `day`."""
        active, year, month = self._contract(self._futures.active, day)
        last = self._futures.last_trading_days.get(active) or self.usual_last_day(year, month)
        first = self._days.shift(last, -self._futures.roll_start)
        into = self._contract(self._futures.next, day)[0]
        if into == active:  # the table names the successor only as expiry nears
            into = self._contract(self._futures.next, last)[0]
        days = tuple(self._days.shift(first, n) for n in range(self._futures.roll_days))
        return Roll(active, into, last, days)

    def usual_last_day(self, year: int, month: int) -> date:
        """Of a contract of that month whose last trading day is not listed."""
        return self._days.on_or_before(nth_friday(year, month, 3))

    def rolls_in(self, year: int) -> list[Roll]:
        rolls = dict.fromkeys(self.roll(date(year, month, 1)) for month in range(1, 13))
        return [roll for roll in rolls if roll.days[0].year == year and roll.into != roll.out_of]

    def needs(self, day: date, held: Iterable[str] | None = None) -> list[Need]:
        """The contracts that are `held` on `day`, by default as scheduled, and those that come after them."""
        roll, ahead = self.roll(day), self.roll(self._days.shift(day, _DAYS_AHEAD))
        if held is None:
            done = roll.days_done(day)
            held = [roll.out_of] * (done < len(roll.days)) + [roll.into] * (done > 0)
        roles: list[tuple[str, Role]] = [(contract, "contract") for contract in held]
        roles += [(roll.into, "next_contract"), (ahead.into, "entrant")]
        roles += [(each.out_of, "entrant") for each in (roll, ahead) if day <= each.days[-1]]
        return most_needed_first(Need(c, role, expiry=self._last_day(c, day)) for c, role in roles)

    def _last_day(self, contract: str, near: date) -> date:
        year = near.year + (int(contract[-2:]) - near.year + 50) % 100 - 50
        listed = self._futures.last_trading_days.get(contract)
        return listed or self.usual_last_day(year, MONTH_CODES.index(contract[-3]) + 1)

    def _contract(self, table: str, day: date) -> tuple[str, int, int]:
        code = table.split()[day.month - 1]
        year = day.year + code.endswith("+")
        return f"{self._futures.root}{code[0]}{year % 100:02}", year, MONTH_CODES.index(code[0]) + 1
