"""`streamcalc explain`."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from streamcalc.cli.common.log_options import (
    folder_log,
    with_optional_log,
)
from streamcalc.cli.common.options import with_reading
from streamcalc.core.errors import InputError
from streamcalc.core.instants import rfc3339

if TYPE_CHECKING:
    from streamcalc.formats.files.read_options import Reading
    from streamcalc.formats.stored.journal import Restatement
    from streamcalc.logs.log import Log


@with_reading
@with_optional_log
def explain(
    index: Annotated[str, typer.Argument(metavar="INDEX", help="Its id.")],
    log: "Log | None",
    reading: "Reading",
    at: Annotated[str, typer.Option(metavar="TIME", help="Such as 2024-03-12T10:00:00+05:30.")],
    data: Annotated[
        list[Path] | None,
        typer.Argument(metavar="[DATA]...", help="An archive, or event files. Or give --kafka or --live."),
    ] = None,
    indices: Annotated[Path | None, typer.Option(metavar="DIR", help="As for replay.")] = None,
    state: Annotated[Path | None, typer.Option(metavar="FILE", help="As for replay.")] = None,
) -> None:
    """Show how the last level up to a time came about: its members, its TWAP's trades, or its formula."""
    from streamcalc.cli.prove.explanation_text import print_explanation
    from streamcalc.formats.event_files.data_folder import event_files
    from streamcalc.formats.events.timestamps import read_time
    from streamcalc.formats.files.writing import temporary_folder
    from streamcalc.formats.stored.archive import find_archives
    from streamcalc.replay import driver
    from streamcalc.replay.live_folders import is_whole_run
    from streamcalc.run.proof.corrected_run import restatements_in
    from streamcalc.run.proof.explain import explain, explain_archive, restated

    time, found, later = read_time(at, "--at"), None, None
    with temporary_folder() as scratch:
        if data and is_whole_run(data, indices, state):
            log, data = folder_log(data[0]), None
        if not (log or data):
            raise InputError("name an archive or a DATA folder, or give --kafka HOST:PORT or --live LIVE")
        recorded = _record_around(log, time, scratch) if log and not data else {}
        for archive in (archives := find_archives(data[0] if data else scratch)):
            if found := explain_archive(archive, index, time):
                made = recorded.get(archive.folder) or restatements_in(archive, archive.entries()[1:])
                later = restated(archive, found, made)
                break
        if not archives:
            engine = driver.start_engine(data or [], indices, state, reading)
            if all(series.id != index for group in engine.groups for series in group.series):
                raise InputError(f"{index}: no definition has an index of that id")
            cuts = driver.replay(engine, event_files(data or []), reading, lambda reject: None)
            found = explain(((engine, outputs) for outputs in cuts), index, time)
    if not found:
        raise InputError(
            f"{index} has no level at {rfc3339(time)}: check the id, the time, and whether it was held"
        )
    print_explanation(found, later)


def _record_around(log: "Log", time: int, folder: Path) -> dict[Path, list["Restatement"]]:
    """An archive for each shard, from far enough back to restate. Returns the restatements since."""
    import asyncio

    from streamcalc.formats.stored.archive import Archive
    from streamcalc.run.proof.recording import Recorder, Stretch, recorders
    from streamcalc.run.proof.restatement import reach_back

    async def copy(shard: Recorder, archive: Archive) -> list["Restatement"]:
        before = [entry for entry in shard.entries if entry.now <= time] or shard.entries[:1]
        entries = await shard.select(
            Stretch(reach_back(shard.entries, min(before[-1].opened, before[-1].finished)))
        )
        end = next((n for n, entry in enumerate(entries) if entry.now > time), len(entries))
        await shard.record(archive, entries[: end + 1])
        made = [
            await shard.restatement(e) for e in entries[1:] if e.checkpoint and e.checkpoint.restated_from
        ]
        return list(filter(None, made))

    async def copy_all() -> dict[Path, list["Restatement"]]:
        async with recorders(log) as shards:
            folders = {folder / f"shard-{shard.shard}": shard for shard in shards}
            return {own: await copy(shard, Archive(own)) for own, shard in folders.items()}

    with log.plainly():
        return asyncio.run(copy_all())
