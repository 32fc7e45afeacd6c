"""What the functions take: each input is a table in memory, or the path of a file."""

from collections.abc import Iterator, Mapping, Sequence
from datetime import date, datetime
from os import PathLike, fspath
from pathlib import Path
from typing import Any, Protocol

from msgspec import Struct
from msgspec.structs import asdict

from streamcalc.backtest.start import StartBasket, basket_in_files
from streamcalc.core.errors import InputError
from streamcalc.core.model.definitions import Family, UnstartedFamily
from streamcalc.core.model.field_rules import Country, Currency, Day, Float, Mic, Name, Positive
from streamcalc.core.model.members import Member
from streamcalc.formats.arrow_tables import as_table, table_input
from streamcalc.formats.definitions.catalog import find_definition
from streamcalc.formats.definitions.lineage import Defined, lineage, lineage_in_folder
from streamcalc.formats.definitions.one_family import base_members_of
from streamcalc.formats.event_files.data_folder import event_files
from streamcalc.formats.event_files.price_tables import Input
from streamcalc.formats.files.arguments import expect
from streamcalc.formats.files.read_options import AS_WRITTEN
from streamcalc.formats.files.toml import parse_toml, read_toml
from streamcalc.formats.files.validation import read_fields
from streamcalc.formats.review_files import securities_of
from streamcalc.formats.tables.whole_table import Table, read_table
from streamcalc.replay.driver import read_files


class _ArrowStream(Protocol):
    def __arrow_c_stream__(self, requested_schema: Any = None) -> object: ...


Definition = str | PathLike[str]  # TOML text, a file, or a shipped rulebook's name
Tabular = _ArrowStream | Mapping[str, Any] | str | PathLike[str]


def definition_of(family: Definition, name: str | None, key: str = "family") -> tuple[Family, Path]:
    """The path's stem names the family, and files that it refers to are sought beside it."""
    expect(family, str | PathLike, key, "a definition's TOML text, its path or a shipped rulebook's name")
    if name is not None and ("/" in read_fields(Name, name, key="name")):
        raise InputError(f"name: must be fit for a file's name, got {name!r}")
    if "\n" not in fspath(family):
        path = find_definition(fspath(family))
        return read_toml(UnstartedFamily, path), path.with_stem(name or path.stem)
    path = Path(f"{name or 'family'}.toml")
    try:
        return read_fields(UnstartedFamily, parse_toml(fspath(family)), typed_by_hand=True), path
    except (ValueError, ArithmeticError) as error:
        raise InputError(f"{path.stem}: not valid TOML: {error}") from None


def lineage_of(
    family: Definition, name: str | None, parents: Mapping[str, Definition] | None
) -> tuple[str, dict[str, Defined]]:
    """The family's name, and it with its parents. Unless they are given, a file's are beside it."""
    child = Defined(*definition_of(family, name))
    if parents is None:
        return child.name, lineage(child, []) if "\n" in fspath(family) else lineage_in_folder(child)
    if not isinstance(parents, Mapping):
        raise InputError("parents: must map each family's name to its definition")
    return child.name, lineage(
        child, [Defined(*definition_of(each, key, "parents")) for key, each in parents.items()]
    )


def baskets_of(families: Mapping[str, Defined], members: Tabular | None) -> dict[str, StartBasket | None]:
    """By family. `members` are those of the only one that holds shares."""
    if members is None:
        return {name: basket_in_files(*each, AS_WRITTEN) for name, each in families.items()}
    holders = [name for name, each in families.items() if each.family.holds_shares]
    if len(holders) != 1:
        raise InputError(f"members: is for one family of shares, and there are {len(holders)}")
    return dict.fromkeys(families) | {holders[0]: _basket_of(members, families[holders[0]].family)}


def day_of(day: date | str, key: str) -> date:
    return read_fields(Day, day.date() if isinstance(day, datetime) else day, key=key)


def table_of(table: Tabular, name: str, usual: Sequence[str] = ()) -> Table:
    return (
        read_table(Path(table), (), usual=usual)
        if isinstance(table, str | PathLike)
        else as_table(table, name)
    )


def inputs_of(events: Tabular | Sequence[Tabular], *, trade_ids: bool) -> Iterator[Input]:
    """At equal times, a later one wins."""
    given: Sequence[Any] = events if isinstance(events, list | tuple) else [events]
    for n, each in enumerate(given):
        if isinstance(each, str | PathLike):
            files = event_files([Path(each)])
            yield from read_files(files, AS_WRITTEN, lambda what, done: None, trade_ids=trade_ids)
        else:
            name = f"events[{n}]" if len(given) > 1 else "events"
            yield table_input(each, name, trade_ids=trade_ids)


class _MemberRow(Struct, frozen=True, kw_only=True):
    symbol: Name
    exchange: Mic | None
    currency: Currency | None
    country: Country | None
    price: Positive | None
    shares: Positive | None = None
    free_float: Float | None = None
    cap_factor: Positive | None = None
    weight: Positive | None = None


def _basket_of(members: Tabular, family: Family) -> StartBasket:
    table = table_of(members, "members", ["symbol", "price"])
    rows = securities_of(_MemberRow, table)
    size = "weight" if family.method == "shares" and not any(row.shares for row in rows) else "shares"
    for n, row in enumerate(rows):
        for column in ("exchange", "currency", "country", "price", size):
            if getattr(row, column) is None:
                raise InputError(f"{table.where(n, column)}: is missing")
    given = ({key: value for key, value in asdict(row).items() if value is not None} for row in rows)
    return StartBasket(base_members_of([Member(**each) for each in given]), ())
