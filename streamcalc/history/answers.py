"""Closes and attribution for a command or a program, from wherever they are kept."""

import asyncio
import datetime as dt
import logging
from collections.abc import Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing, contextmanager, suppress
from csv import DictReader
from difflib import get_close_matches
from pathlib import Path

import msgspec

from streamcalc.core.errors import InputError, StreamcalcError
from streamcalc.history.attribution import AttributionRow
from streamcalc.history.keeping.keeper import bring_up_to_date
from streamcalc.history.ledger import NoLedger, ledger_lines
from streamcalc.history.store.reading import History, NoSuchIndex
from streamcalc.history.store.tables import IN_LIVE, empty
from streamcalc.history.store.writing import Writer
from streamcalc.host_clock import CLOCK
from streamcalc.logs.embedded.embedded_log import EmbeddedLog
from streamcalc.logs.embedded.folder import LiveFolder, has_log, is_first_version
from streamcalc.publish.encode import marked
from streamcalc.run.folder_upgrade import upgrade

logger = logging.getLogger(__name__)

_LEVELS, _OF_A_BACKTEST = "levels.jsonl", "factsheet.html"
_CLOSE = b'{"type":"close"'
_UNKEPT_SECONDS = 600


def closes_of(
    place: Path, index: str, first: dt.date, last: dt.date, *, all_revisions: bool = False
) -> list[bytes]:
    """Their records, oldest first. What they may lack is logged as a warning."""
    with _opened(place, index, first, last, with_ledger=False) as history:
        _warn(index, history.gaps(index, "closes", first, last))
        return [one.record for one in history.closes(index, first, last, all_revisions=all_revisions)]


def attribution_of(place: Path, index: str, first: dt.date, last: dt.date) -> list[AttributionRow]:
    with _opened(place, index, first, last, with_ledger=True) as history:
        found = history.attribution(index, first, last)
        _warn(index, [*found.gaps, *history.gaps(index, "closes", first, last)])
        return found.rows


def _warn(index: str, gaps: Iterable[object]) -> None:
    for gap in dict.fromkeys(map(str, gaps)):
        logger.warning("%s: %s", index, gap)


@contextmanager
def _opened(
    place: Path, index: str, first: dt.date, last: dt.date, *, with_ledger: bool
) -> Iterator[History]:
    """`place` is a history file, a run's folder, or the output of a replay or a back-test."""
    if first > last:
        raise InputError(f"the range ends on {last}, before it begins on {first}")
    if place.name == IN_LIVE and has_log(place.parent):
        place = place.parent
    if has_log(place) or is_first_version(place):
        with ThreadPoolExecutor(1) as thread:  # the caller may be in an event loop
            thread.submit(asyncio.run, _freshen(place)).result()
        history = History(place / IN_LIVE)
    elif (place / _LEVELS).is_file():
        history = _of_output(place, index, with_ledger)
    elif place.is_dir():
        raise InputError(f"{place}: is neither a run's folder nor a replay's output, which has {_LEVELS}")
    else:
        _warn_if_unkept(place, history := History(place))
    with closing(history), history.snapshot():
        try:
            yield history
        except NoSuchIndex:
            near = get_close_matches(index.upper(), history.ids(), 3)
            hint = f"; did you mean {' or '.join(near)}?" if near else ""
            raise InputError(f"{place}: has no index {index}{hint}") from None


def _warn_if_unkept(path: Path, history: History) -> None:
    with history.snapshot():
        kept_at = history.kept_at()
    if kept_at and CLOCK.seconds() - kept_at.timestamp() > _UNKEPT_SECONDS:
        logger.warning(
            "%s: was last up to date at %s, so later closes and restatements may be missing. "
            "Is `streamcalc monitor --history` running?",
            path,
            f"{kept_at:%Y-%m-%d %H:%M} UTC",
        )


async def _freshen(folder: Path) -> None:
    if is_first_version(folder):
        await upgrade(folder)
    try:
        why = await bring_up_to_date(EmbeddedLog(LiveFolder(folder)), folder / IN_LIVE)
    except StreamcalcError as error:
        if not (folder / IN_LIVE).is_file():
            raise
        why = str(error)
    if why:
        logger.warning("the history is not up to date, so the latest closes may be missing: %s", why)


def _has_live_date(folder: Path, index: str) -> bool:
    """By an output's closes.csv. If so, its records carry their own marks."""
    with suppress(FileNotFoundError), (folder / "closes.csv").open(errors="replace", newline="") as file:
        return next(
            (bool(row.get("backtested")) for row in DictReader(file) if row.get("index") == index), False
        )
    return False


def _of_output(folder: Path, index: str, with_ledger: bool) -> History:
    """One index's part of it, as a history in memory, so that the same rules answer."""
    name, writer = msgspec.json.encode(index), Writer(folder, empty())
    marks_all = (folder / _OF_A_BACKTEST).is_file() and not _has_live_date(folder, index)
    firsts: dict[bytes, bytes] = {}  # one close of each index, for a hint at a mistyped id

    def own_closes() -> Iterator[bytes]:
        with (folder / _LEVELS).open("rb") as lines:
            for line in (line.rstrip() for line in lines if line.startswith(_CLOSE)):
                whose = line.split(b",", 2)[1:2]
                if whose == [b'"index":' + name] or firsts.setdefault(b"".join(whose), line) is line:
                    yield marked(line, True) if marks_all else line

    with writer.transaction():
        writer.add(own_closes())
        if with_ledger:
            try:
                writer.add(line for line in ledger_lines(folder) if name in line)
            except NoLedger as error:
                raise InputError(str(error)) from None
    return History(folder, writer.db)
