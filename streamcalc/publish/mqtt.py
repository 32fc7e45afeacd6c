"""Committed records on retained MQTT topics, sent from a task of their own so that Kafka never waits."""

import asyncio
import logging
import os
import re
import socket
import ssl
from collections import deque
from collections.abc import Awaitable, Callable, Iterable, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from itertools import repeat
from pathlib import Path
from typing import Any, Literal, Self, get_args
from urllib.parse import unquote, urlsplit

import aiomqtt

from streamcalc.core.errors import InputError

Kind = Literal["directory", "levels", "notices", "detail", "members", "actions", "desk", "rejects"]
KINDS: tuple[Kind, ...] = get_args(Kind)

MAX_BACKLOG = 200_000  # records
MAX_LIST_BYTES = 64 << 20  # of members and coming actions, which are all kept for a broker that returns
IN_FLIGHT = 20
PATIENCE_SECONDS = 10
RETRY_SECONDS = 1
FAREWELL_SECONDS = 2

_LISTS = ("members", "actions")
_PORTS = {"mqtt": 1883, "mqtts": 8883}

log = logging.getLogger(__name__)
_client_log = log.getChild("client")
_client_log.disabled = True  # it repeats at every retry what `stay_connected` says once


@dataclass(frozen=True)
class MqttAddress:
    host: str
    port: int
    tls: ssl.SSLContext | None = None
    username: str | None = None
    password: str | None = field(default=None, repr=False)

    @classmethod
    def from_url(
        cls, url: str, username: str | None = None, password: str | None = None, ca_file: Path | None = None
    ) -> Self:
        """Credentials given here win over those in the URL. No error quotes the URL, which may hold them."""
        malformed = InputError("--mqtt: must be mqtt://HOST[:PORT], or mqtts://HOST[:PORT] for TLS")
        try:
            parts = urlsplit(url)
            host, port = (parts.hostname or "").encode("idna").decode(), parts.port or _PORTS[parts.scheme]
        except (KeyError, ValueError):
            raise malformed from None
        if parts.scheme not in _PORTS or not host or parts.path.strip("/") or parts.query or parts.fragment:
            raise malformed
        username = username or unquote(parts.username or "") or None
        password = password or unquote(parts.password or "") or None
        if password and not username:
            raise InputError("an MQTT password needs --mqtt-username")
        if ca_file and parts.scheme != "mqtts":
            raise InputError("--mqtt-ca needs an mqtts:// address")
        try:
            tls = ssl.create_default_context(cafile=ca_file) if parts.scheme == "mqtts" else None
        except OSError as error:
            raise InputError(f"--mqtt-ca: cannot load {ca_file}: {error.strerror}") from None
        return cls(host, port, tls, username, password)

    def __str__(self) -> str:
        host = f"[{self.host}]" if ":" in self.host else self.host
        return f"{'mqtts' if self.tls else 'mqtt'}://{host}:{self.port}"


async def stay_connected(
    address: MqttAddress,
    session: Callable[[aiomqtt.Client], Awaitable[None]],
    on_failure: Callable[[], None],
    **settings: Any,
) -> None:
    """Runs `session` on one connection after another, until cancelled."""
    task, complaint = asyncio.current_task(), None
    assert task
    while True:
        # A new client each time, since one that is reused sends its stale publishes again.
        client = aiomqtt.Client(
            address.host,
            address.port,
            tls_context=address.tls,
            username=address.username,
            password=address.password,
            timeout=PATIENCE_SECONDS,
            keepalive=PATIENCE_SECONDS,
            logger=_client_log,
            socket_options=[(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)],
            **settings,
        )
        try:
            async with client:
                log.info("connected to MQTT at %s", address)
                complaint = None
                if not task.cancelling():
                    await session(client)
        except* aiomqtt.MqttError as errors:
            on_failure()
            if complaint != (complaint := str(errors.exceptions[0])):
                log.warning("MQTT at %s: %s; trying again", address, complaint)
        if task.cancelling():  # aiomqtt can swallow a cancellation, or raise its own error in its place
            raise asyncio.CancelledError
        await asyncio.sleep(RETRY_SECONDS)


class MqttPublisher:
    """A broker that keeps up gets every record in order. One that did not gets the latest of each topic."""

    def __init__(self, address: MqttAddress, prefix: str) -> None:
        self.connected = False
        self._address, self._prefix = address, prefix
        self._worker = re.sub(r"[^\w.-]", "-", f"{socket.gethostname()}-{os.getpid()}")
        self._status_topic = f"{prefix}/status/{self._worker}"
        self._latest: dict[Kind, dict[str, bytes]] = {kind: {} for kind in KINDS}
        self._backlog: deque[tuple[Kind, str, bytes]] = deque()
        self._list_bytes = 0
        self._has_left_out = False
        self._away = False  # unlike `not connected`, false while the first connection is being made
        self._offered = asyncio.Event()
        self._drained = asyncio.Event()

    def offer(self, kind: Kind, ids: Sequence[str], payloads: Sequence[bytes]) -> None:
        """Takes records that Kafka has committed. Never waits."""
        if kind in _LISTS:
            ids, payloads = self._within_room(kind, ids, payloads)
        self._latest[kind].update(zip(ids, payloads, strict=True))
        if self._away:
            return
        self._backlog.extend(zip(repeat(kind), ids, payloads))
        if len(self._backlog) > MAX_BACKLOG + sum(map(len, self._latest.values())):
            log.warning("MQTT at %s is too far behind: skipping to the latest records", self._address)
            self._skip_to_latest()
        self._drained.clear()
        self._offered.set()

    def _within_room(
        self, kind: Kind, ids: Sequence[str], payloads: Sequence[bytes]
    ) -> tuple[list[str], list[bytes]]:
        """An index that has a record always gets its next, so that none is left out of date."""
        kept = {}
        for index, payload in zip(ids, payloads, strict=True):
            if index in self._latest[kind] or self._list_bytes + len(payload) <= MAX_LIST_BYTES:
                self._list_bytes += len(payload) - len(self._latest[kind].get(index, b""))
                kept[index] = payload
            elif not self._has_left_out:
                self._has_left_out = True
                log.warning("MQTT gets the members and actions of only some indices; Kafka has them all")
        return list(kept), list(kept.values())

    def latest(self, kind: Kind, index: str) -> bytes | None:
        return self._latest[kind].get(index)

    def forget(self, ids: Iterable[str]) -> None:
        """For indices that another worker has taken over, whose records ours must not overwrite."""
        for index in ids:
            for kind, latest in self._latest.items():
                record = latest.pop(index, b"")
                self._list_bytes -= len(record) if kind in _LISTS else 0

    async def run(self) -> None:
        """Publishes until cancelled, and then for a moment more if records are waiting."""
        will = aiomqtt.Will(self._status_topic, "offline", qos=1, retain=True)
        # Under one identifier the broker drops our old connection, and fires its will, before the new begins.
        identifier = f"{self._prefix}-{self._worker}"
        await stay_connected(self._address, self._session, self._lost, will=will, identifier=identifier)

    async def _session(self, client: aiomqtt.Client) -> None:
        tasks = [asyncio.create_task(_watch(client))]
        try:
            await client.publish(self._status_topic, "online", qos=1, retain=True)
            if self._away:
                self._skip_to_latest()  # of every topic, since the broker may have lost what it retained
            self.connected, self._away = True, False
            tasks += [asyncio.create_task(self._send(client)) for _ in range(IN_FLIGHT)]
            failed, _ = await asyncio.wait(tasks, return_when=asyncio.FIRST_COMPLETED)
            failed.pop().result()
        except asyncio.CancelledError:
            await self._say_farewell(client)
            raise
        finally:
            self.connected = False
            self._lost()
            while not all(task.done() for task in tasks):  # aiomqtt can swallow a cancellation
                await asyncio.wait([task for task in tasks if task.cancel()], timeout=0.1)
            await asyncio.gather(*tasks, return_exceptions=True)

    async def _send(self, client: aiomqtt.Client) -> None:
        """Several run at once. Each hands over its record before it yields, which keeps the order."""
        while True:
            while self._backlog:
                kind, index, payload = self._backlog.popleft()
                if index in self._latest[kind]:
                    await client.publish(f"{self._prefix}/{kind}/{index}", payload, qos=1, retain=True)
            self._drained.set()
            self._offered.clear()
            await self._offered.wait()

    async def _say_farewell(self, client: aiomqtt.Client) -> None:
        with suppress(TimeoutError):
            await asyncio.wait_for(self._drained.wait(), FAREWELL_SECONDS)
        with suppress(aiomqtt.MqttError):
            await client.publish(self._status_topic, "offline", qos=1, retain=True, timeout=FAREWELL_SECONDS)

    def _skip_to_latest(self) -> None:
        self._backlog.clear()
        for kind, latest in self._latest.items():
            self._backlog.extend(zip(repeat(kind), latest, latest.values()))
        self._drained.clear()

    def _lost(self) -> None:
        self._backlog.clear()
        self._away = True


async def _watch(client: aiomqtt.Client) -> None:
    """Raises when the connection drops, even an idle one. We subscribe to nothing, so no message comes."""
    await anext(client.messages)
