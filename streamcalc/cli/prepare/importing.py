"""`streamcalc import`."""

from collections.abc import Generator
from contextlib import closing
from datetime import date, time
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, Literal

import typer

from streamcalc.cli.common.options import Series, date_option, series_in, with_reading
from streamcalc.cli.common.printing import plain, progress_bar
from streamcalc.cli.prepare.import_output import write_events, write_output
from streamcalc.core.errors import InputError

if TYPE_CHECKING:
    from streamcalc.formats.files.read_options import Reading

importing = typer.Typer(
    help="Turn the files that a desk already holds into events, members or calendars.", no_args_is_help=True
)

Files = Annotated[list[Path], typer.Argument(help="Plain, zipped or gzipped.", show_default=False)]
File = Annotated[Path, typer.Argument(help="Plain, zipped or gzipped.", show_default=False)]
Sheet = Annotated[Path, typer.Argument(help="CSV or xlsx.", show_default=False)]
OtherDay = Annotated[
    bool, typer.Option("--other-day", help="Price a weights sheet by a day that is not its own.")
]
Out = Annotated[Path | None, typer.Option(help="Write here, not to stdout.", metavar="FILE", dir_okay=False)]


def _at_option(help: str) -> Any:
    return typer.Option("--at", parser=_time_of_day, metavar="HH:MM", help=help)


def _time_of_day(text: str | time) -> time:
    try:
        if (clock := time.fromisoformat(str(text))).tzinfo is None:
            return clock
    except ValueError:
        pass
    raise typer.BadParameter(f"must be a time of day such as 15:30, got {text!r}")


def _column_option(help: str) -> Any:
    return typer.Option(help=help, metavar="NAME", rich_help_panel="Columns, where their names do not tell")


@importing.command()
@with_reading
def bhavcopy(
    files: Annotated[list[Path], typer.Argument(help="Files, or folders of them.", show_default=False)],
    reading: "Reading",
    out: Out = None,
    series: Series = None,
    at: Annotated[time, _at_option("The closes' time stamp, in Mumbai.")] = time(15, 30),
    skip_bad_files: Annotated[
        bool, typer.Option("--skip-bad-files", help="List a damaged file and go on past it.")
    ] = False,
) -> None:
    """NSE's bhavcopies, in any layout: those of shares to closes, and of derivatives to settlement prices."""
    from streamcalc.importers.bhavcopy import bhavcopies_in, close_events

    files = bhavcopies_in(files)
    with closing(_with_progress(files)) as paths:
        write_events(
            close_events(paths, series_in(series), at, reading, skip_bad_files=skip_bad_files), out, files
        )


def _with_progress(files: list[Path]) -> Generator[Path]:
    """The bar goes with the last file, before the summary is logged."""
    with progress_bar() as show:
        for n, file in enumerate(files):
            show(file.name, n / len(files))
            yield file


@importing.command()
@with_reading
def actions(
    files: Files,
    reading: "Reading",
    out: Out = None,
    renames: Annotated[
        Path | None,
        typer.Option(metavar="FILE", help="NSE's symbol changes: give each action its ex-date's symbol."),
    ] = None,
) -> None:
    """NSE's corporate action export, Bc files or PR zips to action events. Lists what was not understood."""
    from streamcalc.importers.actions import action_events
    from streamcalc.importers.renames import SymbolHistory, read_symbol_changes

    history = SymbolHistory(read_symbol_changes([renames], reading)) if renames else None
    write_events(action_events(files, reading, history), out, files)


@importing.command()
@with_reading
def renames(files: Files, reading: "Reading", out: Out = None) -> None:
    """NSE's list of symbol changes (symbolchange.csv) to rename events."""
    from streamcalc.importers.renames import rename_events

    write_events(rename_events(files, reading), out, files)


@importing.command()
@with_reading
def members(
    file: Sheet,
    bhavcopy: Annotated[Path, typer.Option(help="Gives the prices.", metavar="FILE", show_default=False)],
    reading: "Reading",
    out: Out = None,
    other_day: OtherDay = False,
) -> None:
    """A list (symbol, shares, optional free_float), a fund's holdings or NSE's weights sheet, to members."""
    from streamcalc.formats.files.csv_text import csv_bytes
    from streamcalc.importers.baskets.members import member_rows

    write_output(
        [csv_bytes(member_rows(file, bhavcopy, reading, other_day=other_day))], out, [file, bhavcopy]
    )


@importing.command()
@with_reading
def rebalance(
    file: Sheet,
    family: Annotated[str, typer.Option(help="Its definition's file name, less .toml.", metavar="NAME")],
    day: Annotated[date, date_option("date", "It takes effect after this day's close.")],
    reading: "Reading",
    out: Out = None,
    bhavcopy: Annotated[
        Path | None, typer.Option(help="Of the day whose prices fixed the weights.", metavar="FILE")
    ] = None,
    as_of: Annotated[date | None, date_option("as-of", "That day, where there is no bhavcopy.")] = None,
    other_day: OtherDay = False,
    by_weight: Annotated[
        bool, typer.Option("--by-weight", help="Use the weights, not the shares or the market values.")
    ] = False,
    at: Annotated[time, _at_option("The event's time stamp on that day, in Mumbai.")] = time(15, 30),
) -> None:
    """A weights sheet, a fund's holdings or a list (symbol, and shares or weight), to a rebalance event."""
    from streamcalc.core.model.field_rules import Day, Name
    from streamcalc.formats.files.validation import read_fields
    from streamcalc.importers.baskets.rebalance import RebalanceOptions, rebalance_event

    name = read_fields(Name, Path(family).name.removesuffix(".toml"), key="--family")
    read_fields(Day, day, key="--date")
    read_fields(Day, as_of or day, key="--as-of")
    options = RebalanceOptions(name, day, at, bhavcopy, as_of, other_day, by_weight)
    write_events([rebalance_event(file, options, reading)], out, [file])


@importing.command()
@with_reading
def ecb(
    file: File,
    reading: "Reading",
    out: Out = None,
    name: Annotated[str, typer.Option(help="The name by which definitions ask for the fixing.")] = "ECB",
    at: Annotated[time, _at_option("The fixings' time stamp, in Frankfurt.")] = time(16),
) -> None:
    """The ECB's euro reference rates to fixings, per euro and per dollar."""
    from streamcalc.core.model.field_rules import Name
    from streamcalc.formats.files.validation import read_fields
    from streamcalc.importers.ecb import fixing_events

    write_events(fixing_events(file, read_fields(Name, name, key="--name"), at, reading), out, [file])


@importing.command()
@with_reading
def rates(
    file: Sheet,
    reading: "Reading",
    out: Out = None,
    name: Annotated[
        str | None, typer.Option(help="The name by which definitions ask for it. Default: its column's.")
    ] = None,
    column: Annotated[str | None, typer.Option(help="The one to read, of several.", metavar="NAME")] = None,
    unit: Annotated[
        Literal["percent", "fraction", "bp"] | None,
        typer.Option(help="Whether 5.3% is written 5.3, 0.053 or 530. Default: percent, if it looks so."),
    ] = None,
) -> None:
    """A table of dates and interest rates, such as FRED's, to rate events."""
    from streamcalc.core.model.field_rules import Name
    from streamcalc.formats.files.validation import read_fields
    from streamcalc.importers.interest_rates import rate_events

    name = None if name is None else read_fields(Name, name, key="--name")
    write_events(rate_events(file, name, column, unit, reading), out, [file])


@importing.command()
@with_reading
def holidays(
    file: Annotated[Path, typer.Argument(help="JSON, CSV or xlsx.", show_default=False)],
    exchange: Annotated[str, typer.Option(help="Such as XNSE.", metavar="MIC")],
    out: Annotated[Path, typer.Option(help="The folder of definitions.", metavar="DIR", file_okay=False)],
    reading: "Reading",
) -> None:
    """NSE's list of holidays, or a column of dates, into DIR/calendars/MIC.toml. It keeps what that had."""
    from streamcalc.importers.holidays.calendar_update import add_holidays
    from streamcalc.importers.holidays.holiday_list import read_holidays

    for line in add_holidays(read_holidays(file, reading), exchange, out):
        print(plain(line))


@importing.command()
@with_reading
def ticks(
    files: Files,
    reading: "Reading",
    out: Out = None,
    symbol: Annotated[str | None, typer.Option(help="The symbol of every row.")] = None,
    symbol_from_name: Annotated[
        bool, typer.Option("--symbol-from-name", help="RELIANCE_2021-05-20.csv holds RELIANCE.")
    ] = False,
    cumulative_volume: Annotated[
        bool, typer.Option("--cumulative-volume", help="The volume is the day's running total.")
    ] = False,
    skip_bad_rows: Annotated[bool, typer.Option("--skip-bad-rows", help="Go on past a bad row.")] = False,
    time_column: Annotated[str | None, _column_option("The time, with or without its date.")] = None,
    date_column: Annotated[str | None, _column_option("The date, where it stands apart.")] = None,
    symbol_column: Annotated[str | None, _column_option("The symbol.")] = None,
    price_column: Annotated[str | None, _column_option("The trade's price.")] = None,
    size_column: Annotated[str | None, _column_option("The trade's size, or the running total.")] = None,
    bid_column: Annotated[str | None, _column_option("With --ask-column, write quotes too.")] = None,
    ask_column: Annotated[str | None, _column_option("With --bid-column, write quotes too.")] = None,
) -> None:
    """Any CSV of ticks to trade events."""
    from streamcalc.importers.tick_columns import Columns
    from streamcalc.importers.ticks import TickOptions, merged_tick_events

    if sum(map(bool, (symbol, symbol_from_name, symbol_column))) > 1:
        raise InputError("give only one of --symbol, --symbol-from-name and --symbol-column")
    columns = Columns(
        time_column, date_column, symbol_column, price_column, size_column, bid_column, ask_column
    )
    options = TickOptions(columns, symbol, symbol_from_name, cumulative_volume, skip_bad_rows)
    write_events(merged_tick_events(files, options, reading), out, files)
