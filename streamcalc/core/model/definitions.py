"""A family as its TOML file defines it. Field names are the file's keys."""

import re
from collections.abc import Iterable, Iterator, Mapping
from datetime import date, time
from decimal import Decimal
from operator import attrgetter
from typing import Annotated, Any, ClassVar, Literal

from msgspec import Struct
from msgspec.structs import force_setattr, replace

from streamcalc.core.instants import ONE_DAY, SECOND, at_local, day_end, local_date
from streamcalc.core.model import derivations as derived
from streamcalc.core.model.action_terms import Treatment
from streamcalc.core.model.calendars import Calendar, TradingDays
from streamcalc.core.model.currencies import may_convert_with
from streamcalc.core.model.editions import EDITIONS, LATEST, Edition, Switches
from streamcalc.core.model.field_rules import (
    Count,
    Country,
    Currency,
    Day,
    Fraction,
    Isin,
    Name,
    NonNegative,
    Pair,
    Places,
    Positive,
    Timezone,
    Words,
    is_pair,
    is_timezone,
    matching,
    rule,
)
from streamcalc.core.model.records import COVERAGE_PLACES
from streamcalc.core.model.reviews.day_of_month import DayOfMonth
from streamcalc.core.model.ticks import QUOTE, TRADE

MONTH_CODES = "FGHJKMNQUVXZ"

IDENTIFIERS = {"isin": "ISIN", "ric": "RIC", "ticker": "Ticker"}  # keys of an index, with their titles

_is_snap = re.compile(r"([01]\d|2[0-3]):[0-5]\d(:[0-5]\d)? (\S+)").fullmatch
_LEVEL = "a positive number up to 1e9"
_DERIVED_KEYS = ("kind", *derived.DERIVED_KEYS)
_derived_values = attrgetter(*_DERIVED_KEYS)
_CONTRACT = rf"[{MONTH_CODES}]\+?"

ReturnType = Literal["price", "net", "gross", "excess"]
Clock = Annotated[time, rule("a time of day such as 09:15:00", lambda t: not (t.tzinfo or t.microsecond))]
Snap = Annotated[
    str, rule('a time and a zone, such as "09:00 UTC"', lambda s: (m := _is_snap(s)) and is_timezone(m[3]))
]
Months = Annotated[
    str, matching("twelve month codes, such as H or H+", rf" *({_CONTRACT} +){{11}}{_CONTRACT} *")
]
IndexId = Annotated[
    str, matching("1 to 128 letters, digits, dots, dashes or underscores", r"[A-Za-z0-9._-]{1,128}")
]
NoticeDays = Annotated[int, rule("a whole number from 0 to 60", lambda n: 0 <= n <= 60)]
Topic = Annotated[str, matching("the name of a Kafka topic", r"[A-Za-z0-9._-]{1,200}")]
ByExDate = Fraction | dict[date, Fraction]  # one for all time, or each from its date on


def on_ex_date(value: ByExDate | None, ex_date: date) -> Decimal | None:
    if not isinstance(value, dict):
        return value
    since = max((since for since in value if since <= ex_date), default=None)
    return value[since] if since else None


class DayHours(Struct, frozen=True):
    """A family's first cut, last cut and close."""

    opens_at: int
    until: int
    closes_at: int


class Schedule(Struct, frozen=True):
    calendar: Name | tuple[Name, ...]
    timezone: Timezone
    open: Clock
    until: Clock
    every: Annotated[int, rule("a whole number of seconds from 1 to 86400", lambda n: 1 <= n <= 86400)] = 15
    close: Clock | None = None
    open_days: frozenset[Day] = frozenset()
    closed_days: frozenset[Day] = frozenset()
    weekdays_only: bool = False
    full_days_only: bool = False
    skip_early_closes: bool = False
    member_exchanges: bool = False  # their weekdays count too; only a running family knows which those are

    @property
    def calendar_names(self) -> tuple[str, ...]:
        return (self.calendar,) if isinstance(self.calendar, str) else self.calendar

    def days(self, calendars: Mapping[str, Calendar], *, counting: bool = False) -> TradingDays:
        """The calculation days; or, with `counting`, the days by which roll and review dates are counted."""
        return TradingDays(
            tuple(calendars[name] for name in self.calendar_names),
            self.open_days,
            self.closed_days,
            self.weekdays_only,
            self.skip_early_closes or (self.full_days_only and counting),
        )

    def opens_at(self, day: date) -> int:
        """On a day of the usual hours."""
        return at_local(day, self.open, self.timezone)

    def closes_at(self, day: date) -> int:
        """On a day of the usual hours."""
        return at_local(day, self.close or self.until, self.timezone)

    def hours(self, day: date, calendars: Iterable[Calendar]) -> DayHours:
        """The usual ones, unless all that trades that day is a special session that they would miss."""
        usual = DayHours(self.opens_at(day), at_local(day, self.until, self.timezone), self.closes_at(day))
        moved = usual
        for calendar in (calendar for calendar in calendars if calendar.is_open(day)):
            special = calendar.instants(day, calendar.special_hours.get(day, ()))
            if not special or (special[0] < usual.until and usual.opens_at < special[-1]):
                return usual
            ends = calendar.instants(day, calendar.usual_hours(day))[-1:]
            delay = usual.closes_at - (ends[0] if ends and ends[0] <= usual.closes_at else usual.until)
            latest = max(special[-1], day_end(day, self.timezone) + 1 - SECOND)
            moved = DayHours(special[0], special[-1], min(special[-1] + delay, latest))
        return moved

    def problems(self) -> Iterator[str]:
        if not self.calendar_names:
            yield "calendar: must name at least one calendar"
        if self.until < self.open:
            yield f"until: must not be before open ({self.open}), got {self.until}"
        if self.close and self.close < self.until:
            yield f"close: must not be before until ({self.until}), got {self.close}"
        for day in sorted(self.open_days & self.closed_days):
            yield f"closed_days: {day} is in open_days too"


class CloseFx(Struct, frozen=True):
    fixing: Name | None = None
    snap: Snap | None = None

    def problems(self) -> Iterator[str]:
        if self.fixing and self.snap:
            yield "snap: give a fixing or a snap, not both"

    def snaps_at(self, close: int) -> int | None:
        """The last time of the snap that is not after `close`."""
        if not self.snap:
            return None
        clock, zone = self.snap.split()
        today = local_date(close, zone)
        times = (at_local(day, time.fromisoformat(clock), zone) for day in (today, today - ONE_DAY))
        return next(ts for ts in times if ts <= close)


class Rounding(Struct, frozen=True):
    price: Places | None = None
    free_float: Places | None = None
    divisor: Places | None = None
    fx: Places | None = None
    cap_factor: Places | None = None
    shares: Places | None = None


class Checks(Struct, frozen=True):
    """When an input is in doubt. A threshold of 0 turns its check off."""

    coverage: Fraction = Decimal("0.75")
    silence_seconds: Count | None = None  # by default 300 for equities, and off for futures
    price_jump: NonNegative = Decimal("0.25")
    fx_jump: NonNegative = Decimal("0.10")
    jump_cuts: Count = 3
    material: Fraction = Decimal("0.001")
    unpriced_weight: Fraction = Decimal("0.01")
    fx_stale_seconds: Count = 86400
    official_closes: bool = False
    missed_review: bool = True
    actions_file_days: Annotated[int, rule("a whole number from 0 to 250", lambda n: 0 <= n <= 250)] = 0
    edition: Edition = LATEST

    @property
    def switches(self) -> Switches:
        return EDITIONS[self.edition]

    @property
    def firm_from(self) -> float:
        """`coverage`, in the units in which it is published."""
        return float(self.coverage.scaleb(COVERAGE_PLACES))


class ActionRules(Struct, frozen=True):
    """Where rulebooks differ on corporate actions."""

    spin_off: Treatment = "add"
    spin_off_days: Annotated[int, rule("a whole number, 1 or more", lambda n: 1 <= n < 1000)] = 2
    late_dividends: Literal["apply", "pass_over"] = "apply"
    share_change_threshold: Fraction = Decimal(0)
    share_changes: Literal["on_ex_date", "monthly", "never"] = "on_ex_date"
    replace: Literal["never", "always", "below_minimum"] = "never"
    minimum_members: Count = 0
    replacement_weight: Literal["market_cap", "deleted"] = "market_cap"
    deferred_deletions: tuple[Name, ...] = ()
    acquirer_joins: bool = True
    special_dividend_size: ByExDate | None = None
    share_change_at_threshold: Literal["large", "small"] = "large"
    share_change_notice_days: NoticeDays = 0  # calculation days
    notice_days: NoticeDays = 0  # calendar days
    spin_off_price: Literal["indicative", "zero"] = "indicative"
    taxes_stock_dividends: bool = False


def is_like_a_contract(symbol: str) -> bool:
    """Whether it is some root, a month code and a year."""
    return re.fullmatch(rf".+[{MONTH_CODES}][0-9]{{2}}", symbol) is not None


class Futures(Struct, frozen=True, kw_only=True):
    root: Name
    active: Months
    next: Months
    roll_days: Annotated[int, rule("a whole number from 1 to 20", lambda n: 1 <= n <= 20)] | None = None
    roll_weights: tuple[Fraction, ...] | None = None
    roll_start: Annotated[int, rule("a whole number from 0 to 60", lambda n: 0 <= n <= 60)]
    twap: tuple[Clock, Clock] | None = None
    expiry: DayOfMonth | dict[date, DayOfMonth] = "third friday"
    last_trading_days: dict[Name, Day] = {}
    weighting: Literal["returns", "prices"] = "returns"
    chain: Literal["published", "unrounded"] = "published"

    @property
    def daily_weights(self) -> tuple[Decimal, ...]:
        """The next contract's weight on each day of the roll."""
        days = self.roll_days or 0
        return self.roll_weights or tuple(Decimal(n) / days for n in range(1, days + 1))

    def expiry_in(self, month: date) -> str:
        """`month` is the first day of a contract's. The earliest rule also serves before its date."""
        if isinstance(self.expiry, str):
            return self.expiry
        return self.expiry[max((since for since in self.expiry if since <= month), default=min(self.expiry))]

    def _roll_problems(self) -> Iterator[str]:
        weights = self.daily_weights
        if self.roll_days and self.roll_weights is not None:
            yield "roll_weights: give roll_days or roll_weights, not both"
        elif not self.roll_days and self.roll_weights is None:
            yield "roll_days: is missing; give it or roll_weights"
        elif not any(weights):
            yield "roll_weights: must have a weight above 0"
        elif list(weights) != sorted(weights):
            yield "roll_weights: must not fall, since each is all that the next contract weighs on its day"
        elif (days := self.roll_days or sum(weight < 1 for weight in weights)) > self.roll_start + 1:
            key = "roll_days" if self.roll_days else "roll_weights"
            yield f"{key}: a roll of {days} days would outlast the contract; raise roll_start"

    def problems(self) -> Iterator[str]:
        if self.twap and self.twap[0] > self.twap[1]:
            yield "twap: the window must not end before it starts"
        yield from self._roll_problems()
        if not self.expiry:
            yield 'expiry: must have a rule, such as "last thursday"'
        for since in self.expiry if isinstance(self.expiry, dict) else ():
            if since.day != 1:
                yield f"expiry.{since}: must be the first of a month, since it goes by the contract's month"
        for symbol in self.last_trading_days:
            if not self.is_contract(symbol):
                yield f"last_trading_days.{symbol}: must be a contract such as {self.root}H24"

    def is_contract(self, symbol: str) -> bool:
        return symbol[:-3] == self.root and is_like_a_contract(symbol)


class Start(Struct, frozen=True):
    date: Day
    members: Words | None = None
    reserves: Words | None = None
    fx: dict[Pair, Positive] = {}
    prices: dict[Name, Positive] = {}
    state: Words | None = None  # a saved close, from which the family goes on
    history: Words | None = None  # its closes up to `date`


class Index(Struct, frozen=True, kw_only=True, omit_defaults=True, rename={"returns": "return"}):
    id: IndexId
    returns: ReturnType | None = None  # a derived index need not say
    currency: Currency
    level: Annotated[Decimal, rule(_LEVEL, lambda x: x == 0 or 1e-9 <= float(x) <= 1e9)]
    isin: Isin | None = None
    ric: Name | None = None
    ticker: Name | None = None
    live_date: Day | None = None  # earlier levels are marked as back-tested
    # The rest is for a derived index. `derivations.KEYS` says which kind takes which.
    kind: derived.Kind | None = None
    parent: Name | None = None
    rate: derived.RateName | None = None
    spread: derived.Spread | None = None
    day_count: derived.DayCount | None = None
    factor: derived.Factor | None = None
    borrow: derived.Borrow = None
    reset: derived.Move | None = None
    accrual: Literal["simple", "bill"] | None = None
    percent: derived.Charge | None = None
    points: NonNegative | None = None
    target: derived.Volatility | None = None
    start_volatility: derived.Volatility | None = None
    max_exposure: derived.Exposure | None = None
    lambdas: tuple[derived.Decay, ...] | None = None
    lag: derived.Lag | None = None
    funding: Literal["excess", "total"] | None = None
    parts: dict[Name, derived.Weight] | None = None
    rebalance: Literal["daily", "monthly", "quarterly"] | None = None
    currencies: dict[Currency, derived.Weight] | None = None
    fixing: Name | None = None
    forward: Name | None = None
    resets: derived.Resets | None = None

    def __post_init__(self) -> None:
        if self.borrow is not None:  # a number is stored as text, and must come back equal
            force_setattr(self, "borrow", str(self.borrow))

    @property
    def identifiers(self) -> dict[str, str]:
        """Those that it has, by key."""
        return {key: value for key in IDENTIFIERS if (value := getattr(self, key))}

    def unlabelled(self) -> "Index":
        """Without the keys that only describe it, and so change no level."""
        return replace(self, live_date=None, **dict.fromkeys(IDENTIFIERS))

    @property
    def parents(self) -> tuple[str, ...]:
        """The indices or symbols that it is derived from."""
        return (self.parent,) if self.parent else tuple(self.parts or ())

    def may_hedge_with(self, pair: str) -> bool:
        """Without `currencies`, it may come to hedge any."""
        if self.kind != "hedged" or not is_pair(pair):
            return False
        hedged = [self.currencies] if self.currencies else ([pair[:3]], [pair[3:]])
        return any(may_convert_with(pair, {self.currency, *each}) for each in hedged)

    @property
    def rate_names(self) -> tuple[str, ...]:
        """The interest rates that it reads."""
        is_named = self.borrow and self.factor and self.factor < 0 and derived.as_percent(self.borrow) is None
        return tuple(dict.fromkeys(filter(None, (self.rate, self.borrow if is_named else None))))


# That of a derived family which gives none, until the catalog has found its parents'.
PARENTS_SCHEDULE = Schedule((), "UTC", time(), time())


class Family(Struct, frozen=True, kw_only=True):
    needs_members: ClassVar[bool] = True

    name: Words
    method: Literal["divisor", "shares", "futures", "derived"]
    decimals: Annotated[int, rule("a whole number from 0 to 12", lambda n: 0 <= n <= 12)]
    schedule: Schedule = PARENTS_SCHEDULE
    start: Start
    index: tuple[Index, ...]
    price: Literal["trade", "mid"] = "trade"
    dividends: Literal["divisor", "points"] = "divisor"
    fx: CloseFx = CloseFx()
    rounding: Rounding = Rounding()
    withholding: dict[Country, ByExDate] = {}
    checks: Checks = Checks()
    actions: ActionRules = ActionRules()
    futures: Futures | None = None
    review: dict[str, Any] = {}  # read by streamcalc.review; its days are in `Catalog.reviews`
    tick_topics: tuple[Topic, ...] = ()
    shard: Count | None = None
    version: Literal[1, 2, 3] = 3

    @property
    def holds_shares(self) -> bool:
        return self.method in ("divisor", "shares")

    @property
    def tick_kind(self) -> int:
        return QUOTE if self.price == "mid" else TRADE

    def problems(self) -> Iterator[str]:
        if not self.index:
            yield "index: a family needs at least one [[index]]"
        owners: dict[tuple[str, str], int] = {}
        for n, index in enumerate(self.index, 1):
            yield from (f"index[{n}].{problem}" for problem in self._index_problems(index))
            for key, value in index.identifiers.items():
                if (first := owners.setdefault((key, value), n)) != n:
                    yield f"index[{n}].{key}: {value} is that of {self.index[first - 1].id} already"
        if self.dividends == "points" and self.method != "divisor":
            yield "dividends: points is for method divisor only"
        if self.actions.replace == "below_minimum" and not self.actions.minimum_members:
            yield "actions.minimum_members: is needed with replace = below_minimum"
        if self.method == "derived":
            yield from self._derived_problems()
            return
        if not self.schedule.calendar_names:
            yield "schedule: is missing"
            return
        yield from self._futures_problems() if self.method == "futures" else self._equity_problems()

    @property
    def parents(self) -> tuple[str, ...]:
        """The ids of our indices that it is derived from. Its other parents are in `start.prices`."""
        if self.method != "derived":
            return ()
        named = dict.fromkeys(parent for index in self.index for parent in index.parents)
        return tuple(parent for parent in named if parent not in self.start.prices)

    @property
    def outside_parents(self) -> dict[str, Decimal]:
        """The symbols that it is derived from, with their prices at the start."""
        if self.method != "derived" or not self.start.prices:
            return {}
        named = {parent for index in self.index for parent in index.parents}
        return {symbol: price for symbol, price in self.start.prices.items() if symbol in named}

    def derives_with(self, name: str) -> bool:
        """Whether that is one of its derived indices, or a parent, an interest rate or a pair of one."""
        return any(
            index.kind
            and (name in (index.id, *index.parents, *index.rate_names) or index.may_hedge_with(name))
            for index in self.index
        )

    def _index_problems(self, index: Index) -> Iterator[str]:
        may_have_ended = self.start.state and index.kind
        if not (index.level or index.kind == "dividend_points" or may_have_ended):
            yield f"level: must be {_LEVEL}, got {index.level}"
        if self.method == "derived":
            yield from derived.derivation_problems(index)
            return
        if not index.returns:
            yield "return: is missing"
        elif (index.returns == "excess") != (self.method == "futures"):
            allowed = "excess" if self.method == "futures" else "price, net or gross"
            yield f"return: must be {allowed} under method {self.method}, got {index.returns}"
        if (values := _derived_values(index)).count(None) < len(values):
            for key, value in zip(_DERIVED_KEYS, values, strict=True):
                if value is not None:
                    yield f"{key}: is for method derived only"

    def _derived_problems(self) -> Iterator[str]:
        unused = {
            "start.members": self.start.members,
            "start.reserves": self.start.reserves,
            "futures": self.futures,
            "review": self.review,
            "withholding": self.withholding,
            "rounding": self.rounding != Rounding(),
            "actions": self.actions != ActionRules(),
            "fx": self.fx != CloseFx(),
            "price": self.price != "trade",
            "checks.actions_file_days": self.checks.actions_file_days,
        }
        yield from (f"{key}: is not for method derived" for key, is_given in unused.items() if is_given)
        if self.start.prices and not self.schedule.calendar_names:
            yield f"schedule: is missing, and is needed since {next(iter(self.start.prices))} is not ours"

    def _equity_problems(self) -> Iterator[str]:
        if self.needs_members and not self.start.members:
            hint = "; `streamcalc backtest` can start without it, and writes one" if self.review else ""
            yield f"start.members: is missing{hint}"
        if self.futures:
            yield "futures: is for method futures only"
        if self.start.prices:
            yield "start.prices: is for methods futures and derived; members' prices go in the members file"

    def _futures_problems(self) -> Iterator[str]:
        if self.start.members:
            yield "start.members: a futures family has no members file"
        if self.checks.actions_file_days:
            yield "checks.actions_file_days: a futures family has no corporate actions"
        if self.schedule.member_exchanges:
            yield "schedule.member_exchanges: a futures family has no members"
        if self.price != "trade":
            yield "price: a futures family is priced on trades"
        if len({index.currency for index in self.index}) > 1:
            yield "index: a futures family is in one currency, that of its contracts"
        if not self.futures:
            yield "futures: is missing"
            return
        if self.futures.twap and self.futures.twap[1] > (self.schedule.close or self.schedule.until):
            yield "futures.twap: the window must end by the close"
        for symbol in self.start.prices:
            if not self.futures.is_contract(symbol):
                yield f"start.prices.{symbol}: must be a contract such as {self.futures.root}H24"


class UnstartedFamily(Family, frozen=True):
    """As a review or a back-test reads it. They choose members, so they need none to begin with."""

    needs_members = False
