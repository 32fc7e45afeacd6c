"""The files that an index's clients get after each close: days/DATE/FAMILY.{closing,opening,actions}.csv."""

from collections.abc import Callable, Iterator, Mapping
from datetime import date
from decimal import Decimal
from functools import lru_cache

import msgspec

from streamcalc.core.engine import Engine
from streamcalc.core.equity import compositions
from streamcalc.core.equity.compositions import Composition
from streamcalc.core.equity.group import EquityGroup
from streamcalc.core.exact import all_trusted, trusted
from streamcalc.core.futures.group import FuturesGroup
from streamcalc.core.groups.cut_group import CutGroup
from streamcalc.core.model.events import Action
from streamcalc.core.model.members import LATELY_USED, Packed, Security, unpack
from streamcalc.core.model.records import Levels
from streamcalc.formats.files.csv_text import csv_bytes, csv_cells, csv_lines, csv_numbers
from streamcalc.formats.files.json_text import as_json
from streamcalc.publish.replication import terms_of

_MEMBERS = (
    "date,index,symbol,exchange,currency,country,price,fx,shares,free_float,cap_factor,weight,"
    "divisor,dividend_points"
)
_CONTRACTS = ("date", "index", "symbol", "price", "weight")
_ACTIONS = ("ex_date", "id", "symbol", "action", "terms")


def files_at_close(engine: Engine, close: Levels) -> Iterator[tuple[str, bytes]]:
    """Each file's path and content. To be called before the engine goes past the close."""
    for files in files_by_family(engine.group_of[close.series[0].family], close.date):
        yield from files.items()


def files_by_family(
    group: CutGroup, day: date, is_wanted: Callable[[list[str]], bool] = lambda paths: True
) -> Iterator[dict[str, bytes]]:
    """Of each family whose last close is of `day`, while the next day has not opened."""

    def paths(name: str, *kinds: str) -> list[str]:
        return [f"days/{day}/{name}.{kind}.csv" for kind in kinds]

    if isinstance(group, FuturesGroup):
        if is_wanted(own := paths(group.name, "closing", "opening")):
            due = group.weights_of(group.due_position() or group.chain.position)
            contents = [_contracts(group, day, group.weights), _contracts(group, group.timetable.day, due)]
            yield dict(zip(own, contents, strict=True))
        return
    assert isinstance(group, EquityGroup)
    maintenance = group.maintenance.of_the_day()
    for name, actions in compositions.coming_actions(group):
        equity, own = group.baskets.families[name], paths(name, "closing", "opening", "actions")
        if equity.closing.date == day and is_wanted(own):
            contents = [
                _members(day, compositions.closing(equity)),
                _members(group.timetable.day, compositions.opening(equity, maintenance.of)),
                csv_bytes([_ACTIONS, *map(_action, actions)]),
            ]
            yield dict(zip(own, contents, strict=True))


def _members(day: date, indices: list[Composition]) -> bytes:
    return csv_bytes([_MEMBERS.split(",")]) + b"".join(_rows(day, each) for each in indices)


def _rows(day: date, index: Composition) -> bytes:
    basket, securities = index.basket, index.securities
    [head, tail] = csv_cells([(day, index.index.id), map(trusted, (basket.divisor, index.cash_points))])
    rates = dict(zip(index.rates, csv_numbers(all_trusted(index.rates.values())), strict=True))
    columns = (
        [head] * len(securities),
        _listings(tuple(securities)),
        csv_numbers(all_trusted(index.prices)),
        [rates[security.currency] for security in securities],
        _holdings(basket.shares, basket.free_floats, basket.cap_factors),
        csv_numbers(all_trusted(index.weights)),
        [tail] * len(securities),
    )
    return csv_lines(zip(*columns, strict=True))


@lru_cache(LATELY_USED)
def _listings(securities: tuple[Security, ...]) -> list[str]:
    return csv_cells(map(msgspec.structs.astuple, securities))


@lru_cache(LATELY_USED)
def _holdings(*columns: Packed) -> list[str]:
    numbers = (csv_numbers(all_trusted(unpack(column))) for column in columns)
    return list(map(",".join, zip(*numbers, strict=True)))


def _contracts(group: FuturesGroup, day: date, weights: Mapping[str, Decimal]) -> bytes:
    rows = [
        (
            day,
            series.id,
            contract,
            (price := group.base_reference(contract)) and trusted(price),
            trusted(weight),
        )
        for series in group.series
        for contract, weight in weights.items()
    ]
    return csv_bytes([_CONTRACTS, *rows])


def _action(action: Action) -> tuple[object, ...]:
    return action.ex_date, action.id, action.symbol, action.kind, as_json(terms_of(action)).decode()
