"""`review`, `replay` and `backtest` as functions. Each raises InputError for unusable input."""

import json
from collections.abc import Mapping, Sequence
from contextlib import closing
from datetime import date
from functools import partial
from itertools import chain, takewhile
from types import MethodType

from streamcalc.backtest.factsheet.contents import Benchmark, Choices
from streamcalc.backtest.factsheet.notes import logged_warnings
from streamcalc.backtest.factsheet.page import factsheet
from streamcalc.backtest.run import Backtest
from streamcalc.backtest.start import started
from streamcalc.backtest.universes import Universes
from streamcalc.core.engine import Engine
from streamcalc.core.errors import InputError
from streamcalc.core.model.events import TimedEvent
from streamcalc.core.model.records import Output
from streamcalc.core.model.symbols import Symbols
from streamcalc.formats.definitions.one_family import catalog_of, joined_catalogs
from streamcalc.formats.event_files.data_folder import whole_of
from streamcalc.formats.files.arguments import expect
from streamcalc.formats.level_series import series_of
from streamcalc.formats.review_files import required_columns, securities_of
from streamcalc.replay import driver
from streamcalc.replay.warnings import engine_warnings
from streamcalc.review.repricing import Price
from streamcalc.review.rulebook import Review, Rulebook
from streamcalc.table_api.inputs import (
    Definition,
    Tabular,
    baskets_of,
    day_of,
    definition_of,
    inputs_of,
    lineage_of,
    table_of,
)
from streamcalc.table_api.results import (
    BacktestTables,
    ReplayTables,
    ReviewTables,
    members_table,
    replay_tables_of,
    review_tables_of,
)


def review_tables(
    family: Definition,
    universe: Tabular,
    day: date | str,
    *,
    prices: Tabular | None = None,
    actions: Tabular | None = None,
    name: str | None = None,
) -> ReviewTables:
    """Selects on `day`, and weights at `prices`, or without them at the universe's own."""
    book = Rulebook.of(*definition_of(family, name))
    stocks = book.universe(table_of(universe, "universe", book.columns))
    later = (
        None if prices is None else securities_of(Price, table_of(prices, "prices", required_columns(Price)))
    )
    events = [] if actions is None else _sound_events(actions)
    return _tables_of(book, book.review(stocks, day_of(day, "day"), later, events))


def replay_tables(
    family: Definition,
    events: Tabular | Sequence[Tabular],
    *,
    members: Tabular | None = None,
    to: date | str | None = None,
    closes_only: bool = False,
    name: str | None = None,
    parents: Mapping[str, Definition] | None = None,
) -> ReplayTables:
    """Re-runs one family, with those that it derives from. `members` stands in for the members file."""
    expect(closes_only, bool | int | None, "closes_only", "True or False")
    _, lineage = lineage_of(family, name, parents)
    last, rejects = date.max if to is None else day_of(to, "to"), list[Output]()
    catalogs = []
    for own, basket in baskets_of(lineage, members).items():
        definition, path = lineage[own]
        if definition.holds_shares and not basket:
            raise InputError(f"{own}: has no members file, so give members=")
        catalogs.append(catalog_of(path, started(definition, path), *basket or ()))
    engine = Engine(joined_catalogs(catalogs))
    inputs = inputs_of(events, trade_ids=engine.needs_trade_ids)
    with closing(
        driver.replay_inputs(engine, inputs, rejects.append, _quietly, closes_only=closes_only)
    ) as whole:
        run = takewhile(lambda outputs: not driver.is_past(engine, last), whole)
        return replay_tables_of(chain(run, [rejects]), last, closes_only=closes_only)


def backtest_tables(
    family: Definition,
    events: Tabular | Sequence[Tabular],
    universes: Mapping[date, Tabular] | Mapping[str, Tabular] | None = None,
    *,
    members: Tabular | None = None,
    to: date | str | None = None,
    benchmark: Tabular | None = None,
    name: str | None = None,
    parents: Mapping[str, Definition] | None = None,
    index: str | None = None,
) -> BacktestTables:
    """Replays closes, and holds any scheduled review on the latest of `universes`, which are by date."""
    (name, lineage), last = lineage_of(family, name, parents), None if to is None else day_of(to, "to")
    expect(index, str | None, "index", "an index's id")
    if universes is not None and not (isinstance(universes, Mapping) and universes):
        raise InputError("universes: must map at least one date to its table")
    universes_of = partial(_universes, universes) if universes else None
    with logged_warnings() as logged, Backtest(name, lineage, universes_of, last) as test:
        baskets = baskets_of(lineage, members)
        choices = Choices.checked(test, index, None if benchmark is None else _benchmark(benchmark), ())
        inputs = inputs_of(events, trade_ids=test.needs_trade_ids)
        reviews = list[ReviewTables]()
        test.start(inputs, baskets, lambda book, review: reviews.append(_tables_of(book, review)))
        replayed = replay_tables_of(test.outputs(_quietly), last or date.max, closes_only=True)
    test.warnings[:] = dict.fromkeys((*logged, *test.warnings, *engine_warnings(test.engine)))
    return BacktestTables(
        **vars(replayed),
        reviews=reviews,
        start_members=members_table(m for each in test.reviewing.values() for m in each.chosen.members),
        factsheet=factsheet(test, choices),
        warnings=test.warnings,
    )


def _universes(given: Mapping[date, Tabular] | Mapping[str, Tabular], book: Rulebook) -> Universes:
    tables = {
        (day := day_of(key, "universes")): partial(table_of, table, f"universe of {day}", book.columns)
        for key, table in given.items()
    }
    return Universes(book, tables, "universes")


def _quietly(what: str, done: float) -> None:
    pass


def _benchmark(table: Tabular) -> Benchmark:
    if isinstance(frame := getattr(table, "to_frame", None), MethodType) and hasattr(table, "index"):
        table = frame("level").rename_axis("date")  # a pandas series
    found = series_of(table_of(table, "benchmark"))
    if len(found) > 1:
        raise InputError(f"benchmark: must hold one index, and has {', '.join(found)}")
    [(name, closes)] = found.items()
    return Benchmark(name or "Benchmark", closes)


def _sound_events(table: Tabular) -> list[TimedEvent]:
    symbols = Symbols()
    sources = ((each.source, each.events(symbols)) for each in inputs_of(table, trade_ids=False))
    return whole_of(sources, keep_unusable=True).events


def _tables_of(book: Rulebook, review: Review) -> ReviewTables:
    """The event's numbers stay text, so that none loses a digit."""
    return review_tables_of(review, json.loads(book.event(review), parse_float=str, parse_int=str))
