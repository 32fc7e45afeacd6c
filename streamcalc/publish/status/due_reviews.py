"""The days of each family's next review, and whether it needs a person."""

from collections.abc import Collection, Iterable, Iterator
from datetime import date

from msgspec import Struct

from streamcalc.core.groups.views import GroupView
from streamcalc.core.model.reviews.timetables import ReviewDates
from streamcalc.publish.status.by_family import AskedInTurn
from streamcalc.publish.status.due_items import Items
from streamcalc.publish.status.records import Due


class _Standing(Struct, frozen=True):
    dates: ReviewDates
    is_filed: bool
    is_missed: bool
    check: date | None


class DueReviews:
    def __init__(self, group: GroupView, items: Items, reviewed: Iterable[str]) -> None:
        self._group, self._items = group, items
        self._standing = AskedInTurn(reviewed, self._ask)

    def _ask(self, family: str) -> _Standing | None:
        review = self._group.next_review(family)
        return _Standing(review.dates, review.is_filed, review.is_missed, review.check) if review else None

    def at(self, now: int, version: object) -> Iterator[Due]:
        for standing, families in self._standing.at(version):
            if standing.is_missed:  # where its rebalance has come since, what is due is the restatement
                late = (each for each in self._group.late_inputs() if each.what.startswith("rebalance "))
                held = {
                    name
                    for each in late
                    if each.first_day > standing.dates.effective
                    for name in each.families
                }
                families = [name for name in families if name not in held]
            if families:
                yield from self._of(standing, families, now)

    def _of(self, standing: _Standing, families: Collection[str], now: int) -> Iterator[Due]:
        items, dates, selection = self._items, standing.dates, str(standing.dates.selection)
        review = f"the review of {dates.effective}"
        weighted, deadline = items.closes_at(dates.weighting), items.closes_at(dates.effective)
        is_due = not standing.is_filed and now >= weighted
        if standing.is_missed and not standing.is_filed:
            what = f"{review} was missed: no rebalance has taken effect since its selection day, {selection}"
            yield items.make("missed_review", what, dates.effective, deadline, families, deadline, selection)
        elif is_due:
            what = (
                f"{review} has no rebalance yet: it selects on {selection} and weights on {dates.weighting}"
            )
            yield items.make("review", what, dates.effective, deadline, families, weighted, selection)
        days = {
            "selection": dates.selection,
            "weighting": dates.weighting,
            "announcement": dates.announcement,
            "effective": None if is_due else dates.effective,
        }
        filed = ", whose rebalance is filed" if standing.is_filed else ""
        for name, day in days.items():
            if day and now < (closes := items.closes_at(day)):
                yield items.make("review_day", f"{name} day of {review}{filed}", day, closes, families)
        if standing.check and now < (closes := items.closes_at(standing.check)):
            yield items.make("review_day", "day to check the members", standing.check, closes, families)
