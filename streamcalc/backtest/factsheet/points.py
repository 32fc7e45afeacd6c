"""The parts of the page for dividend points, which have sums where other indices have returns."""

from collections.abc import Iterator
from datetime import date
from decimal import Decimal
from itertools import pairwise

from msgspec import Struct

from streamcalc.backtest.factsheet.charts import bar, level_chart
from streamcalc.backtest.factsheet.markup import Html, headlines, section, table, tag
from streamcalc.core.model.calendars import TradingDays
from streamcalc.core.model.definitions import Index
from streamcalc.core.model.reviews.day_of_month import day_of_month
from streamcalc.formats.level_series import Series

_LARGEST = 10
OF_POINTS = {
    "Period": "From one reset to the next. Its points are its last close, so those of the first include the "
    "base level. One marked * has not ended.",
    "A day's points": "The rise in the close, or the whole close on the day after a reset.",
}


class Payouts(Struct, frozen=True):
    by_day: Series  # without the days that had none
    periods: list[tuple[date, Decimal, bool]]  # the last close's day and level, and whether a reset followed

    @classmethod
    def of(cls, closes: Series, index: Index, days: TradingDays) -> "Payouts":
        years, rule = range(min(closes).year, max(closes).year + 1), index.resets
        resets = [day_of_month(rule.day, y, m, days) for y in years for m in rule.months] if rule else []
        by_day, periods, last = {}, [], max(closes)
        for before, day in pairwise(closes):
            if is_reset := any(before <= reset < day for reset in resets):
                periods.append((before, closes[before], True))
            if points := closes[day] - (0 if is_reset else closes[before]):
                by_day[day] = points
        return cls(by_day, [*periods, (last, closes[last], last in resets)])


def points_parts(closes: Series, index: Index, days: TradingDays) -> Iterator[Html]:
    paid = Payouts.of(closes, index, days)
    ended = [points for _, points, has_ended in paid.periods if has_ended]
    yield headlines(
        {
            "Last close": f"{closes[max(closes)]:,f}",
            "At the last reset": f"{ended[-1]:,f}" if ended else "n/a",
            "Points in all": f"{sum(paid.by_day.values(), Decimal()):,f}",
            "Days with dividends": f"{len(paid.by_day):,}",
        }
    )
    line = {day: float(level) for day, level in closes.items()}
    yield section("Level", level_chart({"ours": line}))
    periods = [(f"{day}{'' if has_ended else ' *'}", points) for day, points, has_ended in paid.periods]
    largest = sorted(paid.by_day.items(), key=lambda item: -item[1])[:_LARGEST]
    yield tag(
        "div.pair",
        section("Points by period", _bars("<Up to", periods)),
        section("The largest days", _bars("<Day", [(str(day), points) for day, points in largest])),
    )


def _bars(heading: str, rows: list[tuple[str, Decimal]]) -> Html:
    most = max((points for _, points in rows), default=0) or 1
    cells = ([name, bar(max(float(points / most), 0)), f"{points:,f}"] for name, points in rows)
    return table([heading, "<", ">Points"], cells)
