"""What every rulebook's review has: a `[review]` table, a universe and a selection."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from datetime import date
from decimal import Decimal
from itertools import pairwise
from typing import Annotated, ClassVar, Generic, Literal

from msgspec import Struct

from streamcalc.core.model.field_rules import Count, Name, rule
from streamcalc.core.model.members import WaitingShares
from streamcalc.formats.review_files import Extras, required_columns
from streamcalc.review.candidates import C, Candidate, Weights
from streamcalc.review.decisions import Decisions
from streamcalc.review.screens import Failure, percent

Size = Annotated[int, rule("a whole number, 1 or more", lambda n: 1 <= n < 10**9)]


def caps_in_words(caps: Sequence[Decimal]) -> str:
    """Of caps by rank."""
    *first, rest = map(percent, caps)
    largest = "the largest member" if len(first) == 1 else f"the {len(first)} largest members, in turn"
    return (
        f"{', '.join(first)} for {largest}, and {rest} for each other."
        if first
        else f"{rest} for each member."
    )


class Selection(Struct, frozen=True):
    members: Sequence[Candidate]
    reserves: Sequence[Candidate]  # best first
    weigh: Callable[[Sequence[Candidate]], Weights]  # is given the members at the weighting day's prices
    # Once it has been carried to the weighting day, by the symbols of that day:
    former: Mapping[str, str] = {}  # the selection day's symbol; an entrant has none
    waiting: Mapping[str, WaitingShares] = {}


class Rules(Struct, Generic[C], frozen=True, kw_only=True):
    """Field names are the keys of the `[review]` table, but for those of its timetable."""

    row: ClassVar[type[Candidate]]
    remembered: ClassVar[tuple[str, ...]] = ()  # figures of decisions.csv that the next universe takes up
    unread: ClassVar[tuple[str, ...]] = ()  # of the columns of `Candidate`

    rulebook: Name
    missing_price: Literal["refuse", "selection_day"] = "refuse"
    reserves: Count = 500  # keeps the event well within a Kafka record

    def select(self, universe: Sequence[C], day: date, decisions: Decisions) -> Selection:
        raise NotImplementedError

    def reads(self) -> Iterator[tuple[str, str]]:
        """Columns of `Candidate`, each with a rule that reads it. A limit in USD on a cap reads the rate."""
        columns = required_columns(Candidate, self.unread)
        return ((column, f"the rulebook {self.rulebook}") for column in columns)

    def member_tests(self, stock: C) -> Iterator[Failure]:
        """What a member is checked for between reviews."""
        return iter(())

    def extras(self) -> Extras:
        """The columns that it needs beside those of `row`."""
        return {}

    def group_columns(self) -> list[str]:
        """Those by which it limits or caps."""
        return []

    def in_words(self) -> Iterator[tuple[str, str]]:
        """For a factsheet, by heading: who is eligible, who is selected, the weights and their caps."""
        raise NotImplementedError

    def problems(self) -> Iterator[str]:
        return iter(())

    def not_empty(self, *keys: str) -> Iterator[str]:
        return (f"{key}: must not be empty" for key in keys if not getattr(self, key))

    def ascending(self, *keys: str) -> Iterator[str]:
        for lower, higher in pairwise(keys):
            if (value := getattr(self, lower)) > (limit := getattr(self, higher)):
                yield f"{lower}: must not be above {higher} ({limit}), got {value}"
