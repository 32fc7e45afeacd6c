"""The page, a function for each part."""

from collections.abc import Callable, Iterator, Sequence
from decimal import Decimal
from importlib.resources import files

from streamcalc.backtest.factsheet.charts import bar, line_chart
from streamcalc.backtest.factsheet.contents import Choices, Holding, group_columns, last_holdings, weights_by
from streamcalc.backtest.factsheet.figures import TRADING_DAYS, YEAR, Performance, YearReturn
from streamcalc.backtest.factsheet.markup import Html, joined, table, tag
from streamcalc.backtest.run import Backtest
from streamcalc.backtest.track_record import Turnover
from streamcalc.core.model.definitions import Index

_TOP, _MOST_GROUPS = 10, 12
_RETURNS = {"price": "Price return", "net": "Net total return", "gross": "Gross total return"}
_HEAD = Html(
    '<meta charset="utf-8"><meta name="viewport" content="width=device-width, initial-scale=1">'
    """<meta http-equiv="Content-Security-Policy" content="default-src 'none'; style-src 'unsafe-inline'">"""
)
_BACK_TESTED = (
    " These levels were calculated afterwards, by applying the rules to past data. They were not published "
    "at the time, they allow for no trading costs or fees, and the rules may have been chosen with "
    "hindsight. They are no guide to future returns."
)
_DEFINITIONS = {
    "Cumulative return": "The last close over the first level, less 1. "
    "Dividends count as the index's return type says.",
    "Annual return": f"The yearly rate that compounds to the cumulative return, in years of {YEAR} days. "
    "It is not given for less than a year.",
    "Volatility": "The sample standard deviation of the changes from close to close, "
    f"times the square root of {TRADING_DAYS}.",
    "Drawdown": "A close over the highest level up to it, less 1. "
    "The maximum drawdown is the lowest of these.",
    "Return by year": "The year's last close over the last of the year before, less 1. "
    "A year marked * is covered only in part.",
    "Turnover": "One-way: the sum of the rises in weight at a review, at the effective day's closing prices. "
    "The yearly figure is the sum over all reviews, divided by the length of the history.",
    "Weight": "A member's part of the index's value at the last close. Prices move between reviews, "
    "so a weight can be above its cap.",
}
_OF_A_BENCHMARK = {
    "Benchmark": "Its levels as they were given, with no change of currency, scaled to meet the index on "
    "their first day in common.",
    "Tracking error": "The volatility of the difference between the two daily changes, "
    "on the days that both have.",
}


def factsheet(test: Backtest, choices: Choices) -> str:
    family, index, record = test.book.family, choices.index, test.record
    ours = Performance.of(record.closes[index.id])
    theirs = _benchmark(test, choices, ours)
    named = [(index.id, ours), *([(choices.benchmark.name, theirs)] if choices.benchmark and theirs else [])]
    holdings = last_holdings(test, index)
    groups = (_groups(column, holdings) for column in group_columns(test, choices, holdings))
    about = f"{index.id} · {_returns(index)} · {index.currency} · {ours.first} to {ours.last}"
    body = tag(
        "main",
        tag("header", tag("h1", family.name), tag("p", about)),
        tag("p.caution", tag("strong", "This history is back-tested."), _BACK_TESTED),
        _headlines(test, index.id, ours),
        *_charts(named),
        tag("div.pair", _risk(named), _years(named)),
        tag("div.pair", _top(holdings, ours), *groups),
        _other_indices(test),
        _reviews(record.turnovers, index.id),
        _warnings(test),
        _definitions(_DEFINITIONS | (_OF_A_BENCHMARK if theirs else {})),
        tag("footer", "Back-tested with streamcalc."),
    )
    style = Html(files(__package__).joinpath("style.css").read_text(encoding="utf-8"))
    head = tag("head", _HEAD, tag("title", f"{family.name}: back-test"), tag("style", style))
    return f"<!doctype html>\n{tag('html', head, tag('body', body), lang='en')}\n"


def _benchmark(test: Backtest, choices: Choices, ours: Performance) -> Performance | None:
    if not choices.benchmark:
        return None
    closes = choices.benchmark.closes
    if len(shared := [day for day in ours.levels if day in closes]) < 2:
        test.warn("the benchmark has fewer than two days in common with the index, so it is not shown")
        return None
    within = {day: level for day, level in closes.items() if shared[0] <= day <= shared[-1]}
    return Performance.of(within, ours.levels[shared[0]] / float(closes[shared[0]]))


def _percent(share: float | Decimal | None, sign: str = "", places: int = 2) -> str:
    return "n/a" if share is None else f"{share:{sign}z,.{places}%}"


def _section(title: str, *parts: object, kind: str = "") -> Html:
    return tag(f"section{kind}", tag("h2", title), *parts)


def _headlines(test: Backtest, index: str, ours: Performance) -> Html:
    years = (ours.last - ours.first).days / YEAR
    bought = float(sum(each.bought[index] for each in test.record.turnovers))
    figures = {
        "Last close": f"{test.record.closes[index][ours.last]:,f}",
        "Cumulative return": _percent(ours.cumulative_return, "+"),
        "Annual return": _percent(ours.annual_return, "+"),
        "Volatility": _percent(ours.volatility),
        "Maximum drawdown": _percent(ours.worst_drawdown[0]),
        "Turnover a year": _percent(None if ours.annual_return is None else bought / years),
    }
    return tag(
        "dl.headlines", *(tag("div", tag("dt", name), tag("dd", value)) for name, value in figures.items())
    )


def _charts(named: Sequence[tuple[str, Performance]]) -> Iterator[Html]:
    lines = list(zip(("ours", "theirs"), named, strict=False))
    legend = tag("p.legend", *(tag(f"span.{kind}", name) for kind, (name, _) in lines))
    levels = {kind: each.levels for kind, (_, each) in reversed(lines)}
    chart = line_chart(levels, lambda level, places: f"{level:,.{places}f}", "The level at each close")
    yield _section("Level", legend, chart)
    falls = {kind: each.drawdowns for kind, (_, each) in reversed(lines)}
    title = "The fall from the highest level so far"
    chart = line_chart(
        falls, lambda fall, places: _percent(fall, places=max(places - 2, 0)), title, filled=True
    )
    yield _section("Drawdown", chart)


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
    return _section("Return and risk", table(["<Figure", *(f">{name}" for name, _ in named)], rows))


def _years(named: Sequence[tuple[str, Performance]]) -> Html:
    def cell(found: YearReturn | None) -> Html:
        mark = tag("span.part", "*" if found and not found.is_whole else "")
        change = _percent(found.change if found else None, "+")
        return tag("span.loss" if change.startswith("-") else "span", change, mark)

    returns = [each.by_year() for _, each in named]
    rows = ([year, *(cell(each.get(year)) for each in returns)] for year in returns[0])
    return _section(
        "Return by year", table(["<Year", *(f">{name}" for name, _ in named)], rows), kind=".years"
    )


def _top(holdings: Sequence[Holding], ours: Performance) -> Html:
    def name(holding: Holding) -> Html:
        company = holding.cells.get("company", "")
        return joined([holding.symbol, tag("small", f" {company}") if company != holding.symbol else None])

    top = holdings[:_TOP]
    rows = [[name(h), bar(float(h.weight / top[0].weight)), _percent(h.weight)] for h in top]
    total = [f"{len(top)} of {len(holdings):,} members", "", _percent(sum(h.weight for h in top))]
    return _section(
        f"Top weights on {ours.last}", table(["<Member", "<", ">Weight"], [*rows, total]), kind=".top"
    )


def _groups(column: str, holdings: Sequence[Holding]) -> Html:
    groups = weights_by(column, holdings)
    if len(rest := groups[_MOST_GROUPS - 1 :]) > 1:
        others = f"{len(rest)} others", sum(g[1] for g in rest), sum((g[2] for g in rest), Decimal())
        groups[_MOST_GROUPS - 1 :] = [others]
    most = max(weight for *_, weight in groups)
    rows = ([name, bar(float(weight / most)), count, _percent(weight)] for name, count, weight in groups)
    return _section(
        f"Weights by {column.replace('_', ' ')}", table(["<Group", "<", ">Members", ">Weight"], rows)
    )


def _other_indices(test: Backtest) -> Html | None:
    if len(indices := test.book.family.index) < 2:
        return None
    rows = (
        [
            joined([index.id, tag("small", f" {_returns(index)}, {index.currency}")]),
            _percent(each.cumulative_return, "+"),
            _percent(each.annual_return, "+"),
            _percent(each.volatility),
        ]
        for index, each in ((index, Performance.of(test.record.closes[index.id])) for index in indices)
    )
    return _section(
        "The family's indices", table(["<Index", ">Cumulative return", ">Annual return", ">Volatility"], rows)
    )


def _reviews(turnovers: Sequence[Turnover], index: str) -> Html:
    title = "Turnover at each review"
    if not turnovers:
        return _section(title, tag("p", "No review took effect after the start date."))
    most = max(each.bought[index] for each in turnovers) or 1
    rows = (
        [
            *(each.effective, each.members, each.additions, each.deletions),
            *(_percent(each.bought[index]), bar(float(each.bought[index] / most))),
        ]
        for each in turnovers
    )
    return _section(
        title, table(["<Effective", ">Members", ">In", ">Out", ">Turnover", "<"], rows), kind=".long"
    )


def _warnings(test: Backtest) -> Html | None:
    told, record = list(test.warnings), test.record
    if days := record.indicative:
        told.insert(
            0,
            f"Days with an indicative close: {len(days):,}, from {min(days)}. levels.jsonl has the reasons.",
        )
    if test.rejected:
        told.insert(0, f"Events that were rejected: {test.rejected:,}. The rejects give the reasons.")
    if days := record.held:
        told.insert(0, f"Days without a close, as the family was held: {len(days):,}, from {min(days)}.")
    return (
        _section("Notes on the data", tag("ul", *(tag("li", line) for line in told)), kind=".long")
        if told
        else None
    )


def _definitions(definitions: dict[str, str]) -> Html:
    entries = (tag("div", tag("dt", name), tag("dd", text)) for name, text in definitions.items())
    return _section("How each figure is defined", tag("dl.definitions", *entries))


def _returns(index: Index) -> str:
    return _RETURNS[index.returns] if index.returns else (index.kind or "").replace("_", " ")
