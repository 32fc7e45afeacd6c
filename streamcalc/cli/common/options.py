"""Options that several commands share."""

import getpass
import inspect
import os
from collections.abc import Callable, Sequence
from datetime import date
from functools import wraps
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from streamcalc.core.errors import InputError

if TYPE_CHECKING:
    from streamcalc.formats.files.read_options import Reading


def live_option(name: str, help: str, **settings: Any) -> Any:
    """`--some-name`, which STREAMCALC_SOME_NAME sets too."""
    return typer.Option(
        f"--{name}", envvar="STREAMCALC_" + name.upper().replace("-", "_"), help=help, **settings
    )


Retired = Annotated[
    list[str] | None, live_option("retire", "End a family whose definition is gone.", metavar="FAMILY")
]

IntradayDays = Annotated[
    int, live_option("intraday-days", "For how long the history keeps intraday levels.", min=0, max=36500)
]


Series = Annotated[str | None, typer.Option(help="Such as EQ,BE, best first. Default: equities.")]


def series_in(option: str | None) -> Sequence[str]:
    from streamcalc.importers.nse import EQUITY_SERIES

    return option.upper().replace(",", " ").split() if option else EQUITY_SERIES


def date_option(name: str, help: str) -> Any:
    return typer.Option(f"--{name}", parser=_date, metavar="YYYY-MM-DD", help=help)


def date_argument(metavar: str) -> Any:
    return typer.Argument(parser=_date, metavar=metavar, help="As YYYY-MM-DD.", show_default=False)


def _date(text: str) -> date:
    try:
        return date.fromisoformat(text)
    except ValueError:
        raise typer.BadParameter(f"must be a date such as 2024-01-19, got {text!r}") from None


def login_name() -> str | None:
    """A user in a container may have none."""
    try:
        return getpass.getuser()
    except (KeyError, OSError):
        return None


def named(who: str | None) -> str:
    """The value of `--who`, or else the login name."""
    from streamcalc.core.model.field_rules import Name
    from streamcalc.formats.files.validation import read_fields

    if who is None and not (who := login_name()):
        raise InputError("--who: is needed, since this user has no name")
    return read_fields(Name, who, key="--who")


def secret(variable: str, file: Path | None) -> str | None:
    """From `file` or the environment; never from an argument, which other users of the host can read."""
    if file is None:
        return os.environ.get(variable) or None
    try:
        return file.read_text(encoding="utf-8-sig").rstrip("\r\n")
    except (OSError, UnicodeError):
        raise InputError(f"{file}: cannot be read as a secret") from None


def option_group(
    parameter: str, build: Callable[..., Any]
) -> Callable[[Callable[..., None]], Callable[..., None]]:
    """A decorator that gives a command the options of `build`, and passes it the result as `parameter`."""
    group = inspect.signature(build).parameters

    def decorate(command: Callable[..., None]) -> Callable[..., None]:
        @wraps(command)
        def wrapper(**given: Any) -> None:
            built = build(**{name: given[name] for name in group})
            command(**{name: given[name] for name in own}, **{parameter: built})

        own = {name: p for name, p in inspect.signature(command).parameters.items() if name != parameter}
        # By name, since both may take the context.
        parameters = [p.replace(kind=p.KEYWORD_ONLY) for p in (own | dict(group)).values()]
        wrapper.__signature__ = inspect.Signature(parameters)  # type: ignore[attr-defined]
        wrapper.__annotations__ = {p.name: p.annotation for p in parameters}
        return wrapper

    return decorate


def was_typed(context: typer.Context, parameter: str) -> bool:
    """As opposed to set in the environment, which several commands may share."""
    source = context.get_parameter_source(parameter)
    return source is not None and source.name == "COMMANDLINE"


def _file_option(name: str, help: str, **settings: Any) -> Any:
    return live_option(name, help, rich_help_panel="Where a table is ambiguous", **settings)


def _reading(
    encoding: Annotated[str | None, _file_option("encoding", "Such as cp1252.")] = None,
    decimal: Annotated[
        str | None, _file_option("decimal", "The decimal mark.", metavar="point|comma")
    ] = None,
    date_order: Annotated[
        str | None, _file_option("date-order", "For 03/04/2024.", metavar="dmy|mdy")
    ] = None,
    timezone: Annotated[str | None, _file_option("timezone", "For times that name no zone.")] = None,
    epoch: Annotated[
        str | None, _file_option("epoch", "The unit of epoch times.", metavar="s|ms|us|ns")
    ] = None,
) -> "Reading":
    from streamcalc.formats.files.read_options import Reading
    from streamcalc.formats.files.validation import read_fields

    given = {
        "encoding": encoding,
        "decimal": decimal,
        "date_order": date_order,
        "timezone": timezone,
        "epoch": epoch,
    }
    try:
        return read_fields(Reading, given, typed_by_hand=True)
    except InputError as error:
        raise InputError(*(f"--{problem.replace('_', '-', 1)}" for problem in error.args)) from None


with_reading = option_group("reading", _reading)
