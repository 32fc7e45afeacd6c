"""Loads family definitions with their members and calendars."""

import os
from collections.abc import Collection, Iterator
from contextlib import contextmanager, suppress
from hashlib import sha256
from importlib.metadata import version
from pathlib import Path

from streamcalc.core.errors import InputError
from streamcalc.core.model.calendars import Calendar
from streamcalc.core.model.catalog import Catalog, PastClose, SavedStart
from streamcalc.core.model.definitions import Family
from streamcalc.core.model.exchanges import TIMEZONES
from streamcalc.core.model.field_rules import is_name
from streamcalc.core.model.members import BaseMembers, Member
from streamcalc.formats.definitions.calendar_file import load_calendar, load_exchanges
from streamcalc.formats.definitions.calendar_library import exchange_calendar
from streamcalc.formats.definitions.members_file import MembersReader
from streamcalc.formats.definitions.parents import link_parents
from streamcalc.formats.definitions.review_timetable import watched_reviews
from streamcalc.formats.definitions.saved_start import read_history, read_saved_start
from streamcalc.formats.files.encodings import read_small
from streamcalc.formats.files.read_options import AS_WRITTEN, Reading
from streamcalc.formats.files.toml import read_toml

RULEBOOKS = Path(__file__).parents[2] / "rulebooks"
CALENDARS = "calendars/"

Problems = dict[str, list[str]]  # by family; those of the exchanges' calendars are under CALENDARS


def find_definition(name_or_path: str) -> Path:
    """A TOML file, or the shipped rulebook of that name."""
    shipped = {path.stem: path for path in sorted(RULEBOOKS.glob("*.toml"))}
    if Path(name_or_path).is_file():
        return Path(name_or_path)
    if name_or_path not in shipped:
        raise InputError(f"{name_or_path}: no such file, and not a shipped rulebook ({', '.join(shipped)})")
    return shipped[name_or_path]


def read_family(path: Path, encoding: str | None = None) -> Family:
    return read_toml(Family, path, encoding)


def load_catalog(folder: Path, reading: Reading = AS_WRITTEN, started: Collection[str] = ()) -> Catalog:
    """Raises InputError with every problem. Families that have `started` need no start's files."""
    catalog, problems = read_catalog(folder, reading, started)
    if problems:
        raise InputError(*every_problem(problems))
    return catalog


def every_problem(problems: Problems) -> list[str]:
    return [problem for own in problems.values() for problem in own]


def fingerprint(folder: Path) -> str:
    """Of the definitions and calendars as they are written, and of the releases that give them meaning."""
    digest = sha256(f"{version('streamcalc')} {version('exchange-calendars')}".encode())
    for each in (folder, folder / "calendars"):
        for path in toml_files(each) if each.is_dir() else ():
            with suppress(OSError):  # reading the definitions reports it
                digest.update(b"%b\0%b\0" % (os.fsencode(path.name), read_small(path) or path.read_bytes()))
    return digest.hexdigest()[:16]


def toml_files(folder: Path) -> list[Path]:
    names = sorted(os.listdir(folder))  # noqa: PTH208 - paths are slow to make, and slower to compare
    return [folder / name for name in names if name.lower().endswith(".toml") and not name.startswith(".")]


def read_catalog(folder: Path, reading: Reading, started: Collection[str] = ()) -> tuple[Catalog, Problems]:
    """The families that are sound, and the problems of the others."""
    if not folder.is_dir():
        hint = (
            f"is a file; name its folder, {folder.parent}"
            if folder.is_file()
            else "no such folder of definitions"
        )
        raise InputError(f"{folder}: {hint}")
    if not (paths := toml_files(folder)):
        hint = (
            f"try {folder / 'indices'}" if (folder / "indices").is_dir() else "`streamcalc init` writes one"
        )
        raise InputError(f"{folder}: has no *.toml definitions; {hint}")
    families: dict[str, Family] = {}
    calendars: dict[str, Calendar] = {}
    base_members: dict[str, BaseMembers] = {}
    reserves: dict[str, tuple[Member, ...]] = {}
    saved: dict[str, SavedStart] = {}
    past: dict[str, list[PastClose]] = {}
    owners: dict[str, Path] = {}
    files: dict[str, Path] = {}
    found: Problems = {}
    members = MembersReader(reading)
    for path in paths:
        name, family = path.stem, None
        problems = found.setdefault(name, [])
        if not is_name(name) or name in families:
            problems.append(
                f"{path}: the file's stem names the family, so it must be printable text, used once"
            )
        with _noting(problems):
            family = read_family(path, reading.encoding)
        if not family:
            if name in TIMEZONES:
                problems[:] = [f"{path}: is no definition; a calendar goes in {folder / 'calendars'}"]
            continue
        for calendar in family.schedule.calendar_names:
            if calendar not in calendars:
                with _noting(problems, f"{path}: schedule.calendar: "):
                    calendars[calendar] = load_calendar(calendar, folder, family.schedule.timezone)
        for n, index in enumerate(family.index, 1):
            if index.id in owners:
                problems.append(f"{path}: index[{n}].id: {index.id} is already defined in {owners[index.id]}")
            owners[index.id] = path
        start = family.start
        with _noting(problems, f"{path}: start.members: "):
            if start.members and (name not in started or (folder / start.members).exists()):
                base_members[name] = members.base_members(folder / start.members, family.method)
        if start.reserves and name not in started:
            with _noting(problems, f"{path}: start.reserves: "):
                reserves[name] = members.reserves(folder / start.reserves)
        if start.state and name not in started:
            with _noting(problems, f"{path}: start.state: "):
                saved[name] = read_saved_start(folder / start.state, name, family, base_members.get(name))
        if start.history and name not in started:
            with _noting(problems, f"{path}: start.history: "):
                past[name] = read_history(folder / start.history, family, reading)
        if not problems:
            families[name], files[name] = family, path
    for name, problem in link_parents(families, owners, [name for name in found if found[name]]):
        found[name].append(f"{files[name]}: {problem}")
    mics = members.exchanges() | {member.exchange for each in reserves.values() for member in each}
    exchanges: dict[str, Calendar] = {}
    with _noting(problems := []):
        exchanges = load_exchanges(mics, folder)
    found = {name: own for name, own in found.items() if own}
    if problems:
        told = every_problem(found)  # a bad calendar file is told once
        found[CALENDARS] = [each for each in problems if not any(line.endswith(each) for line in told)]
    reviews = watched_reviews(families, folder, calendars)
    return Catalog(
        families,
        calendars,
        base_members,
        reserves,
        exchanges,
        exchange_calendar,
        reviews=reviews,
        saved_starts=saved,
        past_closes=past,
    ), found


@contextmanager
def _noting(problems: list[str], place: str = "") -> Iterator[None]:
    try:
        yield
    except InputError as error:
        problems.extend(place + problem for problem in error.args)
