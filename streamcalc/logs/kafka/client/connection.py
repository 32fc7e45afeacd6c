"""How to reach Kafka, and what our topics are called."""

import asyncio
import re
import ssl
from collections.abc import AsyncIterator, Awaitable, Callable, Mapping
from contextlib import asynccontextmanager, suppress
from dataclasses import dataclass, field
from os import PathLike
from pathlib import Path
from typing import Any, TypeVar

from aiokafka import AIOKafkaConsumer, AIOKafkaProducer
from aiokafka.admin import AIOKafkaAdminClient
from aiokafka.errors import KafkaError

from streamcalc.core.errors import InputError
from streamcalc.formats.files.arguments import expect
from streamcalc.logs.kafka.client.lookout import Lookout, NoAnswer, lookout
from streamcalc.logs.kafka.client.oauth import ClientCredentials, tokens_of
from streamcalc.logs.kafka.client.trouble import (
    PASSING,
    cause_of,
    raise_if_denied,
    why_not_connected,
)
from streamcalc.logs.trouble import DEADLINE_SECONDS, Unreachable, persist

_T = TypeVar("_T")

_REQUEST_SECONDS = 12  # so that a request lost on a dead socket is sent again within the deadline
SASL_MECHANISMS = ("PLAIN", "SCRAM-SHA-256", "SCRAM-SHA-512", "OAUTHBEARER")


@dataclass(frozen=True)
class Kafka:
    """`servers` is HOST:PORT, or several with commas between. A CA or certificate file implies `tls`."""

    servers: str
    prefix: str = "streamcalc"
    tls: bool = False
    ca_file: Path | None = None
    cert_file: Path | None = None
    key_file: Path | None = None
    sasl: str | None = None
    username: str | None = None
    password: str | None = field(default=None, repr=False)
    patience: float = 30  # seconds for which a command tries again after Kafka first fails it
    token_url: str | None = field(default=None, repr=False)  # this and the rest are for OAUTHBEARER
    client_id: str | None = None
    client_secret: str | None = field(default=None, repr=False)
    scope: str | None = None
    extensions: Mapping[str, str] | None = field(default=None, hash=False)

    def __post_init__(self) -> None:
        expect(self.servers, str, "servers", "HOST:PORT, or several with commas between")
        expect(self.prefix, str, "prefix", "text")
        expect(self.patience, int | float, "patience", "a number of seconds")
        expect(self.extensions, Mapping | None, "extensions", "a mapping")
        for key in ("ca_file", "cert_file", "key_file"):
            expect(getattr(self, key), str | PathLike | None, key, "a path")
        for key in ("username", "password", "token_url", "client_id", "client_secret", "scope"):
            expect(getattr(self, key), str | None, key, "text")
        if not all(re.fullmatch(r"[^\s/@]+:\d{1,5}", server) for server in self.servers.split(",")):
            raise InputError("--kafka: must be HOST:PORT, or several with commas between")
        if not re.fullmatch(r"[A-Za-z0-9._-]{1,200}", self.prefix):
            raise InputError(
                f"--prefix: must be letters, digits, dots, dashes or underscores, got {self.prefix!r}"
            )
        if self.sasl not in (None, *SASL_MECHANISMS):
            raise InputError(f"--kafka-sasl: must be one of {', '.join(SASL_MECHANISMS)}, got {self.sasl!r}")
        if self.sasl == "OAUTHBEARER":
            self._credentials()
        elif self.token_url:
            raise InputError("--kafka-token-url needs --kafka-sasl OAUTHBEARER")
        elif self.sasl and not (self.username and self.password):
            raise InputError(
                "--kafka-sasl needs --kafka-username, and --kafka-password-file or STREAMCALC_KAFKA_PASSWORD"
            )

    def _credentials(self) -> ClientCredentials:
        if not (self.token_url and self.client_id and self.client_secret):
            raise InputError(
                "--kafka-sasl OAUTHBEARER needs --kafka-token-url, --kafka-client-id, "
                "and --kafka-client-secret-file or STREAMCALC_KAFKA_CLIENT_SECRET"
            )
        extensions = tuple((self.extensions or {}).items())
        return ClientCredentials(
            self.token_url, self.client_id, self.client_secret, self.scope, extensions, self.ca_file
        )

    def topic(self, name: str) -> str:
        return f"{self.prefix}.{name}"

    async def persist(self, attempt: Callable[[], Awaitable[_T]]) -> _T:
        """Outlasts a broker's start, or the election after its death. `attempt` must be safe to repeat."""
        return await persist(attempt, self.patience, PASSING, self.words_for)

    async def wait_until_up(self) -> None:
        async def connect() -> None:
            async with self.admin():
                pass

        await self.persist(connect)

    def words_for(self, error: BaseException) -> str:
        """Raises InputError for a missing ACL, which no retry mends."""
        raise_if_denied(error)
        if isinstance(error, TimeoutError):
            return f"Kafka at {self.servers} did not answer in time"
        return str(error) if isinstance(error, Unreachable) else f"Kafka at {self.servers}: {cause_of(error)}"

    def consumer(self, *topics: str, **settings: Any) -> Any:
        """A context manager for a consumer of committed records that never skips lost ones."""
        safe = {"isolation_level": "read_committed", "enable_auto_commit": False, "auto_offset_reset": "none"}
        return self._started(AIOKafkaConsumer, *topics, **safe | settings)

    def producer(self, **settings: Any) -> Any:
        """A context manager for an idempotent producer."""
        return self._started(AIOKafkaProducer, **{"acks": "all", "enable_idempotence": True} | settings)

    def admin(self) -> Any:
        return self._started(AIOKafkaAdminClient)

    @asynccontextmanager
    async def _started(self, kind: Any, *args: Any, **settings: Any) -> AsyncIterator[Any]:
        async with lookout(self, self.servers.split(","), self._settings) as watch:
            client = kind(*args, bootstrap_servers=await self._address(watch), **watch.settings, **settings)
            with watch.guarding(client.client if kind is AIOKafkaProducer else client._client):
                try:
                    try:
                        async with asyncio.timeout(DEADLINE_SECONDS):
                            await client.start()
                    except (KafkaError, OSError) as error:
                        raise Unreachable(self.words_for(error)) from error
                    yield client
                finally:
                    await _stop(client)

    async def _address(self, watch: Lookout) -> str:
        try:
            return await watch.address()
        except NoAnswer as failure:
            user = self.client_id if self.token_url else self.username
            causes = [why_not_connected(e, self.servers, user, self.sasl) for e in failure.args]
            raise next((cause for cause in causes if isinstance(cause, InputError)), causes[0]) from None

    def _settings(self) -> dict[str, Any]:
        tls = bool(self.tls or self.ca_file or self.cert_file)
        protocol = "SSL" if tls else "PLAINTEXT"
        settings: dict[str, Any] = {
            "request_timeout_ms": _REQUEST_SECONDS * 1000,
            "client_id": "streamcalc",
            "security_protocol": f"SASL_{protocol}" if self.sasl else protocol,
            "ssl_context": self._tls_context() if tls else None,
        }
        if self.sasl:
            settings |= {
                "sasl_mechanism": self.sasl,
                "sasl_plain_username": self.username,
                "sasl_plain_password": self.password,
            }
        if self.token_url:
            settings["sasl_oauth_token_provider"] = tokens_of(self._credentials())
        return settings

    def _tls_context(self) -> ssl.SSLContext:
        try:
            context = ssl.create_default_context(cafile=self.ca_file)
            if self.cert_file:
                context.load_cert_chain(self.cert_file, self.key_file)
        except OSError as error:
            files = ", ".join(str(path) for path in (self.ca_file, self.cert_file, self.key_file) if path)
            raise InputError(f"cannot load the TLS files ({files}): {error.strerror}") from None
        return context


async def _stop(client: Any) -> None:
    """As its own task, since stop() can hang, and can raise a CancelledError that is not ours."""
    stopping = asyncio.ensure_future(
        client.close() if isinstance(client, AIOKafkaAdminClient) else client.stop()
    )
    await asyncio.wait([stopping], timeout=2)
    if stopping.cancel():  # it may have left its connections open, and a producer would go on retrying
        inner = client.client if isinstance(client, AIOKafkaProducer) else client._client
        closing = asyncio.ensure_future(inner.close())
        await asyncio.wait([closing], timeout=1)
        closing.cancel()
    with suppress(asyncio.CancelledError, asyncio.InvalidStateError):
        stopping.exception()
