"""One index's basket opened for maintenance. It is valued at the previous close, whose level it keeps.

Under the method `divisor`, prices and shares change, and the divisor keeps the level (MVIS 6.3 and 6.4).
Under `shares` there is none, so the members' own shares keep it (Solactive 3.4 and 3.5).
"""

from collections.abc import KeysView, Mapping
from datetime import date
from decimal import Decimal
from itertools import count, repeat
from operator import mul

from msgspec.structs import replace

from streamcalc.core.actions.share_counts import absorbed
from streamcalc.core.equity.baskets.basket import Basket
from streamcalc.core.equity.baskets.column import Column
from streamcalc.core.equity.baskets.family_state import EquityFamily
from streamcalc.core.equity.maintenance.opened.holding import Holding
from streamcalc.core.errors import CannotCalculate
from streamcalc.core.exact import ONE, ZERO, rounded, trusted
from streamcalc.core.model.members import COUNTS, as_written, counts_of, pack, unpack, with_numbers
from streamcalc.core.model.records import POINTS_PLACES, Adjustment, Points, Source

_UNKNOWN = Decimal("Infinity")


class AdjustedBasket:
    """A member is opened when a change first asks for it, and a total follows what becomes of it."""

    def __init__(self, family: EquityFamily, n: int, day: date, places: Mapping[str, int]) -> None:
        """`places` are those of the members that have an action. Others are looked for only if need be."""
        self.rules, self.index, old = family.rules, family.rules.index[n], family.baskets[n]
        self._day, self._fx, self._old, self._places = day, family.closing.fx, old, places
        self.cash = old.cash.copy()
        self.scale = ONE  # by which members that came or went have multiplied the index shares of the rest
        self.adjustments: list[Adjustment] = []
        self.paid: list[tuple[str, Decimal]] = []  # dividends taken, by symbol, in the index's currency
        self.borne: list[Points] = []  # what has moved the level that is kept
        self._steps: list[tuple[str, Decimal]] = []  # each change, and by how much it moved the divisor
        self._holdings: dict[str, Holding] = {}
        self._recounted: dict[str, Holding] = {}  # as they were before their counts first changed
        self._is_all_open = False
        self._written: list[list[str]] = []  # the basket's counts, once any is wanted
        members, cash = self._converted(old.worth), self._converted(self.cash) if self.cash else ZERO
        self.kept_level = old.kept_level or (members + cash) / old.divisor
        if self.cash and not old.kept_level:
            self._steps.append(("dividend points reinvested", -cash / self.kept_level))
            self.cash, cash = {}, ZERO
        self._total: Decimal | None = members + cash  # None while any member may change
        self._noted = self._total / self.kept_level  # the divisor after the last change, unrounded

    def fx(self, currency: str) -> Decimal:
        return self._fx(currency, self.index.currency)

    def _converted(self, amounts: Mapping[str, Decimal]) -> Decimal:
        return sum(map(mul, amounts.values(), map(self._fx, amounts, repeat(self.index.currency))), ZERO)

    @property
    def at_hand(self) -> KeysView[str]:
        """Symbols of members, among which are all that have an action."""
        return (self._holdings if self._is_all_open else self._places).keys()

    @property
    def symbols(self) -> KeysView[str]:
        return (self._holdings if self._is_all_open else self._every_place()).keys()

    def _every_place(self) -> Mapping[str, int]:
        if len(self._places) < len(self._old.securities):
            self._places = dict(zip(self._old.symbols, count()))
        return self._places

    def __getitem__(self, symbol: str) -> Holding:
        if self._is_all_open or symbol in self._holdings:
            return self._holdings[symbol]
        n, old = (self._places if symbol in self._places else self._every_place())[symbol], self._old
        q, ff, cf = self._written = self._written or list(map(as_written, old.counts))
        holding = Holding(old.carried[n], old.closes[n], Decimal(q[n]), Decimal(ff[n]), Decimal(cf[n]))
        return self._holdings.setdefault(symbol, holding)

    @property
    def holdings(self) -> dict[str, Holding]:
        """Every member, for a change of who they are or of all their shares."""
        if not self._is_all_open:
            old = self._old
            rows = map(Holding, old.carried, old.closes, *map(unpack, old.counts))
            self.holdings = dict(zip(old.symbols, rows, strict=True)) | self._holdings
        self._total = None
        return self._holdings

    @holdings.setter
    def holdings(self, holdings: dict[str, Holding]) -> None:
        self._holdings, self._is_all_open, self._total = holdings, True, None

    def put(self, now: Holding) -> None:
        """In the place of that member's holding, which must have been opened."""
        security = now.carried.security
        was, self._holdings[security.symbol] = self._holdings[security.symbol], now
        before = was.shares * was.free_float * was.cap_factor * was.close
        self._add(now.shares * now.free_float * now.cap_factor * now.close - before, security.currency)

    def _add(self, amount: Decimal, currency: str) -> None:
        """After a great fall the members are summed afresh, or working error could pass for value."""
        if (before := self._total) is not None:
            after = before + amount * self._fx(currency, self.index.currency)
            self._total = after if after + after > before else None

    def take(self, payer: Holding, cash: Decimal, *, special: bool) -> None:
        """Notes a dividend, which is in the payer's currency."""
        security = payer.carried.security
        self.paid.append((security.symbol, cash * self._fx(security.currency, self.index.currency)))
        if self._as_points(special):
            self._add_cash(security.currency, cash)

    def _as_points(self, special: bool) -> bool:
        return self.rules.dividends == "points" and not special

    def _add_cash(self, currency: str, cash: Decimal) -> None:
        self.cash[currency] = self.cash.get(currency, ZERO) + cash
        self._add(cash, currency)

    def worth(self, h: Holding) -> Decimal:
        return h.shares * h.free_float * h.cap_factor * h.close * self.fx(h.carried.security.currency)

    def value(self) -> Decimal:
        """Of the members and the cash."""
        if self._total is not None:
            return self._total
        local = self.cash.copy()
        for h in self.holdings.values():
            currency = h.carried.security.currency
            local[currency] = local.get(currency, ZERO) + h.shares * h.free_float * h.cap_factor * h.close
        return self._converted(local)

    def check(self) -> Decimal:
        """The value, once it is known that every member has a rate and that something is left."""
        value = self.value()
        if value <= 0 or self.kept_level <= 0 or (self._is_all_open and not self._holdings):
            raise CannotCalculate(f"{self.index.id} would be left with nothing of value")
        return value

    def note_change(self, why: str, before: dict[str, Holding], only: str | None) -> None:
        """Rounds and notes what has changed since `before`, which has every member, or `only` one."""
        if not only or not self._holdings[only].shares:
            self.check()
        for symbol in before if only else (before | self._holdings):
            was, now = before.get(symbol), self._holdings.get(symbol)
            if not (was and now and counts_of(was) == counts_of(now)):
                self._note(symbol, was, now and self._rounded(now), why)
        self._total = self._total or self.value()
        noted, self._noted = self._noted, self._total / self.kept_level
        self._steps.append((why, self._noted - noted))

    def _note(self, symbol: str, was: Holding | None, now: Holding | None, why: str) -> None:
        if was:
            self._recounted.setdefault(symbol, was)
        old, new = counts_of(was) if was else (ZERO,), counts_of(now) if now else (ZERO,)
        for field, before, after in zip(COUNTS, old, new, strict=False):
            if before != after and trusted(before) != trusted(after):
                self.adjustments += [Adjustment(self._day, self.index.id, symbol, field, before, after, why)]

    def _rounded(self, h: Holding) -> Holding:
        if (places := counts_of(self.rules.rounding)) != (None, None, None):
            q, ff, cf = map(rounded, counts_of(h), places)
            self.put(h := h.with_counts((q, ff, cf)))
        return h

    def add_index_shares(self, holding: Holding, gained: Decimal, issued: Decimal) -> None:
        """`gained` index shares, which the company `issued` as so many shares."""
        if self.rules.method == "shares":
            self.put(replace(holding, shares=holding.shares + gained))
        else:
            counts = absorbed(counts_of(holding), gained, issued, self.rules.rounding.free_float)
            self.put(holding.with_counts(counts))

    def keep_value(self, value: Decimal) -> None:
        """After members came or went, gives it the level that it had at `value`. A divisor does so later."""
        if self.rules.method == "shares":
            self.scale *= (factor := value / self.check())
            self.holdings = {symbol: each.times(factor) for symbol, each in self.holdings.items()}

    def gain(self, symbol: str, points: Decimal, *, special: bool) -> None:
        """Takes in index points that come with no fall in price."""
        if self.rules.method != "shares":
            if self._as_points(special):
                self._add_cash(self.index.currency, points * self.value() / self.kept_level)
            self.kept_level += points
        elif (holding := self.holdings.get(symbol)) and holding.close and self.worth(holding) + points > 0:
            self.add_index_shares(holding, points / (holding.close * self.fx(holding.currency)), ZERO)
        else:
            self.keep_value(self.value() + points)

    def write_down(self, holding: Holding) -> None:
        """Lets the index bear a member's move to that close."""
        self._bear(holding, "price")

    def withhold(self, holding: Holding, index_shares: Decimal) -> None:
        """Gives up index shares as tax, with no change of divisor. The company's count of shares stays."""
        if index_shares and self.rules.method == "shares":
            self._bear(replace(holding, shares=holding.shares - index_shares), "dividend")
        elif index_shares:
            left = 1 - index_shares / holding.index_shares
            self._bear(replace(holding, cap_factor=holding.cap_factor * left), "dividend")

    def _bear(self, holding: Holding, source: Source) -> None:
        """Puts it in, and lets the level follow the value."""
        before = self.value()
        self.put(holding)
        after = self.value()
        divisor = ONE if self.rules.method == "shares" else before / self.kept_level
        self.borne.append(Points(holding.symbol, source, (after - before) / divisor))
        self.kept_level *= after / before

    def rename(self, old: str, holding: Holding) -> None:
        new = holding.symbol
        self.holdings = {new if s == old else s: each for s, each in (self.holdings | {old: holding}).items()}
        self.paid = [(new if symbol == old else symbol, cash) for symbol, cash in self.paid]
        self.borne = [replace(each, symbol=new) if each.symbol == old else each for each in self.borne]

    def divisor_at(self, value: Decimal) -> Decimal:
        if self.rules.method == "shares":
            return ONE
        if not (divisor := rounded(value / self.kept_level, self.rules.rounding.divisor)):
            raise CannotCalculate(f"the divisor of {self.index.id} rounds to 0")
        return divisor

    def closed(self) -> Basket:
        """Once the changes are all made. A new divisor is noted for adjustments.csv."""
        old, divisor = self._old, self.divisor_at(self.check())
        if trusted(divisor) == trusted(old.divisor):
            divisor = old.divisor
        else:
            why, steps = "; ".join([why for why, _ in self._steps]), tuple(self._steps)
            self.adjustments.append(
                Adjustment(self._day, self.index.id, "", "divisor", old.divisor, divisor, why, steps)
            )
        return (self._anew if self._is_all_open else self._with_changes)(old, divisor)

    def _with_changes(self, old: Basket, divisor: Decimal) -> Basket:
        carried, closes, columns = {}, {}, list[dict[int, Decimal]]([{}, {}, {}])
        for symbol, now in self._holdings.items():
            carried[self._places[symbol]], closes[self._places[symbol]] = now.carried, now.close
        for symbol, was in self._recounted.items():
            for n, after in enumerate(counts_of(self._holdings[symbol])):
                if after != counts_of(was)[n]:
                    columns[n][self._places[symbol]] = after
        q, ff, cf = map(with_numbers, old.counts, columns)
        prices = old.carried.with_own(carried), old.closes.with_own(closes)
        return Basket(old.securities, *prices, q, ff, cf, divisor, self.cash, self.kept_level)

    def _anew(self, old: Basket, divisor: Decimal) -> Basket:
        rows = self._holdings.values()
        carried, closes = Column.of([h.carried for h in rows]), Column.of([h.close for h in rows])
        securities = tuple([h.carried.security for h in rows])
        columns = zip(old.counts, zip(*map(counts_of, rows), strict=True), strict=True)
        q, ff, cf = (was if list(now) == unpack(was) else pack(now) for was, now in columns)
        securities = old.securities if securities == old.securities else securities
        return Basket(securities, carried, closes, q, ff, cf, divisor, self.cash, self.kept_level)

    def most_traded(self, divisor: Decimal) -> Decimal:
        """The changes have bought or sold no more than this part of any member. `divisor` is the new one."""
        if self.borne or self._is_all_open:
            return _UNKNOWN
        factors, drift = [ONE], self._old.divisor / divisor
        for symbol, was in self._recounted.items():
            before, now = was.index_shares, self._holdings[symbol]
            after = now.index_shares * now.carried.units_since(was.carried)
            factors.append(after / before if before else _UNKNOWN)
        return max(max(factors) * drift - 1, 1 - min(factors) * drift)

    def points(self, divisor: Decimal) -> list[Points]:
        """A dividend lowers the price that the day's move is measured from, so `price` gives it back."""
        found = [replace(each, points=rounded(each.points, POINTS_PLACES)) for each in self.borne]
        for symbol, cash in self.paid:
            points = rounded(cash / divisor, POINTS_PLACES)
            found += Points(symbol, "dividend", points), Points(symbol, "price", -points)
        return found
