"""What an equity group shows to those outside the core."""

from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from copy import copy
from datetime import date
from decimal import Decimal
from functools import cache, partial
from typing import TYPE_CHECKING

import numpy as np
from msgspec import Struct
from msgspec.structs import replace

from streamcalc.core.equity.baskets.basket import Basket
from streamcalc.core.equity.baskets.family_state import EquityFamily
from streamcalc.core.equity.diary import Diary
from streamcalc.core.equity.maintenance.changes import CannotApply
from streamcalc.core.equity.needs import EquityNeeds
from streamcalc.core.exact import ZERO, exactly
from streamcalc.core.groups.compositions import Composition, DividendInPoints
from streamcalc.core.groups.late_input import LateInput, gathered
from streamcalc.core.groups.needs import Need, most_needed_first
from streamcalc.core.groups.readings import (
    ActionsFileDue,
    AwaitedCloses,
    BasketClose,
    BasketView,
    Coming,
    Holdings,
    MemberMoves,
    NextReview,
)
from streamcalc.core.groups.views import CutView, GroupView, ViewExpired
from streamcalc.core.market.fx_rates import Rate, Route
from streamcalc.core.market.sessions import Sessions
from streamcalc.core.model.definitions import Index
from streamcalc.core.model.events import Action, Rebalance
from streamcalc.core.model.members import Member, Security
from streamcalc.core.model.records import Levels, Subject

if TYPE_CHECKING:
    from streamcalc.core.equity.group import EquityGroup

_FindRate = Callable[[str, str], Rate | None]


def _currencies(basket: Basket) -> list[str]:
    return sorted({security.currency for security in basket.securities}.union(basket.cash))


def _composed(index: Index, b: Basket, prices: Sequence[Decimal], rates: dict[str, Decimal]) -> Composition:
    return Composition(index, b.securities, prices, *b.counts, b.divisor, b.cash, rates)


@exactly
def _at_closes(indices: Sequence[Index], baskets: Sequence[Basket], find: _FindRate) -> list[Composition]:
    compositions = []
    for index, basket in zip(indices, baskets, strict=True):
        rates = {each: rate.value for each in _currencies(basket) if (rate := find(each, index.currency))}
        compositions.append(_composed(index, basket, basket.closes, rates))
    return compositions


def _closing(family: EquityFamily, baskets: list[Basket] | None = None) -> list[Composition]:
    """The family's indices at its last close; or other `baskets`, valued at that close."""
    return _at_closes(family.rules.index, baskets or family.baskets, family.closing.rates.rate)


class _Holdings(Struct, frozen=True, gc=False):
    """Baskets are values, so keeping them is enough to make the compositions later."""

    indices: Sequence[Index]
    baskets: list[Basket]
    priced_on: date
    find_rate: _FindRate
    reserves: tuple[Member, ...]

    def compositions(self) -> list[Composition]:
        return _at_closes(self.indices, self.baskets, self.find_rate)

    def fingerprint(self) -> int:
        held = tuple((b.closes, *b.counts, b.divisor, *b.cash.items()) for b in self.baskets)
        return hash((self.priced_on, self.reserves, self.baskets[0].securities, held))


class _EquityCut(CutView):
    """The next cut overwrites only the matrix's prices, so those are copied and the rest is shared."""

    def __init__(self, levels: Levels, view: GroupView, group: "EquityGroup") -> None:
        super().__init__(levels, view)
        assert group.last_matrix
        matrix = self._matrix = group.last_matrix
        self._group, self._fx, self._rates = group, matrix.fx, matrix.rates
        self._price, self._asof = matrix.prices.price.copy(), matrix.prices.asof.copy()

    def prices(self) -> Iterator[tuple[str, float, int]]:
        return zip(self._matrix.prices.lookup.symbols, self._price.tolist(), self._asof.tolist(), strict=True)

    def rates(self) -> Mapping[Route, Decimal]:
        return self._rates

    def held_among(self, row: int, subjects: Mapping[str, Subject]) -> list[str]:
        own = set(self._matrix.members(row, self._fx)[0].tolist())
        return [key for key, subject in subjects.items() if own.intersection(subject.prices)]

    def weight(self, row: int, subject: Subject) -> float | None:
        if not (subject.prices or subject.routes):
            return None
        matrix = self._matrix
        places, points = matrix.members(row, self._fx)
        worth, routes = self._price[places] * points, matrix.route_of_cell[matrix.cells(row)]
        doubted = np.isin(places, subject.prices) | np.isin(routes, subject.routes)
        return round(float(worth[doubted].sum() / (worth.sum() or 1)), 6)

    def _family(self, row: int) -> tuple[EquityFamily, int]:
        """The family of an index, and the index's place in it."""
        self._refuse_if_late()
        name, baskets = self.levels.series[row].family, self._group.baskets
        return baskets.families[name], row - baskets.rows[name].start

    def moves(self, row: int) -> MemberMoves | None:
        family, n = self._family(row)
        if self.levels.close:
            return None
        basket, (places, points) = family.baskets[n], self._matrix.members(row, self._fx)
        now, counted = (self._price[places], self._asof[places]), self._group.checks.last.counted[places]
        return MemberMoves(basket.securities, *now, basket.float_closes(), points, counted)

    @exactly
    def workings(self, row: int) -> Composition:
        family, n = self._family(row)
        index, basket = family.rules.index[n], family.baskets[n]
        if self.levels.close:
            return replace(_closing(family)[n], asof=[each.asof for each in basket.carried])
        carried = self._matrix.carried_by(row)
        rates = {currency: self._rates[currency, index.currency] for currency in _currencies(basket)}
        composition = _composed(index, basket, [each.price for each in carried], rates)
        return replace(composition, asof=[each.asof for each in carried])

    @exactly
    def dividends(self, row: int) -> list[DividendInPoints]:
        family, n = self._family(row)
        declared, rates = family.state.declared, family.closing.rates
        if self.levels.close and family.closing.date == self.levels.date and family.last_declared:
            declared, rates = family.last_declared
        found = []
        for each in declared.values():
            paid = family.state.done[each.paid_as].paid
            assert paid
            if paid.shares and not paid.shares[n]:  # the member left that day
                continue
            shares = paid.shares[n] if paid.shares else ZERO
            divisor = paid.divisors[n] if paid.divisors else family.baskets[n].divisor
            fx = rates.rate(each.currency, family.rules.index[n].currency).value
            due = each.ex_date and self._group.timetable.days.on_or_after(each.ex_date)
            found.append(DividendInPoints(each.what, each.amounts[n], shares, fx, divisor, due))
        return found


class EquityView(GroupView):
    def __init__(self, group: "EquityGroup") -> None:
        super().__init__(group)
        self._group, self._families = group, group.baskets.families
        self._diary: tuple[object, Diary] | None = None

    def cut(self, levels: Levels) -> CutView:
        return _EquityCut(levels, self, self._group)

    def late_inputs(self) -> list[LateInput]:
        return gathered(self._publication.late.found(), self._group.past_closes.found())

    def end_of_day(self, day: date) -> Iterator[BasketClose]:
        maintenance, plan = cache(self._group.maintenance.of_the_day), cache(self._group.maintenance.planned)

        def refuse_if_late() -> None:
            if self.latest_day != day or self.timetable.is_open:
                raise ViewExpired(f"{self.series[0].id} does not stand at the close of {day}")

        def closing(family: EquityFamily) -> list[Composition]:
            refuse_if_late()
            return _closing(family)

        @exactly
        def opening(family: EquityFamily) -> list[Composition]:
            refuse_if_late()
            done = plan()[family.name] if family.name in plan() else maintenance().of(family)
            if isinstance(done, CannotApply):
                return []
            return _closing(family, done.baskets if done else None)

        def coming(name: str) -> Coming:
            refuse_if_late()
            reviews = self._group.reviews
            return self._diary_now().of(
                self._families[name], lambda r: reviews.is_announced(name, r.date, day)
            )

        @exactly
        def pro_forma(family: EquityFamily, event: Rebalance) -> list[Composition]:
            refuse_if_late()
            # A list that is fixed on a later day has yet to meet any action.
            early = replace(event, as_of=min(event.as_of or event.date, day))
            baskets = maintenance().rebalanced(family, [early])
            return _closing(family, baskets) if baskets else []

        for name, family in self._families.items():
            refuse_if_late()
            if family.closing.date == day:
                compositions = partial(closing, family), partial(opening, family)
                yield BasketClose(name, *compositions, partial(coming, name), partial(pro_forma, family))

    @property
    def holdings_version(self) -> int:
        return self._group.baskets.version

    def holdings(self) -> dict[str, Holdings]:
        closings = {family.closing.date: family.closing for family in self._families.values()}
        rates = {closed: cache(closing.rates.find) for closed, closing in closings.items()}
        return {
            name: _Holdings(f.rules.index, f.baskets, f.closing.date, rates[f.closing.date], f.state.reserves)
            for name, f in self._families.items()
        }

    def symbols(self) -> Collection[str]:
        return self._group.baskets.by_symbol.keys()

    def listings(self) -> Mapping[str, Security]:
        return self._group.baskets.by_symbol

    def official_closes_at(self, mic: str, day: date) -> int:
        session = self._group.barred.exchanges[mic].on(day)
        return session.ends if session else self.timetable.hours(day).closes_at

    def basket(self, family: str) -> BasketView:
        kept = copy(self._families[family])
        children = frozenset(kept.state.spun_off), frozenset(kept.state.leaving)
        return BasketView(
            kept.symbols,
            partial(_closing, kept),
            kept.state.reserves,
            *children,
            dict(kept.state.waiting_shares),
            kept.state.remembered,
        )

    @exactly
    def rebalanced(self, family: str) -> list[Composition]:
        baskets = self._group.maintenance.of_the_day().rebalanced(own := self._families[family])
        return _closing(own, baskets) if baskets else []

    def needs(self) -> list[Need]:
        needs = EquityNeeds(self._families, self._group.market.announcements)
        return most_needed_first(needs.of(self.listings()))

    def at_fault(self, family: str) -> Action | None:
        blocker = self._group.maintenance.blockers.get(family)
        entry = self._group.market.announcements.entries.get(blocker[0]) if blocker else None
        return entry.event if entry and isinstance(entry.event, Action) else None

    def coming(self, family: str) -> Coming:
        return self._diary_now().of(self._families[family])

    def _diary_now(self) -> Diary:
        if not self._diary or self._diary[0] != self.coming_version:
            diary = Diary(self._group.market.announcements, self.timetable.last_day)
            self._diary = self.coming_version, diary
        return self._diary[1]

    def next_review(self, family: str) -> NextReview | None:
        reviews = self._group.reviews
        if not reviews.has_reviews(family):
            return None
        return reviews.next_review(family, self.coming(family).rebalances)

    def awaited_closes(self, now: int) -> list[AwaitedCloses]:
        return self._group.checks.awaited_closes(now, self._group.maintenance.closing.rates)

    def actions_file_due(self, family: str) -> ActionsFileDue | None:
        return self._group.actions_file.due(family)

    def first_day_without_actions_file(self, family: str) -> date | None:
        return min(self._group.actions_file.state.gaps.get(family, ()), default=None)

    def _sessions_of(self, symbols: Collection[str]) -> Iterator[tuple[str, Sessions]]:
        exchanges = self._group.barred.exchanges
        return (
            (s.symbol, exchanges[s.exchange]) for s in self._group.baskets.securities if s.symbol in symbols
        )

    def unsent_warnings(self, now: int) -> list[str]:
        notes = [] if self.timetable.is_open else self._group.checks.untold(now)
        return [f"{n.family}: {n.reason if isinstance(n.reason, str) else n.reason[0]}" for n in notes]
