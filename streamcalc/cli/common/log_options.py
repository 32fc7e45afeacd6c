"""The options that name a log: Kafka, or the folder of a run on one machine."""

import re
from collections.abc import Callable
from functools import partial, wraps
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from streamcalc.cli.common.options import live_option, option_group, secret, was_typed
from streamcalc.core.errors import InputError

if TYPE_CHECKING:
    from streamcalc.logs.embedded.embedded_log import EmbeddedLog
    from streamcalc.logs.log import Log

NEEDED = "--kafka HOST:PORT is needed, or --live LIVE (or STREAMCALC_KAFKA or STREAMCALC_LIVE)"
_option = partial(live_option, rich_help_panel="Where the run is")


def _optional_log(
    context: typer.Context,
    live: Annotated[
        Path | None, _option("live", "The folder of a run on one machine.", metavar="LIVE")
    ] = None,
    kafka: Annotated[str | None, _option("kafka", "The brokers.", metavar="HOST:PORT")] = None,
    prefix: Annotated[str, _option("prefix", "Topics are PREFIX.ticks and so on.")] = "streamcalc",
    tls: Annotated[bool, _option("kafka-tls", "Connect over TLS.")] = False,
    ca: Annotated[Path | None, _option("kafka-ca", "Trust this CA file. Implies TLS.")] = None,
    cert: Annotated[Path | None, _option("kafka-cert", "A client certificate.")] = None,
    key: Annotated[Path | None, _option("kafka-key", "The certificate's key.")] = None,
    sasl: Annotated[
        str | None, _option("kafka-sasl", "PLAIN, SCRAM-SHA-256, SCRAM-SHA-512 or OAUTHBEARER.")
    ] = None,
    username: Annotated[str | None, _option("kafka-username", "The SASL user.")] = None,
    password_file: Annotated[
        Path | None, _option("kafka-password-file", "Or set STREAMCALC_KAFKA_PASSWORD.")
    ] = None,
    token_url: Annotated[
        str | None, _option("kafka-token-url", "OAuth's token endpoint.", metavar="URL")
    ] = None,
    client_id: Annotated[str | None, _option("kafka-client-id", "The OAuth client.")] = None,
    client_secret_file: Annotated[
        Path | None, _option("kafka-client-secret-file", "Or set STREAMCALC_KAFKA_CLIENT_SECRET.")
    ] = None,
    oauth_scope: Annotated[str | None, _option("kafka-scope", "The OAuth scope to ask for.")] = None,
    sasl_extensions: Annotated[
        list[str] | None,
        _option("kafka-extension", "A SASL extension. May be repeated.", metavar="NAME=VALUE"),
    ] = None,
    patience: Annotated[
        float, _option("kafka-patience", "Seconds for which to try again.", min=0, max=86_400)
    ] = 30,
) -> "Log | None":
    """An option that is typed wins over one that the environment sets."""
    if live and kafka and was_typed(context, "live") == was_typed(context, "kafka"):
        raise InputError(
            "--kafka and --live: give one of them (and see STREAMCALC_KAFKA and STREAMCALC_LIVE)"
        )
    if live and not was_typed(context, "kafka"):
        return folder_log(live, patience)
    if kafka is None:
        return None
    from streamcalc.logs.kafka.client.connection import Kafka
    from streamcalc.logs.kafka.kafka_log import KafkaLog

    password = secret("STREAMCALC_KAFKA_PASSWORD", password_file)
    return KafkaLog(
        Kafka(
            *(kafka, prefix, tls, ca, cert, key, sasl and sasl.upper(), username, password, patience),
            token_url=token_url,
            client_id=client_id,
            client_secret=secret("STREAMCALC_KAFKA_CLIENT_SECRET", client_secret_file),
            scope=oauth_scope,
            extensions=dict(each.partition("=")[::2] for each in sasl_extensions or ()),
        )
    )


@wraps(_optional_log)
def _required_log(**options: Any) -> "Log":
    if (log := _optional_log(**options)) is None:
        raise InputError(NEEDED)
    return log


@wraps(_optional_log)
def _log_if_asked(**options: Any) -> "Callable[[], Log | None]":
    return partial(_optional_log, **options)


with_log = option_group("log", _required_log)
with_optional_log = option_group("log", _optional_log)
# For a command that may have no use for the run that the environment names.
with_log_if_asked = option_group("find_log", _log_if_asked)


def folder_log(folder: Path, patience: float = 30) -> "EmbeddedLog":
    """A folder of an earlier release is brought up to date first."""
    import asyncio

    from streamcalc.logs.embedded.embedded_log import EmbeddedLog
    from streamcalc.logs.embedded.folder import LiveFolder, is_first_version
    from streamcalc.run.folder_upgrade import upgrade

    if is_first_version(folder):
        asyncio.run(upgrade(folder))
    return EmbeddedLog(LiveFolder(folder, patience))


def is_log_typed(context: typer.Context) -> bool:
    return was_typed(context, "kafka") or was_typed(context, "live")


def mqtt_prefix(context: typer.Context) -> str:
    """--prefix names MQTT's topics too, with or without Kafka."""
    prefix: str = context.params["prefix"]
    if not re.fullmatch(r"[A-Za-z0-9._-]+", prefix):
        raise InputError(f"--prefix: must be letters, digits, dots, dashes or underscores, got {prefix!r}")
    return prefix
