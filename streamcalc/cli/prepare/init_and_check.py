"""`streamcalc init` and `streamcalc check`."""

import shlex
from contextlib import suppress
from datetime import UTC, date, datetime
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from streamcalc.cli.common.log_options import (
    is_log_typed,
    with_optional_log,
)
from streamcalc.cli.common.options import Retired, date_option, with_reading
from streamcalc.cli.common.printing import counted, plain
from streamcalc.core.errors import InputError, StreamcalcError

if TYPE_CHECKING:
    from streamcalc.formats.files.read_options import Reading
    from streamcalc.logs.log import Log
    from streamcalc.run.rollouts.proposed import ProposedDefinitions


def init(
    name: Annotated[
        str,
        typer.Argument(
            metavar="NAME", help="custom, derived, futures, or a shipped rulebook such as india-shariah."
        ),
    ],
    folder: Annotated[Path, typer.Argument(metavar="DIR", help="The folder of definitions.")],
    start: Annotated[
        date | None, date_option("start", "Start from this day's close, not the base date.")
    ] = None,
) -> None:
    """Write a definition to start from: a shipped rulebook's, or one of your own. Its data is synthetic."""
    from streamcalc.core.model.field_rules import Day
    from streamcalc.demo.custom_sample import custom_files
    from streamcalc.demo.samples import sample_files
    from streamcalc.demo.strategy_samples import derived_files, futures_files
    from streamcalc.formats.files.validation import read_fields
    from streamcalc.formats.files.writing import staged

    start = start and read_fields(Day, start, key="--start")
    of_ones_own = {"custom": custom_files, "derived": derived_files, "futures": futures_files}
    files = of_ones_own[name](start) if name in of_ones_own else sample_files(name, start)
    entries = list(dict.fromkeys(Path(file).parts[0] for file in files))
    if taken := [str(folder / entry) for entry in entries if (folder / entry).exists()]:
        raise InputError(f"{', '.join(taken)}: already there, and init replaces nothing")
    with staged(folder) as scratch:
        for file, content in files.items():
            (scratch / file).parent.mkdir(exist_ok=True)
            (scratch / file).write_bytes(content)
    for entry in entries:
        print(folder / entry)
    if name in of_ones_own:
        universes = ("--universes", folder / "universes") if "universes" in entries else ()
        words = "streamcalc", "backtest", folder / f"{name}.toml", folder / "data", *universes, "--out", "out"
        command = shlex.join(map(str, words))
        print(f"The sample data is synthetic. To back-test the rules on it, run: {command}")
    else:
        print(f"The sample data is synthetic. Put yours under [start], then run: streamcalc check {folder}")


@with_reading
@with_optional_log
def check(
    context: typer.Context,
    folder: Annotated[Path, typer.Argument(metavar="DIR", help="The folder of definitions.")],
    log: "Log | None",
    reading: "Reading",
    retire: Retired = None,
    shards: Annotated[
        int | None,
        typer.Option(min=1, metavar="N", help="Check that a first run could have this many shards."),
    ] = None,
) -> None:
    """Validate definitions, and report every problem at once. With --kafka or --live, try them on a run."""
    from streamcalc.core.engine import Engine
    from streamcalc.core.model.definitions import UnstartedFamily
    from streamcalc.formats.definitions.catalog import every_problem
    from streamcalc.formats.definitions.warnings import warnings_of
    from streamcalc.formats.files.toml import read_toml
    from streamcalc.review.rulebook import review_problems
    from streamcalc.run.rollouts.proposed import read_proposed

    proposed = read_proposed(folder, reading, retired=retire or ())
    catalog, problems = proposed.catalog, every_problem(proposed.problems)
    for name, family in catalog.families.items():
        problems += review_problems(family, folder / f"{name}.toml")
    for path in (folder / f"{name}.toml" for name in proposed.problems):
        with suppress(InputError):  # told already. One that only lacks members may have other problems.
            problems += review_problems(read_toml(UnstartedFamily, path, reading.encoding), path)
    try:
        Engine(catalog)
    except InputError as error:
        problems += error.args
    try:
        if shards:
            proposed.within(shards).must_be_sound()
    except InputError as error:
        problems += error.args
    for warning in dict.fromkeys(warnings_of(catalog, datetime.now(UTC).date())):
        print(plain(f"warning: {warning}"))
    if log:
        problems += _refusals_on(log, proposed, must_answer=is_log_typed(context))
    if problems:
        raise InputError(*dict.fromkeys(problems))
    indices = sum(len(family.index) for family in catalog.families.values())
    print(
        f"ok: {counted(len(catalog.families), 'family', 'families')}, {counted(indices, 'index', 'indices')}"
    )


def _refusals_on(log: "Log", proposed: "ProposedDefinitions", *, must_answer: bool) -> list[str]:
    """An address that only the environment gives may be meant for other commands."""
    import asyncio

    from streamcalc.run.rollouts.preview import preview

    log.patience = log.patience if must_answer else 0
    try:
        found = asyncio.run(log.persist(lambda: preview(log, proposed)))
    except StreamcalcError as error:
        if must_answer:
            raise
        print(plain(f"warning: not checked against the running state: {error}"))
        return []
    for line in (*(f"warning: {w}" for w in found.warnings), *(f"would apply: {c}" for c in found.changes)):
        print(plain(line))
    if found.refusals and not must_answer:
        where = f"{log.whereabouts}, because STREAMCALC_{next(iter(log.options)).upper()} is set"
        print(plain(f"The folder was tried in place of all that runs {where}."))
    return found.refusals
