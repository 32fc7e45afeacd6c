"""`streamcalc import`."""

import gzip
import shutil
import sys
import tempfile
from collections.abc import Iterable
from datetime import time
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from streamcalc.cli.common.options import with_reading
from streamcalc.core.errors import InputError

if TYPE_CHECKING:
    from streamcalc.formats.files.read_options import Reading
    from streamcalc.importers import Event

importing = typer.Typer(
    help="Turn the files that a desk already holds into events or members.", no_args_is_help=True
)

Files = Annotated[list[Path], typer.Argument(help="Plain, zipped or gzipped.", show_default=False)]
File = Annotated[Path, typer.Argument(help="Plain, zipped or gzipped.", show_default=False)]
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
    files: Files,
    reading: "Reading",
    out: Out = None,
    series: Annotated[str | None, typer.Option(help="Such as EQ,BE, best first. Default: equities.")] = None,
    at: Annotated[time, _at_option("The closes' time stamp, in Mumbai.")] = time(15, 30),
) -> None:
    """NSE's bhavcopies, in any of the three layouts, to close events."""
    from streamcalc.importers.bhavcopy import close_events
    from streamcalc.importers.nse import EQUITY_SERIES

    wanted = series.upper().replace(",", " ").split() if series else EQUITY_SERIES
    _write_events(close_events(files, wanted, at, reading), out, files)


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
    """NSE's corporate action export to action events. Lists each line that was not understood."""
    from streamcalc.importers.actions import action_events
    from streamcalc.importers.renames import SymbolHistory, read_symbol_changes

    history = SymbolHistory(read_symbol_changes([renames], reading)) if renames else None
    _write_events(action_events(files, reading, history), out, files)


@importing.command()
@with_reading
def renames(files: Files, reading: "Reading", out: Out = None) -> None:
    """NSE's list of symbol changes (symbolchange.csv) to rename events."""
    from streamcalc.importers.renames import rename_events

    _write_events(rename_events(files, reading), out, files)


@importing.command()
@with_reading
def members(
    file: Annotated[Path, typer.Argument(help="CSV or xlsx.", show_default=False)],
    bhavcopy: Annotated[Path, typer.Option(help="Gives the prices.", metavar="FILE", show_default=False)],
    reading: "Reading",
    out: Out = None,
    other_day: Annotated[
        bool, typer.Option("--other-day", help="Price a weights sheet by a day that is not its own.")
    ] = False,
) -> None:
    """A list (symbol, shares, optional free_float) or NSE's weights sheet, to a members file."""
    from streamcalc.formats.files.writing import csv_bytes
    from streamcalc.importers.members import member_rows

    _write([csv_bytes(member_rows(file, bhavcopy, reading, other_day=other_day))], out, [file, bhavcopy])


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

    _write_events(fixing_events(file, read_fields(Name, name, key="--name"), at, reading), out, [file])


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
    from streamcalc.importers.ticks import TickOptions, tick_events

    if sum(map(bool, (symbol, symbol_from_name, symbol_column))) > 1:
        raise InputError("give only one of --symbol, --symbol-from-name and --symbol-column")
    columns = Columns(
        time_column, date_column, symbol_column, price_column, size_column, bid_column, ask_column
    )
    options = TickOptions(columns, symbol, symbol_from_name, cumulative_volume, skip_bad_rows)
    _write_events((event for file in files for event in tick_events(file, options, reading)), out, files)


def _write_events(events: "Iterable[Event]", out: Path | None, sources: list[Path]) -> None:
    from streamcalc.formats.files.json_text import as_json

    if out and not out.name.lower().endswith((".jsonl", ".jsonl.gz")):
        raise InputError(
            f"--out {out}: events are JSON lines, which are found by the name *.jsonl or *.jsonl.gz"
        )
    _write((as_json(event) + b"\n" for event in events), out, sources)


def _write(chunks: Iterable[bytes], out: Path | None, sources: list[Path]) -> None:
    """All or nothing, to stdout too: a pipe must not take half an import for the whole."""
    from streamcalc.formats.files.writing import staged

    if out is None:
        with tempfile.TemporaryFile() as spool:
            spool.writelines(chunks)
            spool.seek(0)
            shutil.copyfileobj(spool, sys.stdout.buffer)
        return
    if out.resolve() in [source.resolve() for source in sources]:
        raise InputError(f"--out {out}: is one of the files to import, and would be lost")
    with staged(out.parent) as scratch, (scratch / out.name).open("wb") as file:
        if out.suffix.lower() == ".gz":
            with gzip.GzipFile(fileobj=file, mode="wb", mtime=0) as packed:
                packed.writelines(chunks)
        else:
            file.writelines(chunks)
