"""`streamcalc schedule`: the days of a family's reviews or rolls."""

import sys
from typing import Annotated

import typer

from streamcalc.cli.common.options import live_option


def schedule(
    family: Annotated[str, typer.Argument(help="A TOML file, or the name of a shipped rulebook.")],
    year: Annotated[int, typer.Option(min=1980, max=2199, metavar="YYYY", help="The year to list.")],
    encoding: Annotated[str | None, live_option("encoding", "The definition's, such as cp1251.")] = None,
) -> None:
    """List a year's review dates, or the roll dates of a futures family."""
    from msgspec.structs import astuple

    from streamcalc.core.futures.rolls import RollSchedule
    from streamcalc.core.model.definitions import UnstartedFamily
    from streamcalc.formats.definitions.catalog import find_definition
    from streamcalc.formats.files.read_options import Encoding
    from streamcalc.formats.files.toml import read_toml
    from streamcalc.formats.files.validation import read_fields
    from streamcalc.review.rulebook import Rulebook, counted_days, uncovered

    path = find_definition(family)
    encoding = read_fields(Encoding, encoding, key="--encoding") if encoding else None
    definition = read_toml(UnstartedFamily, path, encoding)
    rows: list[tuple[object, ...]]
    if definition.futures:
        days = counted_days(definition, path)
        rows = [("out_of", "into", "roll_start", "roll_end", "last_trading_day")]
        for roll in RollSchedule(definition.futures, days).rolls_in(year):
            rows.append((roll.out_of, roll.into, roll.days[0], roll.days[-1], roll.last_trading_day))
    else:
        book = Rulebook.of(definition, path)
        days = book.days
        rows = [("selection", "weighting", "announcement", "effective")]
        rows += map(astuple, book.timetable.reviews_in(year, days))

    for warning in uncovered(days, year):
        print(f"streamcalc: warning: {warning}", file=sys.stderr)
    table = [[str(cell or "-") for cell in row] for row in rows]
    widths = [max(map(len, column)) for column in zip(*table, strict=True)]
    for cells in table:
        print("  ".join(map(str.ljust, cells, widths)).rstrip())
