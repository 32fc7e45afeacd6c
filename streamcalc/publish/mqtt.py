"""Committed records on retained MQTT topics, sent from a task of their own so that Kafka never waits."""

import asyncio
import logging
import os
import re
import socket
import ssl
from collections import deque
from collections.abc import AsyncIterator, Awaitable, Callable, Iterable, Sequence
from contextlib import AsyncExitStack, asynccontextmanager, suppress
from dataclasses import dataclass, field
from itertools import repeat
from pathlib import Path
from typing import Any, Literal, Self, get_args
from urllib.parse import unquote, urlsplit

import aiomqtt

from streamcalc.core.errors import InputError
from streamcalc.publish.mqtt_packets import FIRST_REFUSAL, TOO_LARGE, Client, LearntLimit, packet_bytes

Kind = Literal["directory", "levels", "notices", "detail", "members", "actions", "desk", "rejects"]
KINDS: tuple[Kind, ...] = get_args(Kind)
_Record = tuple[Kind, str, bytes]  # with its index

MAX_BACKLOG = 200_000  # records
MAX_LIST_BYTES = 64 << 20  # of members and coming actions, which are all kept for a broker that returns
IN_FLIGHT = 20
PATIENCE_SECONDS = 10
RETRY_SECONDS = 1
FAREWELL_SECONDS = 2

_HANG_UP_SECONDS = 0.2  # Mosquitto may close the connection just after it has refused a record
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
    session: Callable[[Client], Awaitable[None]],
    on_failure: Callable[[], None],
    *,
    tries_version_5: bool = False,
    **settings: Any,
) -> None:
    """Runs `session` on one connection after another, until cancelled. Only a failure brings a pause."""
    task, complaint = asyncio.current_task(), None
    assert task
    while True:
        pause: float = 0
        try:
            async with _connection(address, tries_version_5, settings) as client:
                log.info("connected to MQTT at %s", address)
                complaint = None
                if not task.cancelling():
                    await session(client)
        except* aiomqtt.MqttError as errors:
            on_failure()
            pause = RETRY_SECONDS
            if complaint != (complaint := str(errors.exceptions[0])):
                log.warning("MQTT at %s: %s; trying again", address, complaint)
        if task.cancelling():  # aiomqtt can swallow a cancellation, or raise its own error in its place
            raise asyncio.CancelledError
        await asyncio.sleep(pause)


@asynccontextmanager
async def _connection(
    address: MqttAddress, tries_version_5: bool, settings: dict[str, Any]
) -> AsyncIterator[Client]:
    """A broker that lacks version 5 may say so, hang up, or say nothing. So any failure leads to 3.1.1."""

    def client(version: aiomqtt.ProtocolVersion) -> Client:
        # A new client each time, since one that is reused sends its stale publishes again.
        return Client(
            address.host,
            address.port,
            protocol=version,
            tls_context=address.tls,
            username=address.username,
            password=address.password,
            timeout=PATIENCE_SECONDS,
            keepalive=PATIENCE_SECONDS,
            logger=_client_log,
            socket_options=[(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)],
            **settings,
        )

    async with AsyncExitStack() as stack:
        connected = None
        if tries_version_5:
            with suppress(aiomqtt.MqttError):
                connected = await stack.enter_async_context(client(aiomqtt.ProtocolVersion.V5))
        yield connected or await stack.enter_async_context(client(aiomqtt.ProtocolVersion.V311))


class MqttPublisher:
    """A broker that keeps up gets every record in order. One that did not gets the latest of each topic."""

    def __init__(self, address: MqttAddress, prefix: str) -> None:
        self.connected = False
        self._address, self._prefix = address, prefix
        self._worker = re.sub(r"[^\w.-]", "-", f"{socket.gethostname()}-{os.getpid()}")
        self._status_topic = f"{prefix}/status/{self._worker}"
        self._latest: dict[Kind, dict[str, bytes]] = {kind: {} for kind in KINDS}
        self._backlog: deque[_Record] = deque()
        self.too_large: set[tuple[Kind, str]] = set()  # the topics whose latest record is left out
        self._emptied: set[str] = set()  # those of them whose retained record we have removed
        self._named: set[str] = set()
        self._limit = LearntLimit()
        self._on_trial: _Record | None = None  # it is in flight alone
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
                self.too_large.discard((kind, index))
                self._emptied.discard(self._topic(kind, index))

    async def run(self) -> None:
        """Publishes until cancelled, and then for a moment more if records are waiting."""
        will = aiomqtt.Will(self._status_topic, "offline", qos=1, retain=True)
        # Under one identifier the broker drops our old connection, and fires its will, before the new begins.
        identifier = f"{self._prefix}-{self._worker}"
        await stay_connected(
            self._address, self._session, self._lost, tries_version_5=True, will=will, identifier=identifier
        )

    async def _session(self, client: Client) -> None:
        """Returns, with the backlog whole, if the broker hangs up on a record that is on trial."""
        tasks = [asyncio.create_task(_watch(client)), asyncio.create_task(self._send(client))]
        try:
            failed, _ = await asyncio.wait(tasks, return_when=asyncio.FIRST_COMPLETED)
            if (record := self._on_trial) and self._limit.closed_on(*self._sizes(record)):
                self._backlog.appendleft(record)
            else:
                self._lost()
                failed.pop().result()
        except asyncio.CancelledError:
            await self._say_farewell(client)
            self._lost()
            raise
        finally:
            self.connected, self._on_trial = False, None
            while not all(task.done() for task in tasks):  # aiomqtt can swallow a cancellation
                await asyncio.wait([task for task in tasks if task.cancel()], timeout=0.1)
            await asyncio.gather(*tasks, return_exceptions=True)

    def _topic(self, kind: Kind, index: str) -> str:
        return f"{self._prefix}/{kind}/{index}"

    def _sizes(self, record: _Record) -> tuple[int, int]:
        """Of the packet and of the payload. A broker may limit either."""
        kind, index, payload = record
        return packet_bytes(self._topic(kind, index), payload), len(payload)

    async def _send(self, client: Client) -> None:
        await _answer(client.send(self._status_topic, b"online"))
        if self._away:
            self._skip_to_latest()  # of every topic, since the broker may have lost what it retained
        self.connected, self._away = True, False
        flying: deque[tuple[_Record, asyncio.Future[int]]] = deque()

        async def down_to(count: float) -> None:
            while len(flying) > count:
                record, reason = flying.popleft()
                await self._heed(client, record, await _answer(reason))

        while True:
            if self._backlog:
                kind, index, payload = record = self._backlog.popleft()
                sizes = self._sizes(record)
                is_over = sizes[0] > client.most_bytes or self._limit.forbids(*sizes)
                is_alone = is_over or self._limit.is_untried(*sizes)
                await down_to(0 if is_alone else min(IN_FLIGHT, client.most_in_flight) - 1)
                if index not in self._latest[kind]:
                    continue
                if is_over:
                    await self._leave_out(client, record)
                elif is_alone:
                    await self._try(client, record)
                else:
                    flying.append((record, client.send(self._topic(kind, index), payload)))
            elif flying:
                await down_to(len(flying) - 1)
            else:
                self._drained.set()
                self._offered.clear()
                await self._offered.wait()

    async def _try(self, client: Client, record: _Record) -> None:
        topic = self._topic(*record[:2])
        if self._limit.is_last_try:  # a broker that closes on this too objects to the topic, or to everything
            await self._empty(client, topic)
        self._on_trial = record
        try:
            reason = await _answer(client.send(topic, record[2]))
            if reason == TOO_LARGE:
                self._limit.refused(len(record[2]))
                await asyncio.sleep(_HANG_UP_SECONDS)
            elif reason < FIRST_REFUSAL and self._limit.taken(*self._sizes(record)):
                self._add_latest()
        finally:  # silence says nothing about size
            self._on_trial = None
        await self._heed(client, record, reason)

    async def _heed(self, client: Client, record: _Record, reason: int) -> None:
        kind, index, payload = record
        if reason == TOO_LARGE:
            # A later record may be in flight behind it, and must not be removed.
            await self._leave_out(client, record, empties=self.latest(kind, index) is payload)
        elif reason >= FIRST_REFUSAL:
            if (cause := f"reason code {reason:#x}") not in self._named:
                self._named.add(cause)
                log.warning("MQTT at %s refused %s, with %s", self._address, self._topic(kind, index), cause)
        elif self.too_large or self._emptied:
            self.too_large.discard((kind, index))
            self._emptied.discard(self._topic(kind, index))

    async def _leave_out(self, client: Client, record: _Record, *, empties: bool = True) -> None:
        kind, index, payload = record
        self.too_large.add((kind, index))
        if (topic := self._topic(kind, index)) not in self._named:
            self._named.add(topic)
            log.warning(
                "MQTT at %s: %s is left out, since its %s bytes are over the broker's packet limit",
                self._address,
                topic,
                f"{len(payload):,}",
            )
        if empties and topic not in self._emptied:
            await self._empty(client, topic)

    async def _empty(self, client: Client, topic: str) -> None:
        """Removes the retained record, which would pass for the latest."""
        await _answer(client.send(topic, b""))
        self._emptied.add(topic)

    async def _say_farewell(self, client: aiomqtt.Client) -> None:
        with suppress(TimeoutError):
            await asyncio.wait_for(self._drained.wait(), FAREWELL_SECONDS)
        with suppress(aiomqtt.MqttError):
            await client.publish(self._status_topic, "offline", qos=1, retain=True, timeout=FAREWELL_SECONDS)

    def _skip_to_latest(self) -> None:
        self._backlog.clear()
        self._add_latest()

    def _add_latest(self) -> None:
        for kind, latest in self._latest.items():
            self._backlog.extend(zip(repeat(kind), latest, latest.values()))
        self._drained.clear()

    def _lost(self) -> None:
        self._backlog.clear()
        self._away = True
        self._limit = LearntLimit()  # the broker may come back with another
        self._emptied.clear()


async def _watch(client: aiomqtt.Client) -> None:
    """Raises when the connection drops, even an idle one. We subscribe to nothing, so no message comes."""
    await anext(client.messages)


async def _answer(reason: asyncio.Future[int]) -> int:
    if not reason.done() and not (await asyncio.wait([reason], timeout=PATIENCE_SECONDS))[0]:
        raise aiomqtt.MqttError("Operation timed out")
    return reason.result()
