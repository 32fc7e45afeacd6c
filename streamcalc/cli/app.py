"""The `streamcalc` command."""

import os
import signal
import sys

import typer

from streamcalc.cli.definitions import check, init
from streamcalc.cli.demo import demo
from streamcalc.cli.importing import importing
from streamcalc.cli.logs import configure_logs
from streamcalc.cli.monitor import monitor
from streamcalc.cli.replay import replay
from streamcalc.cli.review import review
from streamcalc.cli.schedule import schedule
from streamcalc.cli.tail import tail
from streamcalc.core.errors import InputError, StreamcalcError

app = typer.Typer(
    help="A streaming index calculator: exact levels, published once, provable afterwards.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
)
for command in (demo, init, check, replay):
    app.command()(command)
app.command()(monitor)
app.command()(tail)
app.command()(review)
app.command()(schedule)
app.add_typer(importing, name="import")


def main() -> None:
    """Exit status: 0 done, 1 failed or found a difference, 2 wrong usage or unusable input."""
    signal.signal(signal.SIGTERM, lambda *_: sys.exit(143))  # unwinds, so that scratch files are removed
    configure_logs()
    try:
        app(prog_name="streamcalc")
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
    except (StreamcalcError, OSError) as error:
        for line in str(error).splitlines():
            print(f"streamcalc: {line}", file=sys.stderr)
        sys.exit(2 if isinstance(error, InputError) else 1)
