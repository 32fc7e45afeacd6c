"""The `streamcalc` command."""

import io
import os
import signal
import sys
from typing import Annotated

import typer

from streamcalc.cli.calculate.demo import demo
from streamcalc.cli.calculate.feed import feed
from streamcalc.cli.calculate.ingest import ingest
from streamcalc.cli.calculate.replay import replay
from streamcalc.cli.calculate.run import run
from streamcalc.cli.calculate.send import send
from streamcalc.cli.common.logs import configure_logs, report
from streamcalc.cli.common.memory import tune_memory
from streamcalc.cli.operate.action import action
from streamcalc.cli.operate.intervene import confirm, hold, override, resume
from streamcalc.cli.operate.sign_off import sign_off
from streamcalc.cli.operate.status import status
from streamcalc.cli.prepare.backtest import backtest
from streamcalc.cli.prepare.compare import compare
from streamcalc.cli.prepare.importing import importing
from streamcalc.cli.prepare.init_and_check import check, init
from streamcalc.cli.prepare.review import review
from streamcalc.cli.prepare.schedule import schedule
from streamcalc.cli.prepare.schemas import schemas
from streamcalc.cli.prepare.universe import universe
from streamcalc.cli.prove.explain import explain
from streamcalc.cli.prove.record_and_audit import audit, record
from streamcalc.cli.prove.restate import restate
from streamcalc.cli.watch.history import attribution, history
from streamcalc.cli.watch.monitor import monitor
from streamcalc.cli.watch.tail import tail
from streamcalc.core.errors import InputError, StreamcalcError
from streamcalc.formats.files.full_disk import name_stdout

app = typer.Typer(
    help="A streaming index calculator: exact levels, published once, provable afterwards.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
)
for command in (demo, init, check, replay, run, ingest, feed, tail, monitor, schemas):
    app.command()(command)
for command in (universe, review, schedule, backtest, compare):
    app.command(rich_help_panel="Designing an index")(command)
for command in (status, send, action, sign_off, hold, resume, override, confirm):
    app.command(rich_help_panel="The desk")(command)
for command in (history, attribution):
    app.command(rich_help_panel="Since launch")(command)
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
    name_stdout()
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")  # a symbol may be outside the locale's alphabet
    tune_memory()
    configure_logs()
    try:
        try:
            app(prog_name="streamcalc")
        finally:
            _flush_stdout()
    except BrokenPipeError:
        pass
    except (StreamcalcError, OSError) as error:
        report(error)
        sys.exit(2 if isinstance(error, InputError) else 1)


def _flush_stdout() -> None:
    """Now, while a failure can still be reported. A reader that has gone, as `head` does, is no failure."""
    try:
        if sys.stdout:
            sys.stdout.flush()
    except OSError as error:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())  # or Python tries again as it exits
        if not isinstance(error, BrokenPipeError):
            raise
