"""What every rulebook's review has: a `[review]` table, a universe, a timetable and a selection."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from datetime import date
from itertools import pairwise
from typing import Annotated, ClassVar, Generic, Literal

from msgspec import Struct

from streamcalc.core.model.calendars import TradingDays
from streamcalc.core.model.field_rules import Count, Name, rule
from streamcalc.core.model.members import WaitingShares
from streamcalc.formats.review_files import Extras
from streamcalc.review.candidates import C, Candidate, Weights
from streamcalc.review.dates import ReviewDates
from streamcalc.review.decisions import Decisions

Month = Annotated[int, rule("a month from 1 to 12", lambda n: 1 <= n <= 12)]
Size = Annotated[int, rule("a whole number, 1 or more", lambda n: 1 <= n < 10**9)]


class Selection(Struct, frozen=True):
    members: Sequence[Candidate]
    reserves: Sequence[Candidate]  # best first
    weigh: Callable[[Sequence[Candidate]], Weights]  # is given the members at the weighting day's prices
    # Once it has been carried to the weighting day, by the symbols of that day:
    former: Mapping[str, str] = {}  # the selection day's symbol; an entrant has none
    waiting: Mapping[str, WaitingShares] = {}


class Rules(Struct, Generic[C], frozen=True, kw_only=True):
    """Field names are the keys of the `[review]` table."""

    row: ClassVar[type[Candidate]]
    remembered: ClassVar[tuple[str, ...]] = ()  # figures of decisions.csv that the next universe takes up

    rulebook: Name
    months: tuple[Month, ...]
    calendar: Name | None = None  # by default, the family's
    missing_price: Literal["refuse", "selection_day"] = "refuse"
    reserves: Count = 500  # keeps the event well within a Kafka record

    def dates(self, year: int, month: int, days: TradingDays) -> ReviewDates:
        raise NotImplementedError

    def select(self, universe: Sequence[C], day: date, decisions: Decisions) -> Selection:
        raise NotImplementedError

    def extras(self) -> Extras:
        """The columns that it needs beside those of `row`."""
        return {}

    def group_columns(self) -> list[str]:
        """Those by which it limits or caps."""
        return []

    def reviews_in(self, year: int, days: TradingDays) -> list[ReviewDates]:
        return [self.dates(year, month, days) for month in sorted(set(self.months))]

    def next_review(self, day: date, days: TradingDays) -> ReviewDates:
        """The review that selects on `day`, or else the first that takes effect after it."""
        reviews = [review for n in range(3) for review in self.reviews_in(day.year + n, days)]
        on_the_day = [review for review in reviews if review.selection == day]
        return (on_the_day or [review for review in reviews if review.effective > day])[0]

    def problems(self) -> Iterator[str]:
        yield from self.not_empty("months")

    def not_empty(self, *keys: str) -> Iterator[str]:
        return (f"{key}: must not be empty" for key in keys if not getattr(self, key))

    def ascending(self, *keys: str) -> Iterator[str]:
        for lower, higher in pairwise(keys):
            if (value := getattr(self, lower)) > (limit := getattr(self, higher)):
                yield f"{lower}: must not be above {higher} ({limit}), got {value}"
