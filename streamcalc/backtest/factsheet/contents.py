"""What a factsheet is asked to show, and the last weights under the universe's own names."""

from collections import defaultdict
from collections.abc import Sequence
from decimal import Decimal
from itertools import pairwise

from msgspec import Struct

from streamcalc.backtest.run import Backtest
from streamcalc.core.errors import InputError
from streamcalc.core.model.definitions import Index
from streamcalc.formats.level_series import Series, one_of
from streamcalc.formats.tables.typed_words import keyword
from streamcalc.review.candidates import folded

_USUAL_GROUPS = ("sector", "industry", "country")
NOT_GIVEN = "Not given"


class Benchmark(Struct, frozen=True):
    name: str
    closes: Series


class Choices(Struct, frozen=True):
    index: Index
    benchmark: Benchmark | None
    group_by: list[str]

    @classmethod
    def checked(
        cls, test: Backtest, index: str | None, benchmark: Benchmark | None, group_by: Sequence[str]
    ) -> "Choices":
        """Before the run, so that a slip does not cost one."""
        indices, start = {each.id: each for each in test.family.index}, test.family.start.date
        shown = indices[one_of(list(indices), index or next(iter(indices)), "--index")]
        if benchmark and max(benchmark.closes) <= start:
            raise InputError(
                f"the benchmark ends on {max(benchmark.closes)}, and the index starts on {start}"
            )
        if benchmark and shown.kind == "dividend_points":
            raise InputError(
                f"the benchmark has no use: {shown.id} counts dividend points, and has no return"
            )
        for (day, before), (_, after) in pairwise(benchmark.closes.items() if benchmark else ()):
            if after and not before and day >= start:
                raise InputError(f"the benchmark is 0 on {day} and then rises, so it has no return")
        columns, own = list(map(keyword, group_by)), test.reviewing.get(test.name)
        if columns and not own:
            raise InputError(f"--group-by: {test.name} holds no shares")
        table = own.universes.table(own.universes.dates[0]) if columns and own else None
        if table and (missing := [column for column in columns if column not in table.columns]):
            raise InputError(f"--group-by: {table.path} has no column {', '.join(missing)}")
        return cls(shown, benchmark, columns)


def parent_of(test: Backtest, index: Index) -> Benchmark | None:
    """What a derived index is shown beside, if no benchmark is given."""
    if not (parent := index.parent):
        return None
    if parent in test.family.start.prices:
        return Benchmark(parent, test.record.outside[parent])
    return Benchmark(parent, next(r.closes[parent] for r in test.records.values() if parent in r.closes))


class Holding(Struct, frozen=True):
    symbol: str
    weight: Decimal
    cells: dict[str, str]  # its row of the latest universe that has it


def last_holdings(test: Backtest, index: Index) -> list[Holding]:
    """Heaviest first."""
    day, constituents = test.record.last_day, test.record.last_composition(index.id).constituents
    wanted = {each.security.symbol for each in constituents}
    rows: dict[str, dict[str, str]] = {}
    universes = test.reviewing[test.name].universes
    for dated in universes.taken[::-1] or [each for each in universes.dates if each <= day][-1:]:
        if wanted <= rows.keys():
            break
        columns = universes.table(dated).columns
        symbols = test.history.renamed(columns["symbol"], dated, day)
        for n, symbol in enumerate(map(symbols.get, columns["symbol"])):
            if symbol in wanted:
                rows.setdefault(symbol, {name: cells[n] for name, cells in columns.items()})
    holdings = (
        Holding(s.symbol, each.weight, rows.get(s.symbol, {}) | {"country": s.country})
        for each, s in ((each, each.security) for each in constituents)
    )
    return sorted(holdings, key=lambda holding: (-holding.weight, holding.symbol))


def group_columns(test: Backtest, choices: Choices, holdings: Sequence[Holding]) -> list[str]:
    """Those asked for, or else those that the rules limit, or else the first of the usual ones."""
    usual = [column for column in _USUAL_GROUPS if any(each.cells.get(column) for each in holdings)]
    return choices.group_by or test.reviewing[test.name].book.rules.group_columns() or usual[:1]


def weights_by(column: str, holdings: Sequence[Holding]) -> list[tuple[str, int, Decimal]]:
    """Each group's name, members and weight, heaviest first."""
    groups: dict[str, list[Holding]] = defaultdict(list)
    for holding in holdings:
        groups[folded(holding.cells.get(column))].append(holding)
    found = (
        (group[0].cells.get(column) or NOT_GIVEN, len(group), sum((h.weight for h in group), Decimal()))
        for group in groups.values()
    )
    return sorted(found, key=lambda group: (-group[2], group[0]))
