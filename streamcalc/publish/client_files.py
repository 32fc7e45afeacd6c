"""The files that an index's clients get after each close: days/DATE/FAMILY.{closing,opening,actions}.csv."""

from collections.abc import Callable, Iterator
from datetime import date
from functools import lru_cache

import msgspec

from streamcalc.core.engine import Engine
from streamcalc.core.exact import all_trusted, trusted
from streamcalc.core.groups.compositions import Composition, ContractWeight
from streamcalc.core.groups.readings import ContractsClose
from streamcalc.core.groups.views import GroupView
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
    """Each file's path and content. Raises ViewExpired if the engine has gone too far past the close."""
    for files in files_by_family(engine.group_of[close.series[0].family], close.date):
        yield from files.items()


def files_by_family(
    group: GroupView, day: date, is_wanted: Callable[[list[str]], bool] = lambda paths: True
) -> Iterator[dict[str, bytes]]:
    """The files of each family that closed on `day`, by path."""

    def paths(name: str, *kinds: str) -> list[str]:
        return [f"days/{day}/{name}.{kind}.csv" for kind in kinds]

    for close in group.end_of_day(day):
        if isinstance(close, ContractsClose):
            if is_wanted(own := paths(close.family, "closing", "opening")):
                contents = [
                    _contracts(group, day, close.closing),
                    _contracts(group, close.next_day, close.opening),
                ]
                yield dict(zip(own, contents, strict=True))
        elif is_wanted(own := paths(close.family, "closing", "opening", "actions")):
            contents = [
                _members(day, close.closing()),
                _members(group.timetable.day, close.opening()),
                csv_bytes([_ACTIONS, *map(_action, close.actions())]),
            ]
            yield dict(zip(own, contents, strict=True))


def _members(day: date, indices: list[Composition]) -> bytes:
    return csv_bytes([_MEMBERS.split(",")]) + b"".join(_rows(day, each) for each in indices)


def _rows(day: date, index: Composition) -> bytes:
    securities = index.securities
    [head, tail] = csv_cells([(day, index.index.id), map(trusted, (index.divisor, index.cash_points))])
    rates = dict(zip(index.rates, csv_numbers(all_trusted(index.rates.values())), strict=True))
    columns = (
        [head] * len(securities),
        _listings(tuple(securities)),
        csv_numbers(all_trusted(index.prices)),
        [rates[security.currency] for security in securities],
        _holdings(index.shares, index.free_floats, index.cap_factors),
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


def _contracts(group: GroupView, day: date, contracts: list[ContractWeight]) -> bytes:
    rows = [
        (day, series.id, each.symbol, each.reference and trusted(each.reference), trusted(each.weight))
        for series in group.series
        for each in contracts
    ]
    return csv_bytes([_CONTRACTS, *rows])


def _action(action: Action) -> tuple[object, ...]:
    return action.ex_date, action.id, action.symbol, action.kind, as_json(terms_of(action)).decode()
