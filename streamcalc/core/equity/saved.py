"""The stored state of an equity group. Its fields, and those of their types, are a stored format."""

from datetime import date
from decimal import Decimal
from functools import cached_property

import numpy as np
from msgspec import Struct, field
from msgspec.structs import replace

from streamcalc.core.equity.baskets.basket import Basket
from streamcalc.core.equity.baskets.carried_price import CarriedPrice
from streamcalc.core.equity.baskets.column import Column
from streamcalc.core.equity.baskets.doubted_inputs import ClosingDoubts
from streamcalc.core.equity.baskets.family_state import FamilyState
from streamcalc.core.equity.checks.findings import NoticesSent
from streamcalc.core.equity.checks.forgotten.actions_file import SavedActionsFile
from streamcalc.core.equity.checks.forgotten.reviews import SavedReviews
from streamcalc.core.equity.checks.past_closes import SavedPastCloses
from streamcalc.core.exact import Objects
from streamcalc.core.groups.publication import Published
from streamcalc.core.market.barred_ticks import Price
from streamcalc.core.market.fx_conversion import FxState
from streamcalc.core.market.fx_rates import Rates
from streamcalc.core.market.last_prices import SavedPrices
from streamcalc.core.market.price_changes import SavedChanges
from streamcalc.core.model.members import Packed
from streamcalc.core.numbering import Numbering
from streamcalc.core.ordering.timetable import SavedTimetable


class SavedBasket(Struct, frozen=True, rename={"carried": "marks", "kept_level": "anchor"}):
    """`carried` and `closes` are places in the group's lists."""

    carried: list[int]
    closes: list[int]
    shares: Packed
    free_floats: Packed
    cap_factors: Packed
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
    Struct,
    frozen=True,
    dict=True,
    tag="equities",
    rename={"timetable": "clockwork", "carried": "marks", "sent": "told"},
):
    timetable: SavedTimetable
    families: dict[str, SavedEquity]
    carried: list[CarriedPrice]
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
        return {carried.security.symbol for carried in self.carried}

    def for_another_run(self) -> "SavedEquities":
        return replace(self, past=self.past.shortened())

    @cached_property
    def _columns(self) -> tuple[Objects, Objects, Objects]:
        securities = [each.security for each in self.carried]
        a, b, c = (np.fromiter(each, object, len(each)) for each in (securities, self.carried, self.closes))
        return a, b, c

    def basket(self, b: SavedBasket) -> Basket:
        (securities, carried, closes), rows = self._columns, np.array(b.carried, np.int32)
        return Basket(
            tuple(securities[rows].tolist()),
            Column(carried, rows),
            Column(closes, np.array(b.closes, np.int32)),
            *(b.shares, b.free_floats, b.cap_factors, b.divisor, b.cash, b.kept_level),
        )


class BasketSaver:
    """Saves baskets so that a price which many of them have is stored once."""

    def __init__(self) -> None:
        self.carried, self.closes = Numbering[CarriedPrice](), Numbering[Decimal]()

    def saved(self, b: Basket) -> SavedBasket:
        places = list(map(self.carried.__getitem__, b.carried)), list(map(self.closes.__getitem__, b.closes))
        return SavedBasket(*places, *b.counts, b.divisor, b.cash, b.kept_level)
