"""The options that say who may see the monitor and the API."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from streamcalc.cli.common.options import live_option, secret
from streamcalc.core.errors import InputError

if TYPE_CHECKING:
    from streamcalc.history.api.clients import Clients

TokenFile = Annotated[
    Path | None,
    live_option("token-file", "The desk's token, which sees all. Or set STREAMCALC_TOKEN."),
]
ClientsFile = Annotated[
    Path | None, live_option("clients", "Each client's token, and the indices it may see.", metavar="FILE")
]


def read_access(token_file: Path | None, clients: Path | None) -> "tuple[str | None, Clients | None]":
    from streamcalc.history.api.clients import Clients

    token = secret("STREAMCALC_TOKEN", token_file)
    if token_file and not token:
        raise InputError(f"--token-file: {token_file} is empty")
    return token, Clients(clients, token) if clients else None
