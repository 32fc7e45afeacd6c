"""The files that an index's clients get after each close: days/DATE/FAMILY.{closing,opening,actions}.csv."""

from collections.abc import Iterator, Mapping
from datetime import date
from decimal import Decimal

import msgspec

from streamcalc.core.cuts import compositions
from streamcalc.core.cuts.compositions import Composition
from streamcalc.core.cuts.equity_group import EquityGroup
from streamcalc.core.cuts.futures_group import FuturesGroup
from streamcalc.core.engine import Engine
from streamcalc.core.exact import trusted
from streamcalc.core.model.events import Action
from streamcalc.core.model.records import Levels
from streamcalc.formats.files.json_text import as_json
from streamcalc.formats.files.writing import csv_bytes

_MEMBERS = (
    "date,index,symbol,exchange,currency,country,price,fx,shares,free_float,cap_factor,weight,"
    "divisor,dividend_points"
)
_CONTRACTS = ("date", "index", "symbol", "price", "weight")
_ACTIONS = ("ex_date", "id", "symbol", "action", "terms")


def files_at_close(engine: Engine, close: Levels) -> Iterator[tuple[str, bytes]]:
    """Each file's path and content. To be called before the engine goes past the close."""
    group = engine.group_of[close.series[0].family]
    if isinstance(group, FuturesGroup):
        stem = f"days/{close.date}/{group.name}"
        due = group.due_position() or group.chain.position
        yield f"{stem}.closing.csv", _contracts(group, close.date, group.weights)
        yield f"{stem}.opening.csv", _contracts(group, group.timetable.day, group.weights_of(due))
        return
    assert isinstance(group, EquityGroup)
    maintenance = group.maintenance.of_the_day()
    for name, actions in compositions.coming_actions(group):
        if not group.publication.is_held(name):
            stem, equity = f"days/{close.date}/{name}", group.baskets.families[name]
            yield f"{stem}.closing.csv", _members(close.date, compositions.closing(equity))
            yield (
                f"{stem}.opening.csv",
                _members(group.timetable.day, compositions.opening(equity, maintenance)),
            )
            yield f"{stem}.actions.csv", csv_bytes([_ACTIONS, *map(_action, actions)])


def _members(day: date, indices: list[Composition]) -> bytes:
    rows = [
        (
            day,
            index.index.id,
            *msgspec.structs.astuple(c.security),
            *map(trusted, (c.price, c.fx, c.shares, c.free_float, c.cap_factor, c.weight)),
            *map(trusted, (index.divisor, index.cash_points)),
        )
        for index in indices
        for c in index.constituents
    ]
    return csv_bytes([_MEMBERS.split(","), *rows])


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
    terms = msgspec.to_builtins(action.terms, builtin_types=[Decimal])
    return action.ex_date, action.id, action.symbol, terms.pop("action"), as_json(terms).decode()
