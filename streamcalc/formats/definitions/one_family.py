"""The catalog of a single family, whose members need not come from a file."""

from collections.abc import Mapping, Sequence
from pathlib import Path

from msgspec.structs import replace

from streamcalc.core.errors import InputError
from streamcalc.core.exact import ZERO
from streamcalc.core.market.sessions import ExchangeCalendars, Exchanges
from streamcalc.core.model.catalog import Catalog
from streamcalc.core.model.definitions import Family
from streamcalc.core.model.members import BaseMembers, Member, WaitingShares
from streamcalc.formats.definitions.calendar_file import load_calendar, load_exchanges
from streamcalc.formats.definitions.calendar_library import exchange_calendar
from streamcalc.formats.definitions.members_file import members_of
from streamcalc.formats.definitions.review_timetable import watched_reviews


def base_members_of(members: Sequence[Member]) -> BaseMembers:
    """They all have a price, and all have shares or all have a weight."""
    by_weight = members[0].shares is None
    columns = ("price", "weight" if by_weight else "shares", "free_float", "cap_factor")
    # Spelt as a members file spells them, so that one which is written from these has the same digest.
    numbers = [[f"{getattr(m, column) or ZERO:f}" for m in members] for column in columns]
    return members_of(tuple(m.security for m in members), numbers, by_weight=by_weight)


def exchanges_of(path: Path, family: Family) -> Exchanges:
    """Their sessions, for when there is no engine to ask."""
    return Exchanges(
        ExchangeCalendars({}, lambda mic: load_exchanges([mic], path.parent)[mic]), family.schedule
    )


def catalog_of(
    path: Path,
    family: Family,
    members: BaseMembers | None = None,
    reserves: Sequence[Member] = (),
    waiting: Mapping[str, WaitingShares] = {},
) -> Catalog:
    """`path` names the family, and has its calendars beside it. Only a family of shares has members."""
    name, folder, schedule = path.stem, path.parent, family.schedule
    try:
        calendars = {each: load_calendar(each, folder, schedule.timezone) for each in schedule.calendar_names}
    except InputError as error:
        raise InputError(*(f"{path}: schedule.calendar: {problem}" for problem in error.args)) from None
    mics = {each.exchange for each in (members.securities if members else ())} | {
        each.exchange for each in reserves
    }
    exchanges = load_exchanges(mics, folder)
    reviews = watched_reviews({name: family}, folder, calendars)
    return Catalog(
        {name: family},
        calendars,
        {name: members} if members else {},
        {name: tuple(reserves)},
        exchanges,
        exchange_calendar,
        {name: dict(waiting)} if waiting else {},
        reviews,
    )


def joined_catalogs(catalogs: Sequence[Catalog]) -> Catalog:
    """Of different families."""
    by_name = ("families", "calendars", "base_members", "reserves", "exchanges", "waiting_shares", "reviews")
    return replace(
        catalogs[0],
        **{key: {k: v for each in catalogs for k, v in getattr(each, key).items()} for key in by_name},
    )
