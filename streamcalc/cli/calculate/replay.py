"""`streamcalc replay`."""

from datetime import date
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from streamcalc.cli.common.memory import keep_for_good
from streamcalc.cli.common.options import date_option, with_reading
from streamcalc.cli.common.printing import progress_bar
from streamcalc.cli.common.replay_summary import (
    Data,
    conclude,
    print_closes,
    print_summary,
    refuse_data_as_out,
)
from streamcalc.core.errors import InputError

if TYPE_CHECKING:
    from streamcalc.formats.files.read_options import Reading
    from streamcalc.replay.results import Wanted


__all__ = ["Data", "print_closes", "replay"]


@with_reading
def replay(
    data: Data,
    reading: "Reading",
    out: Annotated[Path, typer.Option(metavar="DIR", help="Where to write the results.")],
    indices: Annotated[
        Path | None,
        typer.Option(metavar="DIR", help="The definitions. Default: indices/ in the first DATA folder."),
    ] = None,
    first: Annotated[
        date | None, date_option("from", "Write nothing earlier. All of it is still applied.")
    ] = None,
    last: Annotated[date | None, date_option("to", "Stop after this day.")] = None,
    state: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Start from a saved close, in state/.")
    ] = None,
    closes_only: Annotated[
        bool, typer.Option("--closes-only", help="Leave out the intraday levels.")
    ] = False,
    levels_only: Annotated[bool, typer.Option("--levels-only", help="Leave out days/ and state/.")] = False,
) -> None:
    """Re-run history from files."""
    from streamcalc.formats.event_files.data_folder import event_files
    from streamcalc.formats.files.writing import staged
    from streamcalc.replay import driver
    from streamcalc.replay.live_folders import as_files, is_whole_run
    from streamcalc.replay.results import FOLDERS, Results, Wanted

    wanted = Wanted(first or date.min, last or date.max, closes_only, levels_only)
    if wanted.first > wanted.last:
        raise InputError(f"--from {first} is after --to {last}")
    refuse_data_as_out(data, out)
    if state and out.resolve() in state.resolve().parents:
        raise InputError(
            f"--out: a replay replaces {out / 'state'}, which holds --state; name another folder"
        )
    if is_whole_run(data, indices, state):
        _replay_run(data[0], wanted, out)
        return
    with as_files(data) as folders:
        files = event_files(folders, apart=[out, indices or out])
        engine = driver.start_engine(folders, indices, state, reading)
        keep_for_good()
        with (
            staged(out, FOLDERS) as scratch,
            Results(scratch, engine, wanted) as results,
            progress_bar() as progress,
        ):
            for outputs in driver.replay(
                engine, files, reading, results.reject, progress, closes_only=closes_only
            ):
                results.write(outputs)
                if last and driver.is_past(engine, last):
                    break
    conclude(engine, results.summary, wanted, out)


def _replay_run(folder: Path, wanted: "Wanted", out: Path) -> None:
    from dataclasses import replace

    from streamcalc.formats.files.writing import staged
    from streamcalc.replay.live_folders import along_journal
    from streamcalc.replay.results import FOLDERS, Results

    with (
        along_journal(folder) as (engines, steps),
        staged(out, FOLDERS) as scratch,
        Results(scratch, engines[0], replace(wanted, states=len(engines) == 1)) as results,
    ):
        for step in steps:
            results.write_step(step.engine, step.outputs, step.revised)
            results.revise_ledger(step.revised_ledger)
    print_summary(results.summary, out)
