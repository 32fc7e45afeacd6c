"""The page, a function for each part."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from datetime import date
from decimal import Decimal
from importlib.resources import files
from statistics import fmean

from streamcalc.backtest.factsheet.charts import bar, level_chart, line_chart
from streamcalc.backtest.factsheet.contents import (
    Choices,
    Holding,
    group_columns,
    last_holdings,
    parent_of,
    weights_by,
)
from streamcalc.backtest.factsheet.figures import TRADING_DAYS, YEAR, Line, Performance, YearReturn
from streamcalc.backtest.factsheet.markup import Html, headlines, joined, section, table, tag, terms
from streamcalc.backtest.factsheet.notes import notes
from streamcalc.backtest.factsheet.points import OF_POINTS, points_parts
from streamcalc.backtest.factsheet.wording import rules_of, type_of
from streamcalc.backtest.run import Backtest
from streamcalc.backtest.track_record import Turnover
from streamcalc.core.model.definitions import IDENTIFIERS, Index
from streamcalc.core.model.records import is_backtested

_TOP, _MOST_GROUPS = 10, 12
_HEAD = Html(
    '<meta charset="utf-8"><meta name="viewport" content="width=device-width, initial-scale=1">'
    """<meta http-equiv="Content-Security-Policy" content="default-src 'none'; style-src 'unsafe-inline'">"""
)
_BACK_TESTED = (
    " These levels were calculated afterwards, by applying the rules to past data. They were not published "
    "at the time, they allow for no trading costs or fees, and the rules may have been chosen with "
    "hindsight. They are no guide to future returns."
)
_AGAIN = " Levels from the live date on were calculated again here, and may differ from those published."
_OF_RETURNS = {
    "Cumulative return": "The last close over the first level, less 1.",
    "Annual return": f"The yearly rate that compounds to the cumulative return, in years of {YEAR} days. "
    "It is not given for less than a year.",
    "Volatility": "The sample standard deviation of the changes from close to close, "
    f"times the square root of {TRADING_DAYS}.",
    "Drawdown": "A close over the highest level up to it, less 1. "
    "The maximum drawdown is the lowest of these.",
    "Return by year": "The year's last close over the last of the year before, less 1. "
    "A year marked * is covered only in part.",
}
_OF_SHARES = {
    "Turnover": "One-way: the sum of the rises in weight at a review, at the effective day's closing prices. "
    "The yearly figure is the sum over all reviews, divided by the length of the history.",
    "Weight": "A member's part of the index's value at the last close. Prices move between reviews, "
    "so a weight can be above its cap.",
}
_OF_EXPOSURE = {
    "Exposure": "How much of the parent the index holds that day, as a part of its own value: the target "
    "over the parent's volatility, up to the cap.",
}
_OF_A_BENCHMARK = {
    "The second series": "A benchmark or the parent, with no change of currency, scaled to meet the index on "
    "their first day in common.",
    "Tracking error": "The volatility of the difference between the two daily changes, "
    "on the days that both have.",
}


def factsheet(test: Backtest, choices: Choices, warnings: Iterable[str] = ()) -> str:
    """`warnings` are any that the back-test itself does not know of."""
    family, index, own = test.family, choices.index, test.reviewing.get(test.name)
    closes = test.record.closes[index.id]
    defined = dict(type_of(each) for each in (index, *family.index))
    if index.kind == "dividend_points":
        parts = list(points_parts(closes, index, test.engine.group_of[test.name].timetable.days))
        defined |= OF_POINTS
    else:
        named = [(index.id, ours := Performance.of(closes)), *_benchmark(test, choices, ours)]
        parts = [_headlines(test, index.id, ours), *_charts(named), *_exposure(test, index)]
        parts.append(tag("div.pair", _risk(named), _years(named)))
        defined |= _OF_RETURNS | (_OF_A_BENCHMARK if named[1:] else {})
        defined |= _OF_EXPOSURE if index.id in test.record.exposures else {}
    parts.append(section("Rules", terms("rules", rules_of(family, index, own.book if own else None))))
    if own:
        holdings = last_holdings(test, index)
        groups = (_groups(column, holdings) for column in group_columns(test, choices, holdings))
        parts.append(tag("div.pair", _top(holdings, max(closes)), *groups))
        parts.append(_reviews(test.record.turnovers, index.id))
        defined |= _OF_SHARES
    about = f"{index.id} · {type_of(index)[0]} · {index.currency} · {min(closes)} to {max(closes)}"
    labels = [f"{IDENTIFIERS[key]} {value}" for key, value in index.identifiers.items()]
    labels += [f"Live date {index.live_date}"] if index.live_date else []
    told = [tag("li", line) for line in notes(test, warnings)]
    body = tag(
        "main",
        tag(
            "header",
            tag("h1", family.name),
            tag("p", about),
            tag("p", " · ".join(labels)) if labels else None,
        ),
        tag(
            "p.caution",
            *_caution(index, min(closes), max(closes)),
            tag("strong", " See the notes on the data.") if told else None,
        ),
        *parts,
        _other_indices(test),
        section("Notes on the data", tag("ul", *told), kind=".long") if told else None,
        section("How each figure is defined", terms("definitions", defined)),
        tag("footer", "Back-tested with streamcalc."),
    )
    style = Html(files(__package__).joinpath("style.css").read_text(encoding="utf-8"))
    head = tag("head", _HEAD, tag("title", f"{family.name}: back-test"), tag("style", style))
    return f"<!doctype html>\n{tag('html', head, tag('body', body), lang='en')}\n"


def _caution(index: Index, first: date, last: date) -> tuple[Html, str]:
    if is_backtested(last, index.live_date) is not False:
        return tag("strong", "This history is back-tested."), _BACK_TESTED
    if is_backtested(first, index.live_date):
        return tag("strong", f"Levels before {index.live_date} are back-tested."), _BACK_TESTED + _AGAIN
    return tag("strong", f"The index has been live since {index.live_date}."), _AGAIN


def _benchmark(test: Backtest, choices: Choices, ours: Performance) -> Iterator[tuple[str, Performance]]:
    if not (benchmark := choices.benchmark or parent_of(test, choices.index)):
        return
    closes = benchmark.closes
    shared = [day for day in ours.levels if day in closes]
    if len(shared) > 1 and closes[shared[0]] and ours.levels[shared[0]]:
        within = {day: level for day, level in closes.items() if shared[0] <= day <= shared[-1]}
        yield benchmark.name, Performance.of(within, ours.levels[shared[0]] / float(closes[shared[0]]))
    elif choices.benchmark:
        test.warn("the benchmark has fewer than two days in common with the index, so it is not shown")


def _percent(share: float | Decimal | None, sign: str = "", places: int = 2) -> str:
    return "n/a" if share is None else f"{share:{sign}z,.{places}%}"


def _headlines(test: Backtest, index: str, ours: Performance) -> Html:
    figures = {
        "Last close": f"{test.record.closes[index][ours.last]:,f}",
        "Cumulative return": _percent(ours.cumulative_return, "+"),
        "Annual return": _percent(ours.annual_return, "+"),
        "Volatility": _percent(ours.volatility),
        "Maximum drawdown": _percent(ours.worst_drawdown[0]),
    }
    if test.family.holds_shares:
        years = (ours.last - ours.first).days / YEAR
        bought = float(sum(each.bought[index] for each in test.record.turnovers))
        figures["Turnover a year"] = _percent(None if ours.annual_return is None else bought / years)
    if exposures := test.record.exposures.get(index):
        figures["Last exposure"] = _percent(exposures[max(exposures)])
    return headlines(figures)


def _charts(named: Sequence[tuple[str, Performance]]) -> Iterator[Html]:
    lines = list(zip(("ours", "theirs"), named, strict=False))
    legend = tag("p.legend", *(tag(f"span.{kind}", name) for kind, (name, _) in lines))
    levels = {kind: each.levels for kind, (_, each) in reversed(lines)}
    yield section("Level", legend, level_chart(levels))
    falls = {kind: each.drawdowns for kind, (_, each) in reversed(lines)}
    yield section("Drawdown", _low_chart(falls, "The fall from the highest level so far", filled=True))


def _low_chart(lines: dict[str, Line], title: str, *, filled: bool = False) -> Html:
    def label(share: float, places: int) -> str:
        return _percent(share, places=max(places - 2, 0))

    return line_chart(lines, label, title, low=True, filled=filled)


def _exposure(test: Backtest, index: Index) -> Iterator[Html]:
    if exposures := test.record.exposures.get(index.id):
        line = {day: float(exposure) for day, exposure in exposures.items()}
        at_cap = sum(exposure == index.max_exposure for exposure in exposures.values())
        figures = (
            f"Lowest {_percent(min(line.values()))}, mean {_percent(fmean(line.values()))}, highest "
            f"{_percent(max(line.values()))}. At the cap on {at_cap:,} of {len(line):,} days."
        )
        yield section(
            "Exposure", tag("p.legend", figures), _low_chart({"ours": line}, "The exposure each day")
        )


def _risk(named: Sequence[tuple[str, Performance]]) -> Html:
    figures: dict[str, Callable[[Performance], object]] = {
        "From": lambda each: each.first,
        "To": lambda each: each.last,
        "Cumulative return": lambda each: _percent(each.cumulative_return, "+"),
        "Annual return": lambda each: _percent(each.annual_return, "+"),
        "Volatility": lambda each: _percent(each.volatility),
        "Maximum drawdown": lambda each: _percent(each.worst_drawdown[0]),
        "Reached on": lambda each: each.worst_drawdown[1],
    }
    rows = [[name, *(figure(each) for _, each in named)] for name, figure in figures.items()]
    rows += (["Tracking error", _percent(named[0][1].tracking_error(other)), ""] for _, other in named[1:])
    return section("Return and risk", table(["<Figure", *(f">{name}" for name, _ in named)], rows))


def _years(named: Sequence[tuple[str, Performance]]) -> Html:
    def cell(found: YearReturn | None) -> Html:
        mark = tag("span.part", "*" if found and not found.is_whole else "")
        change = _percent(found.change if found else None, "+")
        return tag("span.loss" if change.startswith("-") else "span", change, mark)

    returns = [each.by_year() for _, each in named]
    rows = ([year, *(cell(each.get(year)) for each in returns)] for year in returns[0])
    return section(
        "Return by year", table(["<Year", *(f">{name}" for name, _ in named)], rows), kind=".years"
    )


def _top(holdings: Sequence[Holding], day: date) -> Html:
    def name(holding: Holding) -> Html:
        company = holding.cells.get("company", "")
        return joined([holding.symbol, tag("small", f" {company}") if company != holding.symbol else None])

    top = holdings[:_TOP]
    rows = [[name(h), bar(float(h.weight / top[0].weight)), _percent(h.weight)] for h in top]
    total = [f"{len(top)} of {len(holdings):,} members", "", _percent(sum(h.weight for h in top))]
    return section(f"Top weights on {day}", table(["<Member", "<", ">Weight"], [*rows, total]), kind=".top")


def _groups(column: str, holdings: Sequence[Holding]) -> Html:
    groups = weights_by(column, holdings)
    if len(rest := groups[_MOST_GROUPS - 1 :]) > 1:
        others = f"{len(rest)} others", sum(g[1] for g in rest), sum((g[2] for g in rest), Decimal())
        groups[_MOST_GROUPS - 1 :] = [others]
    most = max(weight for *_, weight in groups)
    rows = ([name, bar(float(weight / most)), count, _percent(weight)] for name, count, weight in groups)
    return section(
        f"Weights by {column.replace('_', ' ')}", table(["<Group", "<", ">Members", ">Weight"], rows)
    )


def _other_indices(test: Backtest) -> Html | None:
    def row(index: Index) -> list[object]:
        closes = test.record.closes[index.id]
        name = joined([index.id, tag("small", f" {type_of(index)[0]}, {index.currency}")])
        if index.kind == "dividend_points":
            return [name, f"{closes[max(closes)]:,f}", *["n/a"] * 3]
        each = Performance.of(closes)
        returns = _percent(each.cumulative_return, "+"), _percent(each.annual_return, "+")
        return [name, f"{closes[each.last]:,f}", *returns, _percent(each.volatility)]

    if len(indices := test.family.index) < 2:
        return None
    header = "<Index", ">Last close", ">Cumulative return", ">Annual return", ">Volatility"
    return section("The family's indices", table(header, map(row, indices)), kind=".long")


def _reviews(turnovers: Sequence[Turnover], index: str) -> Html:
    title = "Turnover at each review"
    if not turnovers:
        return section(title, tag("p", "No review took effect after the start date."))
    most = max(each.bought[index] for each in turnovers) or 1
    rows = (
        [
            *(each.effective, each.members, each.additions, each.deletions),
            *(_percent(each.bought[index]), bar(float(each.bought[index] / most))),
        ]
        for each in turnovers
    )
    return section(
        title, table(["<Effective", ">Members", ">In", ">Out", ">Turnover", "<"], rows), kind=".long"
    )
