"""The `streamcalc` command."""

import io
import os
import signal
import sys
from typing import Annotated

import typer

from streamcalc.cli.definitions import check, init
from streamcalc.cli.demo import demo
from streamcalc.cli.explain import explain
from streamcalc.cli.feed import feed
from streamcalc.cli.importing import importing
from streamcalc.cli.logs import configure_logs, report
from streamcalc.cli.memory import tune_memory
from streamcalc.cli.monitor import monitor
from streamcalc.cli.proof import audit, record
from streamcalc.cli.replay import replay
from streamcalc.cli.restate import restate
from streamcalc.cli.review import review
from streamcalc.cli.run import run
from streamcalc.cli.schedule import schedule
from streamcalc.cli.schemas import schemas
from streamcalc.cli.tail import tail
from streamcalc.core.errors import InputError, StreamcalcError

app = typer.Typer(
    help="A streaming index calculator: exact levels, published once, provable afterwards.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
)
for command in (demo, init, check, replay, run, feed, tail, monitor, review, schedule, schemas):
    app.command()(command)
for command in (record, audit, explain, restate):
    app.command(rich_help_panel="Proof and correction")(command)
app.add_typer(importing, name="import")


def _print_version(wanted: bool) -> None:
    if wanted:
        from importlib.metadata import version

        print(f"streamcalc {version('streamcalc')}")
        raise typer.Exit


@app.callback()
def _options(
    version: Annotated[
        bool, typer.Option("--version", callback=_print_version, help="Print the version.")
    ] = False,
) -> None:
    pass


def main() -> None:
    """Exit status: 0 done, 1 failed or found a difference, 2 wrong usage or unusable input."""
    signal.signal(signal.SIGTERM, lambda *_: sys.exit(143))  # unwinds, so that scratch files are removed
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")  # a symbol may be outside the locale's alphabet
    tune_memory()
    configure_logs()
    try:
        app(prog_name="streamcalc")
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
    except (StreamcalcError, OSError) as error:
        report(error)
        sys.exit(2 if isinstance(error, InputError) else 1)
