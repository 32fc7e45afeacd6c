"""`streamcalc restate`."""

import sys
from datetime import date
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from streamcalc.cli.common.log_options import (
    with_log,
)
from streamcalc.cli.common.options import date_option, with_reading
from streamcalc.cli.common.printing import counted, plain, print_table
from streamcalc.core.errors import InputError, StreamcalcError

if TYPE_CHECKING:
    from streamcalc.formats.files.read_options import Reading
    from streamcalc.formats.stored.journal import Checkpoint, Restatement
    from streamcalc.logs.log import Log
    from streamcalc.run.proof.recording import Recorder
    from streamcalc.run.proof.restatement import Restating


@with_reading
@with_log
def restate(
    log: "Log",
    reading: "Reading",
    first: Annotated[date, date_option("from", "The first day to re-run.")],
    who: Annotated[str, typer.Option(help="Who answers for it.")],
    why: Annotated[str, typer.Option(help="The reason, which vendors will see.")],
    corrections: Annotated[
        list[Path] | None,
        typer.Argument(
            metavar="[CORRECTIONS]...",
            help="Corrected events, daily prices, a bhavcopy, corporate actions or the ECB's rates. "
            "With none, it takes in the input that came late.",
        ),
    ] = None,
    yes: Annotated[bool, typer.Option("--yes", help="Publish without asking.")] = False,
) -> None:
    """Re-run from a day with corrected input, show the closes that change, and publish them if confirmed."""
    import asyncio

    from streamcalc.cli.prove.correction_files import read_corrections
    from streamcalc.core.model.field_rules import Name, Words
    from streamcalc.desk.files.daily_prices import reported_close_times
    from streamcalc.formats.files.validation import read_fields
    from streamcalc.formats.files.writing import temporary_folder

    who, why = read_fields(Name, who, key="--who"), read_fields(Words, why, key="--why")
    with temporary_folder() as scratch, log.plainly():
        restatement = read_corrections(
            corrections or [],
            reading,
            first,
            who,
            why,
            lambda: asyncio.run(reported_close_times(log, "start the calculator first")),
        )
        asyncio.run(_restate(log, restatement, scratch, yes))


async def _restate(log: "Log", restatement: "Restatement", scratch: Path, confirmed: bool) -> None:
    from streamcalc.formats.stored.archive import Archive
    from streamcalc.run.proof.amendment import amend
    from streamcalc.run.proof.recording import Stretch, recorders
    from streamcalc.run.proof.restatement import Restating, reach_back

    async with recorders(log) as shards:
        runs = {}
        for shard in shards:
            if entries := await shard.select(Stretch(reach_back(shard.entries, restatement.first_day))):
                await shard.record(archive := Archive(scratch / str(shard.shard)), entries)
                runs[shard] = Restating(archive, restatement)
        if not runs:
            raise InputError(f"--from: nothing has been calculated for {restatement.first_day} or later")
        _show(list(runs.values()))
        if not (
            confirmed
            or (sys.stdin.isatty() and typer.confirm("Publish, and carry the corrected state forward?"))
        ):
            print("Nothing was published." + ("" if sys.stdin.isatty() else " Give --yes to publish."))
            return
        for shard, run in runs.items():
            await _catch_up(shard, run, scratch / f"{shard.shard}-asked")  # so that the worker waits little
            done = await amend(
                log, shard.shard, partial(_conclude, shard, run, scratch / f"{shard.shard}-fenced")
            )
            print(f"Shard {shard.shard}: published {counted(len(done.records), 'revised close')}.")


async def _catch_up(shard: "Recorder", run: "Restating", folder: Path) -> None:
    from streamcalc.formats.stored.archive import Archive

    if entries := await shard.read_journal():
        await shard.record_after(archive := Archive(folder), entries, run.standing())
        run.follow(archive, entries)


async def _conclude(shard: "Recorder", run: "Restating", folder: Path) -> "Checkpoint":
    await _catch_up(shard, run, folder)
    return run.conclude()


def _show(runs: list["Restating"]) -> None:
    # A family that one shard does not know may be another's.
    unknown = set.intersection(*({r.origin for r in run.rejects if not r.family} for run in runs))
    if rejects := [r for run in runs for r in run.rejects if r.family or r.origin in unknown]:
        raise InputError(*dict.fromkeys(f"{reject.origin}: {reject.reason}" for reject in rejects))
    if replaced := max(run.replaced for run in runs):
        print(f"The corrections replace {counted(replaced, 'tick')}.")
    taken, left = zip(*(run.late_inputs() for run in runs), strict=True)
    for what in dict.fromkeys(late.what for own in taken for late in own):
        print(plain(f"This takes in {what}."))
    for what, day in dict.fromkeys((late.what, late.first_day) for own in left for late in own):
        print(plain(f"This does not take in {what}: that needs --from {day}, and no file."))
    changes = sorted((change for run in runs for change in run.changes()), key=lambda change: change.date)
    rows = [
        (
            c.date,
            c.index,
            c.published,
            c.corrected,
            c.corrected - c.published if c.published is not None and c.corrected is not None else None,
            c.status,
        )
        for c in changes
    ]
    if rows:
        print_table(("Date", "Index", ">Published", ">Corrected", ">Difference", "Status"), rows)
    print(f"{counted(len(changes), 'close')} would change.")
    if lost := next((change for change in changes if change.corrected is None), None):
        holds = "".join(f"\n{name} is held: {why}" for run in runs for name, why in run.holds.items())
        raise StreamcalcError(f"the corrected run has no close for {lost.index} on {lost.date}{holds}")
