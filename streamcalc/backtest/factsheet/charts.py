"""Charts without scripts. Only the lines are SVG, so labels keep their size on any width of page."""

from collections.abc import Callable, Iterator
from datetime import date
from math import ceil, floor, log10

from streamcalc.backtest.factsheet.figures import Line
from streamcalc.backtest.factsheet.markup import Html, tag

_SIDE = 1000  # of the square in which lines are drawn, and which is then stretched
_MOST_DATES = 6


def line_chart(
    lines: dict[str, Line],
    label: Callable[[float, int], str],
    title: str,
    *,
    low: bool = False,
    filled: bool = False,
) -> Html:
    """`lines` are by class, the topmost last. `label` writes a value to so many decimals."""
    first, last = min(map(min, lines.values())), max(map(max, lines.values()))
    values = [value for line in lines.values() for value in line.values()]
    highest = max(values) if filled or any(values) else 1  # so that a level of 0 is at the bottom
    marks, places = _round_numbers(min(values), highest, 3 if low else 5)

    def x(day: date) -> float:
        return (day - first).days / max((last - first).days, 1)

    def y(value: float) -> float:
        return (marks[-1] - value) / (marks[-1] - marks[0])

    shapes = [tag("path.grid", d=f"M0 {y(mark) * _SIDE:.1f}H{_SIDE}") for mark in marks]
    for kind, line in lines.items():
        points = " ".join(f"{x(day) * _SIDE:.1f},{y(value) * _SIDE:.1f}" for day, value in line.items())
        if filled and kind == "ours":
            shapes.append(tag("polygon.area", points=f"0,0 {points} {_SIDE},0"))
        shapes.append(tag(f"polyline.{kind}", points=points))
    drawing = tag(
        "svg",
        *shapes,
        viewBox=f"0 0 {_SIDE} {_SIDE}",
        preserveAspectRatio="none",
        role="img",
        aria_label=title,
    )
    left = (tag("span.y", label(mark, places), style=f"top:{y(mark):.2%}") for mark in marks)
    below = (tag("span.x", text, style=f"left:{x(day):.2%}") for day, text in _round_dates(first, last))
    return tag("div.chart.low" if low else "div.chart", drawing, *left, *below)


def level_chart(lines: dict[str, Line]) -> Html:
    return line_chart(lines, lambda level, places: f"{level:,.{places}f}", "The level at each close")


def bar(share: float) -> Html:
    """`share` is of the longest bar."""
    return tag("span.bar", style=f"width:{share:.1%}")


def _round_numbers(low: float, high: float, about: int) -> tuple[list[float], int]:
    """Marks that span a range, and the decimals that they need."""
    low = low if low < high else high - max(abs(high) / 100, 0.01)
    power = floor(log10((high - low) / about))
    step = next(s for n in (1, 2, 5, 10) if (s := n * 10.0**power) * about >= high - low or n == 10)
    marks = [n * step for n in range(floor(low / step), ceil(high / step) + 1)]
    return marks, max(0, -floor(log10(step) + 1e-9))


def _round_dates(first: date, last: date) -> Iterator[tuple[date, str]]:
    months = range(first.year * 12 + first.month - (first.day == 1), last.year * 12 + last.month)
    if len(months) < 2:
        yield from ((day, f"{day.day} {day:%b}") for day in dict.fromkeys((first, last)))
        return
    step = next(n for n in (1, 2, 3, 6, 12, 24, 60, 120, 600) if len(months) <= n * _MOST_DATES)
    for month in (month for month in months if month % step == 0):
        day = date(month // 12, month % 12 + 1, 1)
        yield day, f"{day:%Y}" if day.month == 1 else f"{day:%b}"
