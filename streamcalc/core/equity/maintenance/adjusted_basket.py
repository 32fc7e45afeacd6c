"""One index's basket opened for maintenance, valued at the previous close, under each of the two methods.

`DivisorBasket` follows MVIS 6.3 and 6.4: prices and shares change, and the divisor keeps the level.
`SharesBasket` follows Solactive 3.4 and 3.5: there is no divisor, so the member's own shares keep it.
"""

from abc import abstractmethod
from collections.abc import KeysView, Mapping
from datetime import date
from decimal import Decimal
from itertools import compress, count
from math import prod
from operator import attrgetter, mul, ne

from msgspec import Struct
from msgspec.structs import replace

from streamcalc.core.actions.policy import taxable_part
from streamcalc.core.actions.price_effects import ExAdjustment
from streamcalc.core.actions.share_counts import absorb
from streamcalc.core.equity.baskets.basket import Basket
from streamcalc.core.equity.baskets.carried_price import CarriedPrice
from streamcalc.core.equity.baskets.column import Column
from streamcalc.core.equity.maintenance.divisor_adjustment import DivisorAdjustment, Fx
from streamcalc.core.errors import CannotCalculate
from streamcalc.core.exact import IN_FULL, ONE, ZERO, rounded, trusted
from streamcalc.core.market.jump_filter import JumpFilter, jump_filter
from streamcalc.core.model.definitions import Family, Index, on_ex_date
from streamcalc.core.model.events import Action
from streamcalc.core.model.members import Packed, Security, as_written, pack, unpack, with_numbers
from streamcalc.core.model.records import Adjustment, Points, Source

_FIELDS = ("shares", "free_float", "cap_factor")
_UNKNOWN = Decimal("Infinity")
_COUNTS = attrgetter(*_FIELDS)
_Counts = tuple[Decimal, Decimal, Decimal]  # shares, free float and cap factor
_Members = tuple[tuple[Security, ...], Column[CarriedPrice], Column[Decimal], Packed, Packed, Packed]


class Holding(Struct, gc=False):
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


class Stakes(Struct, frozen=True, gc=False):
    only: str | None
    held: dict[str, _Counts]  # by symbol
    part_of_divisor: Decimal


class AdjustedBasket(DivisorAdjustment):
    """A member is opened when a change first asks for it. The others stay in one exact total."""

    def __init__(
        self, family: Family, index: Index, basket: Basket, fx: Fx, day: date, places: Mapping[str, int]
    ) -> None:
        """`places` are those of the members that have an action. Others are looked for only if need be."""
        self.jumps = jump_filter(family.checks)
        self.scale = ONE  # by which members that came or went have multiplied the index shares of the rest
        self._holdings: dict[str, Holding] = {}
        self._places, self._is_all_open = places, False
        self._rest = dict(basket.worth)  # of the members that are not open
        self._as_opened: dict[int, tuple[CarriedPrice, _Counts]] = {}  # the others, by place
        self._written: list[list[str]] = []  # the basket's counts, once any is wanted
        super().__init__(family, index, basket, fx, day)

    @property
    def at_hand(self) -> KeysView[str]:
        """Symbols of members, among which are all that have an action."""
        return (self._holdings if self._is_all_open else self._places).keys()

    @property
    def symbols(self) -> KeysView[str]:
        if not self._is_all_open and len(self._places) < len(self._opened.securities):
            self._places = dict(zip(self._opened.symbols, count()))
        return self.at_hand

    def __getitem__(self, symbol: str) -> Holding:
        if symbol in self._holdings or (symbol not in self.at_hand and symbol not in self.symbols):
            return self._holdings[symbol]
        n, b = self._places[symbol], self._opened
        q, ff, cf = self._written = self._written or list(map(as_written, b.counts))
        carried, close, counts = b.carried[n], b.closes[n], (Decimal(q[n]), Decimal(ff[n]), Decimal(cf[n]))
        holding = self._holdings[symbol] = Holding(carried, close, *counts)
        self._as_opened[n], currency = (carried, counts), carried.security.currency
        self._rest[currency] = IN_FULL.fma(-holding.index_shares, close, self._rest[currency])
        return holding

    @property
    def holdings(self) -> dict[str, Holding]:
        """Every member, for a change of who they are or of all their shares."""
        if not self._is_all_open:
            b = self._opened
            rows = map(Holding, b.carried, b.closes, *map(unpack, b.counts))
            self.holdings = dict(zip(b.symbols, rows, strict=True)) | self._holdings
        return self._holdings

    @holdings.setter
    def holdings(self, holdings: dict[str, Holding]) -> None:
        self._holdings, self._is_all_open, self._rest = holdings, True, {}

    def worth(self, h: Holding) -> Decimal:
        return h.shares * h.free_float * h.cap_factor * h.close * self.fx(h.carried.security.currency)

    def value(self) -> Decimal:
        local = self.cash.copy()
        for currency, amount in self._rest.items():
            local[currency] = local.get(currency, ZERO) + amount
        for h in self._holdings.values():
            currency = h.carried.security.currency
            local[currency] = local.get(currency, ZERO) + h.shares * h.free_float * h.cap_factor * h.close
        return sum(map(mul, local.values(), map(self.fx, local)), ZERO)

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

    def _rounded(self, h: Holding) -> _Counts:
        places = self.family.rounding
        h.shares = rounded(h.shares, places.shares)
        h.free_float = rounded(h.free_float, places.free_float)
        h.cap_factor = rounded(h.cap_factor, places.cap_factor)
        return h.shares, h.free_float, h.cap_factor

    def _is_empty(self) -> bool:
        return self._is_all_open and not self._holdings

    def closed(self) -> Basket:
        divisor, old = self._last_divisor(), self._opened
        members = self._anew(old) if self._is_all_open else self._with_changes(old)
        return Basket(*members, divisor, self.cash, self.kept_level)

    def _with_changes(self, old: Basket) -> _Members:
        carried, closes, changed, counts = {}, {}, set[int](), list(old.counts)
        opened = dict(zip(self._as_opened, self._holdings.values(), strict=True))
        for n, h in opened.items():
            carried[n], closes[n] = h.carried, h.close
            changed.update(compress(count(), map(ne, _COUNTS(h), self._as_opened[n][1])))
        for column in changed:
            counts[column] = with_numbers(counts[column], {n: _COUNTS(h)[column] for n, h in opened.items()})
        q, ff, cf = counts
        return old.securities, old.carried.with_own(carried), old.closes.with_own(closes), q, ff, cf

    def _anew(self, old: Basket) -> _Members:
        rows = self._holdings.values()
        carried, closes = Column.of([h.carried for h in rows]), Column.of([h.close for h in rows])
        securities = tuple([h.carried.security for h in rows])
        columns = zip(old.counts, zip(*map(_COUNTS, rows), strict=True), strict=True)
        q, ff, cf = (was if list(now) == unpack(was) else pack(now) for was, now in columns)
        return old.securities if securities == old.securities else securities, carried, closes, q, ff, cf

    def most_traded(self, divisor: Decimal) -> Decimal:
        """The changes have bought or sold no more than this part of any member. `divisor` is the new one."""
        if self.borne or self._is_all_open:
            return _UNKNOWN
        factors = [ONE]
        for (carried, was), now in zip(self._as_opened.values(), self._holdings.values(), strict=True):
            if (units := now.carried.units_since(carried)) != ONE or was != _COUNTS(now):
                factors.append(now.index_shares * units / prod(was) if all(was) else _UNKNOWN)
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
