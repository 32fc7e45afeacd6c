"""`streamcalc universe`: from daily files and a table of securities to a review's universe."""

import logging
from datetime import date
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from streamcalc.cli.common.options import Series, date_option, series_in, with_reading
from streamcalc.cli.common.printing import counted, progress_bar
from streamcalc.core.errors import InputError

if TYPE_CHECKING:
    from streamcalc.formats.files.read_options import Reading

log = logging.getLogger(__name__)


@with_reading
def universe(
    family: Annotated[
        str, typer.Argument(metavar="FAMILY", help="A TOML file, or the name of a shipped rulebook.")
    ],
    files: Annotated[
        list[Path],
        typer.Argument(
            metavar="FILE...", help="Bhavcopies or daily prices with volumes, rates and actions; or folders."
        ),
    ],
    securities: Annotated[
        Path, typer.Option(metavar="TABLE", help="A row for each symbol; or a folder of such, as DATE.csv.")
    ],
    day: Annotated[date, date_option("date", "The selection day. Nothing later is used.")],
    out: Annotated[Path, typer.Option(metavar="FILE", help="The universe to write.")],
    reading: "Reading",
    every_review: Annotated[
        bool,
        typer.Option(
            "--every-review",
            help="Write DATE.csv in the folder --out, for each review of a back-test to --date.",
        ),
    ] = False,
    series: Series = None,
) -> None:
    """Add prices, rates and the traded figures that the rules read to a table of securities."""
    from streamcalc.core.model.field_rules import Day
    from streamcalc.formats.files.csv_text import csv_of_columns
    from streamcalc.formats.files.validation import read_fields
    from streamcalc.formats.files.writing import staged
    from streamcalc.review.rulebook import Rulebook
    from streamcalc.universe.maker import UniverseMaker, selection_days
    from streamcalc.universe.market import MarketReader, daily_files
    from streamcalc.universe.securities import tables_for

    read_fields(Day, day, key="--date")
    if out.exists() and out.is_dir() != every_review:
        raise InputError(f"--out: {out} must be a folder with --every-review, and a file without it")
    book = Rulebook.read(family, reading.encoding)
    days = selection_days(book, day) if every_review else [day]
    paths = {each: out / f"{each}.csv" if every_review else out for each in days}
    if {out.resolve(), out.resolve().parent} & {securities.resolve()} or out.resolve() in map(
        Path.resolve, files
    ):
        raise InputError(f"--out: {out} would overwrite the input")
    tables = tables_for(book, securities, days, day, reading)
    if every_review and not securities.is_dir():
        log.warning(
            "%s serves every review, as it stands on %s: the back-test will know who survived, and "
            "today's figures; a folder of dated tables avoids that",
            securities,
            day,
        )
    symbols = {symbol for table in tables.values() for symbol in table.cells("symbol")}
    with progress_bar() as progress, staged(paths[days[0]].parent) as scratch:
        reader = MarketReader(book, reading, series_in(series), day)
        maker = UniverseMaker(book, reader.read(daily_files(files, [securities, out]), symbols, progress))
        written = []
        for n, (each, path) in enumerate(paths.items()):
            progress("working out", n / len(paths))
            columns = maker.universe(tables[each], each)
            (scratch / path.name).write_bytes(csv_of_columns(columns))
            priced, count = sum(map(bool, columns["price"])), len(columns["price"])
            written.append(
                f"{path}: {counted(count, 'security', 'securities')} on {each}, {priced:,} with a price"
            )
    print(*written, sep="\n")
