"""`review`, `replay` and `backtest` as functions. Each raises InputError for unusable input."""

import json
from collections.abc import Mapping, Sequence
from datetime import date
from functools import partial
from itertools import chain, takewhile

from streamcalc.backtest.factsheet.contents import Benchmark, Choices
from streamcalc.backtest.factsheet.page import factsheet
from streamcalc.backtest.run import Backtest
from streamcalc.backtest.start import basket_in_files, started
from streamcalc.backtest.universes import Universes
from streamcalc.core.engine import Engine
from streamcalc.core.errors import InputError
from streamcalc.core.model.events import TimedEvent
from streamcalc.core.model.records import Output
from streamcalc.core.model.symbols import Symbols
from streamcalc.formats.definitions.one_family import catalog_of
from streamcalc.formats.event_files.data_folder import whole_of
from streamcalc.formats.event_files.time_order import TimeOrder
from streamcalc.formats.files.read_options import AS_WRITTEN
from streamcalc.formats.level_series import series_of
from streamcalc.formats.review_files import required_columns, securities_of
from streamcalc.replay import driver
from streamcalc.review.repricing import Price
from streamcalc.review.rulebook import Review, Rulebook
from streamcalc.table_api.inputs import (
    Definition,
    Tabular,
    basket_of,
    day_of,
    definition_of,
    sources_of,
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
    stocks = book.universe(table_of(universe, "universe", required_columns(book.rules.row)))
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
) -> ReplayTables:
    """Re-runs one family. `members` stands in for its members file."""
    definition, path = definition_of(family, name)
    last, rejects = date.max if to is None else day_of(to, "to"), list[Output]()
    basket = (
        basket_in_files(definition, path, AS_WRITTEN) if members is None else basket_of(members, definition)
    )
    if not (basket or definition.futures):
        raise InputError(f"{path.stem}: has no members file, so give members=")
    engine = Engine(catalog_of(path, started(definition), *basket or ()))
    with TimeOrder(rejects.append) as time_order:
        for source, batches in sources_of(events, engine.symbols, trade_ids=engine.needs_trade_ids):
            time_order.add(source, batches)
        run = driver.calculate(engine, time_order, _quietly, closes_only=closes_only)
        run = takewhile(lambda outputs: not driver.is_past(engine, last), run)
        return replay_tables_of(chain(run, [rejects]), last, closes_only=closes_only)


def backtest_tables(
    family: Definition,
    events: Tabular | Sequence[Tabular],
    universes: Mapping[date, Tabular] | Mapping[str, Tabular],
    *,
    members: Tabular | None = None,
    to: date | str | None = None,
    benchmark: Tabular | None = None,
    name: str | None = None,
) -> BacktestTables:
    """Replays closes, and holds each scheduled review on the latest of `universes`, which are by date."""
    book, last = Rulebook.of(*definition_of(family, name)), None if to is None else day_of(to, "to")
    if not isinstance(universes, Mapping) or not universes:
        raise InputError("universes: must map at least one date to its table")
    required = required_columns(book.rules.row)
    tables = {
        (day := day_of(key, "universes")): partial(table_of, table, f"universe of {day}", required)
        for key, table in universes.items()
    }
    basket = (
        basket_in_files(book.family, book.path, AS_WRITTEN)
        if members is None
        else basket_of(members, book.family)
    )
    with Backtest(book, Universes(book, tables, "universes"), last) as test:
        choices = Choices.checked(test, None, None if benchmark is None else _benchmark(benchmark), ())
        sources, reviews = sources_of(events, test.history.symbols, trade_ids=False), list[ReviewTables]()
        test.start(sources, basket, lambda review: reviews.append(_tables_of(book, review)))
        replayed = replay_tables_of(test.outputs(_quietly), last or date.max, closes_only=True)
    return BacktestTables(
        **vars(replayed),
        reviews=reviews,
        start_members=members_table(test.chosen.members),
        factsheet=factsheet(test, choices),
        warnings=test.warnings,
    )


def _quietly(what: str, done: float) -> None:
    pass


def _benchmark(table: Tabular) -> Benchmark:
    found = series_of(table_of(table, "benchmark"))
    if len(found) > 1:
        raise InputError(f"benchmark: must hold one index, and has {', '.join(found)}")
    [(name, closes)] = found.items()
    return Benchmark(name or "Benchmark", closes)


def _sound_events(table: Tabular) -> list[TimedEvent]:
    return whole_of(sources_of(table, Symbols(), trade_ids=False), keep_unusable=True).events


def _tables_of(book: Rulebook, review: Review) -> ReviewTables:
    """The event's numbers stay text, so that none loses a digit."""
    return review_tables_of(review, json.loads(book.event(review), parse_float=str, parse_int=str))
