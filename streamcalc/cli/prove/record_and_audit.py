"""`streamcalc record` and `streamcalc audit`."""

from datetime import date
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from streamcalc.cli.common.options import date_option, with_kafka, with_optional_kafka
from streamcalc.cli.common.printing import counted, plain
from streamcalc.core.errors import InputError

if TYPE_CHECKING:
    from streamcalc.formats.stored.archive import Archive
    from streamcalc.logs.kafka.client.connection import Kafka

Day = Annotated[date | None, date_option("date", "The calculation day. Default: all that Kafka still has.")]
LastDay = Annotated[date | None, date_option("to", "The last of several days.")]


def _record(kafka: "Kafka", folder: Path, first: date | None, last: date | None) -> None:
    import asyncio
    import shutil

    from streamcalc.core.instants import rfc3339
    from streamcalc.formats.stored.archive import Archive
    from streamcalc.logs.kafka.client.connection import plainly
    from streamcalc.run.proof.recording import Stretch, recorders

    if first and last and last < first:
        raise InputError(f"--to {last} is before --date {first}")

    async def copy() -> list[str]:
        for path in folder.iterdir():  # what an attempt before this had written
            shutil.rmtree(path) if path.is_dir() else path.unlink()
        async with recorders(kafka) as shards:
            chosen = [(each, await each.select(Stretch(first, last or first))) for each in shards]
            if not (chosen := [(each, entries) for each, entries in chosen if entries]):
                raise InputError(
                    f"the journal under the prefix {kafka.prefix} has nothing for {first or last}"
                )
            for each, entries in chosen:
                await each.record(
                    Archive(folder / f"shard-{each.shard}" if len(shards) > 1 else folder), entries
                )
            return [
                f"shard {each.shard}: Kafka no longer has the run's start; it is whole from "
                f"{rfc3339(entries[0].now)}, journal entry {entries[0].number}"
                for each, entries in chosen
                if not first and entries[0].number > 1
            ]

    with plainly(kafka):
        for line in asyncio.run(kafka.persist(copy)):
            print(line)


@with_kafka
def record(
    kafka: "Kafka",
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
        _record(kafka, scratch, day, last)
    for archive in find_archives(out):
        entries = archive.entries()
        first, end = entries[0], entries[-1]
        reach = f"{end.opened}, which has not finished" if end.opened > end.finished else end.opened
        print(f"{archive.folder}: journal entries {first.number} to {end.number}, up to {reach}")


@with_optional_kafka
def audit(
    kafka: "Kafka | None",
    archive: Annotated[
        Path | None, typer.Argument(metavar="[ARCHIVE]", help="From `record`. Or give --kafka.")
    ] = None,
    day: Day = None,
    last: LastDay = None,
) -> None:
    """Recalculate, and compare with what was published, byte for byte. Exits 1 at a difference."""
    from streamcalc.formats.files.writing import temporary_folder
    from streamcalc.formats.stored.archive import find_archives

    with temporary_folder() as scratch:
        if archive and (day or last):
            raise InputError("--date and --to choose days from Kafka; an archive is audited whole")
        if not archive and not kafka:
            raise InputError("name an archive, or give --kafka HOST:PORT")
        if kafka and not archive:
            _record(kafka, scratch, day, last)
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
