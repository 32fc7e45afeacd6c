"""`streamcalc schedule`: the days of a family's reviews, rolls or resets."""

import sys
from typing import Annotated

import typer

from streamcalc.cli.common.options import live_option
from streamcalc.core.errors import InputError


def schedule(
    family: Annotated[str, typer.Argument(help="A TOML file, or the name of a shipped rulebook.")],
    year: Annotated[int, typer.Option(min=1980, max=2199, metavar="YYYY", help="The year to list.")],
    encoding: Annotated[str | None, live_option("encoding", "The definition's, such as cp1251.")] = None,
) -> None:
    """List a year's review dates, a futures family's roll dates, or a derived family's reset dates."""
    from msgspec.structs import astuple, replace

    from streamcalc.core.derived.resetting.formulas import resets_in
    from streamcalc.core.futures.rolls import RollSchedule
    from streamcalc.core.model.definitions import UnstartedFamily
    from streamcalc.formats.definitions.catalog import find_definition, read_catalog
    from streamcalc.formats.files.read_options import Encoding, Reading
    from streamcalc.formats.files.toml import read_toml
    from streamcalc.formats.files.validation import read_fields
    from streamcalc.review.rulebook import Rulebook, counted_days, uncovered

    path = find_definition(family)
    encoding = read_fields(Encoding, encoding, key="--encoding") if encoding else None
    definition = read_toml(UnstartedFamily, path, encoding)
    rows: list[tuple[object, ...]]
    checks = []
    if definition.futures:
        days = counted_days(definition, path)
        rows = [("out_of", "into", "roll_start", "roll_end", "last_trading_day")]
        for roll in RollSchedule(definition.futures, days).rolls_in(year):
            rows.append((roll.out_of, roll.into, roll.days[0], roll.days[-1], roll.last_trading_day))
    elif definition.method == "derived":
        if not definition.schedule.calendar_names:  # it is its parents'
            catalog, problems = read_catalog(path.parent, Reading(encoding=encoding))
            if path.stem in problems:
                raise InputError(*problems[path.stem])
            definition = replace(definition, schedule=catalog.families[path.stem].schedule)
        days = counted_days(
            replace(definition, schedule=replace(definition.schedule, full_days_only=False)), path
        )
        resets = (
            (day, index.id, index.kind) for index in definition.index for day in resets_in(year, index, days)
        )
        rows = [("reset", "index", "kind"), *sorted(resets)]
        if len(rows) == 1:
            print(f"No index of {path.stem} has reset days: each is chained from its previous close.")
            return
    else:
        book = Rulebook.of(definition, path)
        days = book.days
        rows = [("selection", "weighting", "announcement", "effective")]
        rows += map(astuple, book.timetable.reviews_in(year, days))
        checks = book.timetable.checks_in(year, days)

    for warning in uncovered(days, year):
        print(f"streamcalc: warning: {warning}", file=sys.stderr)
    table = [[str(cell or "-") for cell in row] for row in rows]
    widths = [max(map(len, column)) for column in zip(*table, strict=True)]
    for cells in table:
        print("  ".join(map(str.ljust, cells, widths)).rstrip())
    if checks:
        print(f"Members are checked on {', '.join(map(str, checks))}.")
