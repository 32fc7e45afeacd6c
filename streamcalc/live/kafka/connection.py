"""How to reach Kafka, and what our topics are called."""

import asyncio
import logging
import os
import re
import ssl
import time
from collections.abc import AsyncIterator, Iterator
from contextlib import asynccontextmanager, contextmanager, suppress
from dataclasses import dataclass, field
from itertools import count
from pathlib import Path
from typing import Any

from aiokafka import AIOKafkaConsumer, AIOKafkaProducer
from aiokafka.admin import AIOKafkaAdminClient
from aiokafka.conn import create_conn
from aiokafka.errors import (
    AuthenticationFailedError,
    KafkaError,
    SaslAuthenticationFailed,
    UnsupportedSaslMechanismError,
)

from streamcalc.core.errors import InputError, StreamcalcError

log = logging.getLogger(__name__)

DEADLINE_SECONDS = 20  # aiokafka waits without limit on a broker that is down
_PATIENCE_SECONDS = 15
SASL_MECHANISMS = ("PLAIN", "SCRAM-SHA-256", "SCRAM-SHA-512")


class Unreachable(StreamcalcError):
    """Kafka did not answer. Trying again may work."""


# Trouble that may pass. aiokafka reports a fenced producer as an AssertionError too.
PASSING = (KafkaError, Unreachable, TimeoutError, ConnectionError, AssertionError)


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

    def __post_init__(self) -> None:
        if not all(re.fullmatch(r"[^\s/@]+:\d{1,5}", server) for server in self.servers.split(",")):
            raise InputError("--kafka: must be HOST:PORT, or several with commas between")
        if not re.fullmatch(r"[A-Za-z0-9._-]{1,200}", self.prefix):
            raise InputError(
                f"--prefix: must be letters, digits, dots, dashes or underscores, got {self.prefix!r}"
            )
        if self.sasl not in (None, *SASL_MECHANISMS):
            raise InputError(f"--kafka-sasl: must be one of {', '.join(SASL_MECHANISMS)}, got {self.sasl!r}")
        if self.sasl and not (self.username and self.password):
            raise InputError(
                "--kafka-sasl needs --kafka-username, and --kafka-password-file or STREAMCALC_KAFKA_PASSWORD"
            )

    def topic(self, name: str) -> str:
        return f"{self.prefix}.{name}"

    async def wait_until_up(self) -> None:
        """For a broker that was started at the same time as we were."""
        deadline = time.monotonic() + _PATIENCE_SECONDS
        for attempt in count():
            try:
                async with self.admin():
                    return
            except Unreachable as error:
                if time.monotonic() > deadline:
                    raise
                if not attempt:
                    log.info("%s; trying for %d seconds", error, _PATIENCE_SECONDS)
                await asyncio.sleep(1)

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
        client = kind(*args, **self._settings(), **settings)
        try:
            try:
                await asyncio.wait_for(client.start(), DEADLINE_SECONDS)
            except (KafkaError, OSError) as error:
                raise await self._diagnosis(error) from error
            yield client
        finally:
            # As its own task, since stop() can hang, and can raise a CancelledError that is not ours.
            stopping = asyncio.ensure_future(client.close() if kind is AIOKafkaAdminClient else client.stop())
            await asyncio.wait([stopping], timeout=2)
            stopping.cancel()
            with suppress(asyncio.CancelledError, asyncio.InvalidStateError):
                stopping.exception()

    async def _diagnosis(self, error: Exception) -> StreamcalcError:
        """aiokafka only logs why it could not connect, so we try once more to learn the cause."""
        settings = self._settings()
        host, _, port = settings.pop("bootstrap_servers")[0].rpartition(":")
        try:
            (await asyncio.wait_for(create_conn(host.strip("[]"), int(port), **settings), 5)).close()
        except (SaslAuthenticationFailed, AuthenticationFailedError):
            return InputError(f"Kafka at {self.servers} refused the password of {self.username}")
        except UnsupportedSaslMechanismError:
            return InputError(f"Kafka at {self.servers} does not offer SASL {self.sasl}")
        except ssl.SSLCertVerificationError as refusal:
            return InputError(
                f"Kafka at {self.servers} is not trusted ({refusal.verify_message}); see --kafka-ca"
            )
        except OSError as refusal:
            cause = (
                os.strerror(refusal.errno or 0)
                if (refusal.errno or 0) > 1
                else refusal.strerror or "no answer"
            )
            return Unreachable(f"cannot reach Kafka at {self.servers}: {cause}")
        except KafkaError:
            pass
        cause = "no answer in time" if isinstance(error, TimeoutError) else "check its address, TLS and SASL"
        return Unreachable(f"cannot talk to Kafka at {self.servers}: {cause}")

    def _settings(self) -> dict[str, Any]:
        tls = bool(self.tls or self.ca_file or self.cert_file)
        protocol = "SSL" if tls else "PLAINTEXT"
        settings: dict[str, Any] = {
            "bootstrap_servers": self.servers.split(","),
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


@contextmanager
def plainly(kafka: Kafka) -> Iterator[None]:
    """For commands that do not try again: trouble with Kafka as one line."""
    try:
        yield
    except TimeoutError:
        raise Unreachable(f"Kafka at {kafka.servers} did not answer in time") from None
    except KafkaError as error:
        raise StreamcalcError(f"Kafka at {kafka.servers}: {error}") from None
