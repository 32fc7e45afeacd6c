"""The shape of every check: a function that looks at a `Cut`, changes nothing, and yields what it finds."""

from collections.abc import Callable, Iterator, Mapping
from datetime import date

import numpy as np
from msgspec import Struct

from streamcalc.core.equity.checks.forgotten.actions_file import ActionsFileWatch
from streamcalc.core.equity.checks.forgotten.reviews import ReviewWatch
from streamcalc.core.equity.valuation.group_baskets import GroupBaskets
from streamcalc.core.equity.valuation.holdings_matrix import HoldingsMatrix
from streamcalc.core.exact import Floats, Ints, Mask
from streamcalc.core.groups.doubts import WEIGHT_SLACK, listed
from streamcalc.core.market.barred_ticks import BarredTicks
from streamcalc.core.market.fx_conversion import Quoted
from streamcalc.core.market.last_prices import LastPrices
from streamcalc.core.market.lost_input import Feeds
from streamcalc.core.market.price_changes import PriceChanges
from streamcalc.core.market.rate_pace import Pace
from streamcalc.core.model.definitions import Family
from streamcalc.core.model.records import Doubt, NoticeCause
from streamcalc.core.ordering.timetable import Timetable


class NoticesSent(Struct):
    """What a group remembers so that it sends each notice once. `GroupChecks` keeps it up to date."""

    shut: dict[str, date] = {}  # by symbol: a shut day on which it had a price, since the last close
    late_closes: dict[str, float] = {}  # by symbol: the late close that a notice has given
    late_untold: dict[str, float] = {}  # those seen before the open
    hidden_at_snap: list[str] = []  # partitions that could not be read at the day's FX snap
    paces_at_snap: dict[str, Pace] = {}  # by pair


class Cut(Struct, frozen=True, kw_only=True):
    """A group at an instant. `matrix` has been valued at `rates`; at the open, it has not."""

    now: int
    is_close: bool
    rules: Family
    timetable: Timetable
    baskets: GroupBaskets
    prices: LastPrices
    feeds: Feeds
    barred: BarredTicks
    rates: Quoted
    sent: NoticesSent
    changes: PriceChanges
    reviews: ReviewWatch
    actions_file: ActionsFileWatch

    @property
    def matrix(self) -> HoldingsMatrix:
        return self.baskets.matrix

    def material(self, move_by_cell: Floats) -> Mask:
        """Which indices would move by the `material` part or more, if each cell moved by a part of itself."""
        moves = self.matrix.weight_of(np.abs(move_by_cell))
        return (moves > 0) & (moves >= float(self.rules.checks.material) - WEIGHT_SLACK)

    def first_reasons(
        self, texts: Mapping[int, str], of_cell: Ints, among: Mask | None = None
    ) -> dict[int, str]:
        """For each index, the text of its first member that has one. `of_cell` gives each cell's key."""
        indices, cells = self.matrix.first_of(np.isin(of_cell, list(texts)))
        if among is not None:
            indices, cells = indices[among[indices]], cells[among[indices]]
        return dict(zip(indices.tolist(), map(texts.__getitem__, of_cell[cells].tolist()), strict=True))


class Note(Struct, frozen=True):
    """A notice for a family: one text, or one for each of its indices, empty for those that get none."""

    cause: NoticeCause
    family: str
    reason: str | list[str]


class LookAgain(Struct, frozen=True):
    """A verdict stands until input comes, or until this time."""

    at: int


Finding = Doubt | Note | LookAgain
Check = Callable[[Cut], Iterator[Finding]]


def notes_of(cut: Cut, cause: NoticeCause, texts: Mapping[int, str], of_cell: Ints) -> Iterator[Note]:
    """One notice for each index whose cells have any of `texts`, with all of its own."""
    matrix, found = cut.matrix, dict[str, list[str]]()
    chosen = np.isin(of_cell, list(texts))
    for n in matrix.first_of(chosen)[0].tolist():
        cells, family = matrix.cells(n), matrix.series[n].family
        rows, own = cut.baskets.rows[family], map(texts.__getitem__, of_cell[cells[chosen[cells]]].tolist())
        found.setdefault(family, [""] * (rows.stop - rows.start))[n - rows.start] = listed(own, "; ")
    return (Note(cause, family, reasons) for family, reasons in found.items())
