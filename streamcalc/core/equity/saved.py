"""The stored state of an equity group. Its fields, and those of their types, are a stored format."""

from datetime import date
from decimal import Decimal
from functools import cached_property

import numpy as np
from msgspec import Struct, field
from msgspec.structs import astuple, replace

from streamcalc.core.equity.baskets.basket import Basket
from streamcalc.core.equity.baskets.column import Column, Rows, Values
from streamcalc.core.equity.baskets.doubted_inputs import ClosingDoubts
from streamcalc.core.equity.baskets.family_state import FamilyState
from streamcalc.core.equity.baskets.price_sheet import ClosesOn, PriceSheet
from streamcalc.core.equity.checks.findings import NoticesSent
from streamcalc.core.equity.checks.forgotten.actions_file import SavedActionsFile
from streamcalc.core.equity.checks.forgotten.reviews import SavedReviews
from streamcalc.core.equity.checks.past_closes import SavedPastCloses
from streamcalc.core.equity.valuation.price_rows import PriceRows
from streamcalc.core.exact import Objects
from streamcalc.core.groups.publication import Published
from streamcalc.core.market.barred_ticks import Price
from streamcalc.core.market.fx_conversion import FxState
from streamcalc.core.market.fx_rates import Rates
from streamcalc.core.market.last_prices import SavedPrices
from streamcalc.core.market.price_changes import SavedChanges
from streamcalc.core.model.field_rules import Lasting
from streamcalc.core.model.members import Packed
from streamcalc.core.ordering.timetable import SavedTimetable


class SavedBasket(Struct, frozen=True, rename={"carried": "marks", "kept_level": "anchor"}):
    carried: Rows  # of the group's sheet
    closes: Rows | None  # of the group's closes; None where they are the carried prices
    shares: Lasting[Packed]
    free_floats: Lasting[Packed]
    cap_factors: Lasting[Packed]
    divisor: Decimal
    cash: dict[str, Decimal]
    kept_level: Decimal | None


class SavedEquity(Struct, frozen=True, rename={"state": "standing"}):
    published: Published
    baskets: list[SavedBasket]
    state: FamilyState
    closed: date
    blocker: tuple[str, date] | None


class SavedEquities(
    Struct, frozen=True, dict=True, tag="equities", rename={"timetable": "clockwork", "sent": "told"}
):
    timetable: SavedTimetable
    families: dict[str, SavedEquity]
    sheet: PriceSheet
    closes: list[Decimal]
    closings: dict[date, tuple[Rates, SavedPrices]]
    currencies: FxState
    cum_prices: dict[str, Decimal]
    stand_ins: dict[str, Price] = {}
    sent: NoticesSent = field(default_factory=NoticesSent)
    changes: SavedChanges = field(default_factory=SavedChanges)
    doubted: dict[date, ClosingDoubts] = {}  # at each of `closings`, if its edition noted them
    reviews: SavedReviews = field(default_factory=SavedReviews)
    actions_file: SavedActionsFile = field(default_factory=SavedActionsFile)
    past: SavedPastCloses = field(default_factory=SavedPastCloses)

    def symbols(self) -> set[str]:
        return {security.symbol for security in self.sheet.securities}

    def for_another_run(self) -> "SavedEquities":
        return replace(self, past=self.past.shortened())

    @cached_property
    def _columns(self) -> tuple[Objects, ClosesOn, Objects]:
        securities, closes = np.fromiter(self.sheet.securities, object), np.fromiter(self.closes, object)
        return securities, ClosesOn(self.sheet), closes

    def basket(self, b: SavedBasket) -> Basket:
        securities, prices, closes = self._columns
        closed = (prices, b.carried) if b.closes is None else (closes, b.closes)
        members = tuple(securities.take(b.carried).tolist())
        return Basket(members, Column(self.sheet, b.carried), Column(*closed), *astuple(b)[2:])


def saved_baskets(held: list[Basket], on: PriceSheet) -> tuple[list[SavedBasket], PriceSheet, list[Decimal]]:
    """With the prices and the closes that they point to, each once. Most of their prices are `on` a sheet."""
    prices, closes, saved, end = PriceRows(on), Values[Decimal](), [], 0
    sheet, rows = prices.distinct(np.concatenate([prices.of(b.carried) for b in held]))
    for b in held:
        carried = rows[end : (end := end + len(b.securities))]
        closed = None if _is_at_its_close(b) else closes.rows_of(b.closes)
        saved.append(SavedBasket(carried, closed, *b.counts, b.divisor, b.cash, b.kept_level))
    return saved, sheet, list(closes)


def _is_at_its_close(b: Basket) -> bool:
    if b.carried.rows is not b.closes.rows or b.carried.own or b.closes.own:
        return False
    return isinstance(b.closes.shared, ClosesOn) and b.closes.shared.sheet is b.carried.shared
