"""`streamcalc init` and `streamcalc check`."""

from datetime import UTC, date, datetime
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from streamcalc.cli.common.options import date_option, with_reading
from streamcalc.cli.common.printing import counted, plain
from streamcalc.core.errors import InputError

if TYPE_CHECKING:
    from streamcalc.formats.files.read_options import Reading


def init(
    name: Annotated[str, typer.Argument(metavar="NAME", help="A shipped rulebook, such as india-shariah.")],
    folder: Annotated[Path, typer.Argument(metavar="DIR", help="The folder of definitions.")],
    start: Annotated[
        date | None, date_option("start", "Start from this day's close, not the base date.")
    ] = None,
) -> None:
    """Write a working copy of a shipped rulebook's definition, with sample members."""
    from streamcalc.demo.samples import sample_files
    from streamcalc.formats.files.writing import staged

    files = sample_files(name, start)
    if taken := [str(folder / file) for file in files if (folder / file).exists()]:
        raise InputError(f"{', '.join(taken)}: already there, and init replaces nothing")
    with staged(folder) as scratch:
        for file, content in files.items():
            (scratch / file).write_bytes(content)
    for file in files:
        print(folder / file)
    print(f"The sample data is synthetic. Put yours under [start], then run: streamcalc check {folder}")


@with_reading
def check(
    folder: Annotated[Path, typer.Argument(metavar="DIR", help="The folder of definitions.")],
    reading: "Reading",
) -> None:
    """Validate definitions, and report every problem at once."""
    from streamcalc.cli.prepare.review_rules import review_problems
    from streamcalc.core.engine import Engine
    from streamcalc.formats.definitions.catalog import read_catalog
    from streamcalc.formats.definitions.warnings import warnings_of

    catalog, problems = read_catalog(folder, reading)
    for name, family in catalog.families.items():
        problems += review_problems(family, folder / f"{name}.toml")
    try:
        Engine(catalog)
    except InputError as error:
        problems += error.args
    for warning in dict.fromkeys(warnings_of(catalog, datetime.now(UTC).date())):
        print(plain(f"warning: {warning}"))
    if problems:
        raise InputError(*problems)
    indices = sum(len(family.index) for family in catalog.families.values())
    print(
        f"ok: {counted(len(catalog.families), 'family', 'families')}, {counted(indices, 'index', 'indices')}"
    )
