"""One index's basket opened for maintenance, valued at the previous close, under each of the two methods.

`DivisorBasket` follows MVIS 6.3 and 6.4: prices and shares change, and the divisor keeps the level.
`SharesBasket` follows Solactive 3.4 and 3.5: there is no divisor, so the member's own shares keep it.
"""

from abc import abstractmethod
from collections import defaultdict
from collections.abc import Callable, KeysView
from datetime import date
from decimal import Decimal
from itertools import count
from operator import attrgetter

from msgspec import Struct
from msgspec.structs import replace

from streamcalc.core.actions.policy import taxable_part
from streamcalc.core.actions.price_effects import ExAdjustment
from streamcalc.core.actions.share_counts import absorb
from streamcalc.core.equity.baskets.basket import Basket
from streamcalc.core.equity.baskets.carried_price import CarriedPrice
from streamcalc.core.equity.baskets.column import Column
from streamcalc.core.equity.maintenance.divisor_adjustment import DivisorAdjustment
from streamcalc.core.errors import CannotCalculate
from streamcalc.core.exact import IN_FULL, ONE, ZERO, rounded, trusted
from streamcalc.core.market.jump_filter import JumpFilter, jump_filter
from streamcalc.core.model.definitions import Family, Index, on_ex_date
from streamcalc.core.model.events import Action
from streamcalc.core.model.members import Packed, Security, numbers_at, pack, unpack, with_numbers
from streamcalc.core.model.records import Adjustment, Points, Source

_FIELDS = ("shares", "free_float", "cap_factor")
_UNKNOWN = Decimal("Infinity")
_COUNTS = attrgetter(*_FIELDS)
_Members = tuple[tuple[Security, ...], Column[CarriedPrice], Column[Decimal], Packed, Packed, Packed]


class Holding(Struct):
    carried: CarriedPrice
    close: Decimal
    shares: Decimal
    free_float: Decimal = ONE
    cap_factor: Decimal = ONE
    paid: Decimal = ZERO  # by how much today's payments have lowered `close`

    @property
    def symbol(self) -> str:
        return self.carried.security.symbol

    @property
    def currency(self) -> str:
        return self.carried.security.currency

    @property
    def index_shares(self) -> Decimal:
        return self.shares * self.free_float * self.cap_factor

    @property
    def timezone(self) -> str:
        return self.carried.security.timezone

    def must_cover(self, payment: Decimal) -> None:
        if payment and payment >= self.close:
            raise CannotCalculate(
                f"it pays {trusted(payment):f} a share, but the previous close was {trusted(self.close):f}"
            )

    def reprice(self, adjustment: ExAdjustment, jumps: JumpFilter) -> None:
        self.paid = self.paid * adjustment.times - min(adjustment.plus, ZERO)
        self.close, self.carried = adjustment(self.close), self.carried.adjusted(adjustment, jumps)
        if min(self.close, self.carried.price) < 0:
            raise CannotCalculate("it would make the price negative")


class Stakes(Struct, frozen=True):
    only: str | None
    held: dict[str, tuple[Decimal, Decimal, Decimal]]  # by symbol: shares, free float and cap factor
    part_of_divisor: Decimal


class AdjustedBasket(DivisorAdjustment):
    """A member is opened when a change first asks for it. The others stay in one exact total."""

    def __init__(
        self, family: Family, index: Index, basket: Basket, fx: Callable[[str], Decimal], day: date
    ) -> None:
        self.jumps = jump_filter(family.checks)
        self.scale = ONE  # by which members that came or went have multiplied the index shares of the rest
        self._holdings: dict[str, Holding] = {}
        self._places = dict(zip(basket.symbols, count()))  # none once every member has been opened
        self._rest = dict(basket.worth)  # of those that have not
        self._as_opened: dict[int, Holding] = {}  # those that have, by place
        super().__init__(family, index, basket, fx, day)

    @property
    def symbols(self) -> KeysView[str]:
        return (self._places or self._holdings).keys()

    def __getitem__(self, symbol: str) -> Holding:
        if not (holding := self._holdings.get(symbol)):
            place, b = self._places[symbol], self._opened
            was = Holding(b.carried[place], b.closes[place], *numbers_at(place, *b.counts))
            holding = replace(was)
            self._holdings[symbol], self._as_opened[place], currency = holding, was, was.currency
            self._rest[currency] = IN_FULL.fma(-was.index_shares, was.close, self._rest[currency])
        return holding

    @property
    def holdings(self) -> dict[str, Holding]:
        """Every member, for a change of who they are or of all their shares."""
        if self._places:
            b = self._opened
            rows = map(Holding, b.carried, b.closes, *map(unpack, b.counts))
            self.holdings = dict(zip(self._places, rows, strict=True)) | self._holdings
        return self._holdings

    @holdings.setter
    def holdings(self, holdings: dict[str, Holding]) -> None:
        self._holdings, self._places, self._rest = holdings, {}, {}

    def worth(self, h: Holding) -> Decimal:
        return h.shares * h.free_float * h.cap_factor * h.close * self.fx(h.carried.security.currency)

    def value(self) -> Decimal:
        local = defaultdict[str, Decimal](Decimal, self.cash)
        for currency, amount in self._rest.items():
            local[currency] += amount
        for h in self._holdings.values():
            local[h.carried.security.currency] += h.shares * h.free_float * h.cap_factor * h.close
        return sum([amount * self.fx(currency) for currency, amount in local.items()], ZERO)

    def stakes(self, only: str | None = None) -> Stakes:
        """Before a change, which may touch `only` a symbol."""
        held = {only: _COUNTS(self[only])} if only else {s: _COUNTS(h) for s, h in self.holdings.items()}
        return Stakes(only, held, self._part_of_divisor(only))

    def note_change(self, why: str, since: Stakes) -> None:
        """Round what has changed, and note it for adjustments.csv."""
        only, before = since.only, since.held
        if not only or not self._holdings[only].shares:
            self.check()
        for symbol in before if only else before | self.holdings:
            old, holding = before.get(symbol), self._holdings.get(symbol)
            if holding and old == _COUNTS(holding):
                continue
            new = self._rounded(holding) if holding else None
            changes = zip(_FIELDS, old or (ZERO,), new or (ZERO,), strict=False)
            self.adjustments += [
                Adjustment(self.day, self.index.id, symbol, field, was, now, why)
                for field, was, now in changes
                if was != now and trusted(was) != trusted(now)
            ]
        self._steps.append((why, self._part_of_divisor(only) - since.part_of_divisor))

    def _part_of_divisor(self, only: str | None) -> Decimal:
        """All of it, or what one member and the cash stand for."""
        if not only:
            return self.value() / self.kept_level
        worth = self.worth(self._holdings[only])
        return (worth + self._cash_value() if self.cash else worth) / self.kept_level

    def _rounded(self, h: Holding) -> tuple[Decimal, Decimal, Decimal]:
        places = self.family.rounding
        h.shares = rounded(h.shares, places.shares)
        h.free_float = rounded(h.free_float, places.free_float)
        h.cap_factor = rounded(h.cap_factor, places.cap_factor)
        return h.shares, h.free_float, h.cap_factor

    def _is_empty(self) -> bool:
        return not self.symbols

    def closed(self) -> Basket:
        divisor, old = self._last_divisor(), self._opened
        members = self._with_changes(old) if self._places else self._anew(old)
        return Basket(*members, divisor, self.cash, self.kept_level)

    def _with_changes(self, old: Basket) -> _Members:
        opened = {self._places[symbol]: holding for symbol, holding in self._holdings.items()}
        carried = old.carried.with_own({n: h.carried for n, h in opened.items()})
        closes = old.closes.with_own({n: h.close for n, h in opened.items()})
        shares, free_floats, cap_factors = old.counts
        if (counts := list(map(_COUNTS, opened.values()))) != list(map(_COUNTS, self._as_opened.values())):
            columns = (dict(zip(opened, column, strict=True)) for column in zip(*counts, strict=True))
            shares, free_floats, cap_factors = map(with_numbers, old.counts, columns)
        return old.securities, carried, closes, shares, free_floats, cap_factors

    def _anew(self, old: Basket) -> _Members:
        rows = self._holdings.values()
        carried, closes = Column.of([h.carried for h in rows]), Column.of([h.close for h in rows])
        securities = tuple([h.carried.security for h in rows])
        columns = zip(old.counts, zip(*map(_COUNTS, rows), strict=True), strict=True)
        shares, free_floats, cap_factors = (
            was if list(now) == unpack(was) else pack(now) for was, now in columns
        )
        securities = old.securities if securities == old.securities else securities
        return securities, carried, closes, shares, free_floats, cap_factors

    def most_traded(self, divisor: Decimal) -> Decimal:
        """The changes have bought or sold no more than this part of any member. `divisor` is the new one."""
        if self.borne or not self._places:
            return _UNKNOWN
        factors = [ONE]
        for was, now in zip(self._as_opened.values(), self._holdings.values(), strict=True):
            after = now.index_shares * now.carried.units_since(was.carried)
            factors.append(after / was.index_shares if was.shares else _UNKNOWN)
        drift = self.divisor / divisor
        return max(max(factors) * drift - 1, 1 - min(factors) * drift)

    def taken(self, country: str, ex_date: date, *, special: bool, franked: Decimal = ZERO) -> Decimal:
        """The part of a dividend that this index takes."""
        if self.index.returns == "gross":
            return ONE
        if self.index.returns == "price" and not special:
            return ZERO
        return 1 - (on_ex_date(self.family.withholding.get(country), ex_date) or ZERO) * (1 - franked)

    def tax(self, holding: Holding, action: Action) -> Decimal:
        """The part that this index loses of the shares which a member hands out."""
        untaxed, country = 1 - taxable_part(self.family, action.terms), holding.carried.security.country
        return 1 - self.taken(country, action.ex_date, special=True, franked=untaxed)

    def write_down(self, holding: Holding, price: Decimal) -> None:
        """Let the index bear a member's move to `price`."""
        before = self.value()
        holding.close = price
        self._bear(holding.symbol, "price", before)

    def withhold(self, holding: Holding, index_shares: Decimal) -> None:
        """Gives up index shares as tax, with no change of divisor. The company's count of shares stays."""
        if index_shares:
            before = self.value()
            if self.family.method == "shares":
                holding.shares -= index_shares
            else:
                holding.cap_factor *= 1 - index_shares / holding.index_shares
            self._bear(holding.symbol, "dividend", before)

    def _bear(self, symbol: str, source: Source, before: Decimal) -> None:
        """Lets the level follow the value, which was `before`."""
        after = self.value()
        divisor = ONE if self.family.method == "shares" else before / self.kept_level
        self.borne.append(Points(symbol, source, (after - before) / divisor))
        self.kept_level *= after / before

    def rename(self, old: str, new: str) -> None:
        self.holdings = {new if symbol == old else symbol: each for symbol, each in self.holdings.items()}
        self.paid = [(new if symbol == old else symbol, cash) for symbol, cash in self.paid]
        self.borne = [replace(each, symbol=new) if each.symbol == old else each for each in self.borne]

    @abstractmethod
    def distribute(self, holding: Holding, adjustment: ExAdjustment, *, special: bool) -> None:
        """Keep the level while a payment, `-adjustment.plus` a share, leaves the price."""

    @abstractmethod
    def gain(self, symbol: str, points: Decimal, *, special: bool) -> None:
        """Take in index points that come with no fall in price."""

    @abstractmethod
    def add_index_shares(self, holding: Holding, gained: Decimal, shares: Decimal) -> None:
        """`gained` index shares, which the company issued as `shares` shares."""

    @abstractmethod
    def keep_value(self, value: Decimal) -> None:
        """After members came or went: make the level what it was when the basket was worth `value`."""


class DivisorBasket(AdjustedBasket):
    def _as_points(self, special: bool) -> bool:
        return self.family.dividends == "points" and not special

    def distribute(self, holding: Holding, adjustment: ExAdjustment, *, special: bool) -> None:
        holding.reprice(adjustment, self.jumps)
        if adjustment.plus and self._as_points(special):
            self._add_cash(holding.currency, -adjustment.plus * holding.index_shares)

    def gain(self, symbol: str, points: Decimal, *, special: bool) -> None:
        if self._as_points(special):
            self._add_cash(self.index.currency, points * self.value() / self.kept_level)
        self.kept_level += points

    def add_index_shares(self, holding: Holding, gained: Decimal, shares: Decimal) -> None:
        absorb(holding, gained, shares, self.family.rounding.free_float)

    def keep_value(self, value: Decimal) -> None:
        """The divisor does that, once, when the basket is closed."""


class SharesBasket(AdjustedBasket):
    def distribute(self, holding: Holding, adjustment: ExAdjustment, *, special: bool) -> None:
        before = holding.close
        holding.reprice(adjustment, self.jumps)
        if adjustment.plus:
            holding.shares *= before / holding.close

    def gain(self, symbol: str, points: Decimal, *, special: bool) -> None:
        holding = self[symbol] if symbol in self.symbols else None
        if holding and holding.close and self.worth(holding) + points > 0:
            holding.shares += points / (holding.close * self.fx(holding.currency))
        else:
            self.keep_value(self.value() + points)

    def add_index_shares(self, holding: Holding, gained: Decimal, shares: Decimal) -> None:
        holding.shares += gained

    def keep_value(self, value: Decimal) -> None:
        now = self.check()
        self.scale *= value / now
        for holding in self.holdings.values():
            holding.shares *= value / now


BASKETS: dict[str, type[AdjustedBasket]] = {"divisor": DivisorBasket, "shares": SharesBasket}
