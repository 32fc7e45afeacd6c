"""Options that several commands share."""

import inspect
import os
from collections.abc import Callable
from datetime import date
from functools import wraps
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from streamcalc.core.errors import InputError

if TYPE_CHECKING:
    from streamcalc.formats.files.read_options import Reading
    from streamcalc.logs.kafka.client.connection import Kafka


def live_option(name: str, help: str, **settings: Any) -> Any:
    """`--some-name`, which STREAMCALC_SOME_NAME sets too."""
    return typer.Option(
        f"--{name}", envvar="STREAMCALC_" + name.upper().replace("-", "_"), help=help, **settings
    )


Retired = Annotated[
    list[str] | None, live_option("retire", "End a family whose definition is gone.", metavar="FAMILY")
]


def date_option(name: str, help: str) -> Any:
    return typer.Option(f"--{name}", parser=_date, metavar="YYYY-MM-DD", help=help)


def _date(text: str) -> date:
    try:
        return date.fromisoformat(text)
    except ValueError:
        raise typer.BadParameter(f"must be a date such as 2024-01-19, got {text!r}") from None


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
            built = build(**{name: given.pop(name) for name in group})
            command(**given, **{parameter: built})

        own = [p for p in inspect.signature(command).parameters.values() if p.name != parameter]
        parameters = [p.replace(kind=p.KEYWORD_ONLY) for p in (*own, *group.values())]
        wrapper.__signature__ = inspect.Signature(parameters)  # type: ignore[attr-defined]
        wrapper.__annotations__ = {p.name: p.annotation for p in parameters}
        return wrapper

    return decorate


def _kafka_option(name: str, help: str, **settings: Any) -> Any:
    return live_option(name, help, rich_help_panel="Kafka", **settings)


def _optional_kafka(
    kafka: Annotated[str | None, _kafka_option("kafka", "The brokers.", metavar="HOST:PORT")] = None,
    prefix: Annotated[str, _kafka_option("prefix", "Topics are PREFIX.ticks and so on.")] = "streamcalc",
    tls: Annotated[bool, _kafka_option("kafka-tls", "Connect over TLS.")] = False,
    ca: Annotated[Path | None, _kafka_option("kafka-ca", "Trust this CA file. Implies TLS.")] = None,
    cert: Annotated[Path | None, _kafka_option("kafka-cert", "A client certificate.")] = None,
    key: Annotated[Path | None, _kafka_option("kafka-key", "The certificate's key.")] = None,
    sasl: Annotated[str | None, _kafka_option("kafka-sasl", "PLAIN, SCRAM-SHA-256 or SCRAM-SHA-512.")] = None,
    username: Annotated[str | None, _kafka_option("kafka-username", "The SASL user.")] = None,
    password_file: Annotated[
        Path | None, _kafka_option("kafka-password-file", "Or set STREAMCALC_KAFKA_PASSWORD.")
    ] = None,
    patience: Annotated[
        float, _kafka_option("kafka-patience", "Seconds for which to try again.", min=0, max=86_400)
    ] = 30,
) -> "Kafka | None":
    if kafka is None:
        return None
    from streamcalc.logs.kafka.client.connection import Kafka

    password = secret("STREAMCALC_KAFKA_PASSWORD", password_file)
    return Kafka(kafka, prefix, tls, ca, cert, key, sasl and sasl.upper(), username, password, patience)


@wraps(_optional_kafka)
def _required_kafka(**options: Any) -> "Kafka":
    if (kafka := _optional_kafka(**options)) is None:
        raise InputError("--kafka HOST:PORT is needed (or STREAMCALC_KAFKA)")
    return kafka


with_kafka = option_group("kafka", _required_kafka)
with_optional_kafka = option_group("kafka", _optional_kafka)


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
