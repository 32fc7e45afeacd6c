"""`streamcalc record` and `streamcalc audit`."""

from datetime import date
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from streamcalc.cli.common.log_options import (
    folder_log,
    with_log,
    with_optional_log,
)
from streamcalc.cli.common.options import date_option
from streamcalc.cli.common.printing import counted, plain
from streamcalc.core.errors import InputError

if TYPE_CHECKING:
    from streamcalc.formats.stored.archive import Archive
    from streamcalc.logs.log import Log

Day = Annotated[date | None, date_option("date", "The calculation day. Default: all that the log still has.")]
LastDay = Annotated[date | None, date_option("to", "The last of several days.")]


def _record(log: "Log", folder: Path, first: date | None, last: date | None) -> None:
    import asyncio

    from streamcalc.run.proof.recording import Stretch, record_shards

    if first and last and last < first:
        raise InputError(f"--to {last} is before --date {first}")

    with log.plainly():
        for line in asyncio.run(record_shards(log, folder, Stretch(first, last or first))):
            print(line)


@with_log
def record(
    log: "Log",
    out: Annotated[Path, typer.Option(metavar="DIR", help="A new or empty folder.")],
    day: Day = None,
    last: LastDay = None,
) -> None:
    """Archive a day's inputs, journal, definitions, opening state and levels, as a DATA folder."""
    from streamcalc.formats.files.writing import staged
    from streamcalc.formats.stored.archive import find_archives

    if out.exists() and (not out.is_dir() or any(out.iterdir())):
        raise InputError(f"--out: {out} is not empty, and record replaces nothing")
    with staged(out) as scratch:
        _record(log, scratch, day, last)
    for archive in find_archives(out):
        entries = archive.entries()
        first, end = entries[0], entries[-1]
        reach = f"{end.opened}, which has not finished" if end.opened > end.finished else end.opened
        print(f"{archive.folder}: journal entries {first.number} to {end.number}, up to {reach}")


@with_optional_log
def audit(
    log: "Log | None",
    archive: Annotated[
        Path | None, typer.Argument(metavar="[ARCHIVE]", help="From `record`. Or give --kafka or --live.")
    ] = None,
    day: Day = None,
    last: LastDay = None,
) -> None:
    """Recalculate, and compare with what was published, byte for byte. Exits 1 at a difference."""
    from streamcalc.formats.files.writing import temporary_folder
    from streamcalc.formats.stored.archive import find_archives
    from streamcalc.logs.embedded.folder import has_log, is_first_version

    with temporary_folder() as scratch:
        if archive and (has_log(archive) or is_first_version(archive)):
            log, archive = folder_log(archive), None
        if archive and (day or last):
            raise InputError("--date and --to choose days from a log; an archive is audited whole")
        if not archive and not log:
            raise InputError("name an archive, or give --kafka HOST:PORT or --live LIVE")
        if log and not archive:
            _record(log, scratch, day, last)
        if not (found := find_archives(archive or scratch)):
            raise InputError(
                f"{archive}: is no archive, as it has no manifest.json; `streamcalc record` makes one"
            )
        verdicts = [_passes(each, f"{each.folder.name}: " if len(found) > 1 else "") for each in found]
        if not all(verdicts):
            raise typer.Exit(1)


def _passes(archive: "Archive", label: str) -> bool:
    from importlib.metadata import version

    from streamcalc.run.proof.audit import audit

    altered = archive.altered()
    for name in altered:
        print(plain(f"{label}FAILED: {name} is not as it was recorded"))
    try:
        verdict = audit(archive)
    except InputError:
        if altered:
            return False
        raise
    if difference := verdict.difference:
        agreed = counted(verdict.agreed, "record")
        print(plain(f"{label}FAILED: {difference.index} differs, after {agreed} that agree"))
        for side, text in (
            ("published:   ", difference.published),
            ("recalculated:", difference.recalculated),
        ):
            print(plain(f"  {side} {text.decode(errors='replace') if text else 'nothing'}"))
        if difference.release and difference.release != (ours := version("streamcalc")):
            print(
                plain(
                    f"  Release {difference.release} wrote it, and this is {ours}, which may have "
                    "corrected a rule."
                )
            )
    elif not altered:
        revised = f" ({verdict.revised} as their restatement gave them)" if verdict.revised else ""
        print(f"{label}ok: {counted(verdict.agreed, 'record')}{revised}, the same byte for byte")
    return not (altered or difference)
