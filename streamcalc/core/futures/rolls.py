"""Which futures contracts an index is due to hold on a day (Solactive 2.1 and 2.2)."""

from collections.abc import Iterable
from datetime import date
from decimal import Decimal

from msgspec import Struct

from streamcalc.core.exact import exactly
from streamcalc.core.groups.needs import Need, Role, most_needed_first
from streamcalc.core.instants import ONE_DAY
from streamcalc.core.model.calendars import TradingDays
from streamcalc.core.model.definitions import MONTH_CODES, Futures
from streamcalc.core.model.editions import EDITIONS, LATEST, Switches
from streamcalc.core.model.reviews.day_of_month import day_of_month, month_end

_DAYS_AHEAD = 5  # trading days before a month's change, from which that month's contracts are needed


class Roll(Struct, frozen=True):
    out_of: str
    into: str
    last_trading_day: date
    days: tuple[date, ...]

    def steps_done(self, day: date) -> int:
        """One on each day of the roll, and a last one after them."""
        return sum(roll_day <= day for roll_day in self.days) + (day > self.days[-1])


class RollSchedule:
    """`shared` has the next contract's weight at each step at which both are held. One more ends the roll."""

    @exactly
    def __init__(self, futures: Futures, days: TradingDays, switches: Switches = EDITIONS[LATEST]) -> None:
        self._futures, self._days, self._switches = futures, days, switches
        weights = futures.daily_weights
        self.shared: list[Decimal] = [weight for weight in weights if 0 < weight < 1]
        self._offsets = [weights.count(0) + n for n in range(len(self.shared) + (1 in weights))]
        self._by_month: dict[date, Roll] = {}

    def roll(self, day: date) -> Roll:
        """The roll out of the contract that the table calls active in the month of `day`.

        Or next month's, if that follows on from it and has begun.
        """
        roll, coming = self._of_month(day), self._of_month(month_end(day.year, day.month) + ONE_DAY)
        has_begun = coming.out_of == roll.into and roll.days[-1] < coming.days[0] <= day
        return coming if has_begun and self._switches.rolls_across_months else roll

    def _of_month(self, day: date) -> Roll:
        if (month := day.replace(day=1)) not in self._by_month:
            self._by_month[month] = self._roll(month)
        return self._by_month[month]

    def _roll(self, day: date) -> Roll:
        active, year, month = self._contract(self._futures.active, day)
        last = self._futures.last_trading_days.get(active) or self.usual_last_day(year, month)
        first = self._days.shift(last, -self._futures.roll_start)
        into = self._contract(self._futures.next, day)[0]
        if into == active:  # the table names the successor only as expiry nears
            into = self._contract(self._futures.next, last)[0]
        days = tuple(self._days.shift(first, n) for n in self._offsets)
        return Roll(active, into, last, days)

    def is_overdue(self, day: date) -> bool:
        """Whether a roll that was kept waiting must end now. One by `roll_days` always takes its days."""
        return bool(self._futures.roll_weights) and day > self.roll(day).last_trading_day

    def usual_last_day(self, year: int, month: int) -> date:
        """Of a contract of that month whose last trading day is not listed."""
        return day_of_month(self._futures.expiry_in(date(year, month, 1)), year, month, self._days)

    def rolls_in(self, year: int) -> list[Roll]:
        rolls = dict.fromkeys(self._of_month(date(year + n // 12, n % 12 + 1, 1)) for n in range(13))
        return [roll for roll in rolls if roll.days[0].year == year and roll.into != roll.out_of]

    def needs(self, day: date, held: Iterable[str] | None = None) -> list[Need]:
        """The contracts that are `held` on `day`, by default as scheduled, and those that come after them."""
        roll, ahead = self.roll(day), self.roll(self._days.shift(day, _DAYS_AHEAD))
        if held is None:
            done = roll.steps_done(day)
            held = [roll.out_of] * (done <= len(self.shared)) + [roll.into] * (done > 0)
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
