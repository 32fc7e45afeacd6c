"""Watches which brokers the cluster has, and gets our clients off one that it has dropped.

A hung broker keeps its sockets open. The cluster drops it after about nine seconds, but aiokafka would wait
out every request to it, and then try it again while holding the lock that all its connections need. Short
timeouts would mistake a slow broker for a dead one, so we act on the cluster's word instead.
"""

import asyncio
import time
from collections.abc import AsyncIterator, Collection, Iterator
from contextlib import asynccontextmanager, contextmanager, suppress
from dataclasses import dataclass, field
from functools import cache
from typing import Any
from weakref import WeakKeyDictionary

from aiokafka.client import ConnectionGroup
from aiokafka.conn import CloseReason
from aiokafka.errors import KafkaError
from aiokafka.protocol.metadata import MetadataRequest

from streamcalc.logs.kafka.client.oauth import Connection, Tokens

_ASK_EVERY = 0.5  # seconds
_SLOW_SECONDS = 1.5  # after which the other brokers are asked too
_SHUNNED_SECONDS = 10  # by when every client has heard that the broker is gone


@dataclass
class _Cluster:
    id: str | None = None
    addresses: list[str] = field(default_factory=list)


@cache
def _learnt(servers: tuple[str, ...]) -> _Cluster:
    """Kept for the life of the process, which then outlasts the brokers that it was told of."""
    return _Cluster()


class NoAnswer(Exception):
    """The arguments are each address's error."""


class Lookout:
    def __init__(self, servers: Collection[str], settings: dict[str, Any]) -> None:
        self.settings, self.users = settings, 0
        self._servers, self._cluster = servers, _learnt(tuple(servers))
        self._answer: asyncio.Future[str | NoAnswer] = asyncio.get_running_loop().create_future()
        self._brokers: set[int] = set()
        self._dropped_at: dict[int, float] = {}
        self._clients: list[Any] = []
        self._connecting: dict[asyncio.Timeout, int] = {}
        self._tokens: Tokens | None = settings.get("sasl_oauth_token_provider")
        self._token_of: WeakKeyDictionary[Any, int] = WeakKeyDictionary()  # by connection
        self.tasks = [asyncio.create_task(self._watch())]
        if self._tokens:
            self.tasks.append(asyncio.create_task(self._tokens.keep_renewed()))

    async def address(self) -> str:
        """Of a broker that is answering."""
        if isinstance(answer := await asyncio.shield(self._answer), NoAnswer):
            raise answer
        return answer

    @contextmanager
    def guarding(self, client: Any) -> Iterator[None]:
        """`client` is an AIOKafkaClient, whose one way to a connection we wrap."""
        connect = client._get_conn

        async def get_conn(node: int, *, group: int = ConnectionGroup.DEFAULT, **options: Any) -> Any:
            if (known := client._conns.get((node, group))) and known.connected():
                if not self._has_old_token(known):
                    return known
                known.close()
            if time.monotonic() - self._dropped_at.get(node, -float("inf")) > _SHUNNED_SECONDS:
                with suppress(TimeoutError):
                    async with asyncio.timeout(None) as limit:
                        self._connecting[limit] = node
                        try:
                            token = self._tokens.count if self._tokens else 0
                            if conn := await connect(node, group=group, **options):
                                self._token_of.setdefault(conn, token)
                            return conn
                        finally:
                            del self._connecting[limit]
            client.force_metadata_update()
            return None

        client._get_conn = get_conn
        self._clients.append(client)
        try:
            yield
        finally:
            self._clients.remove(client)

    def _has_old_token(self, conn: Any) -> bool:
        """A broker may cut a connection off when its token expires, and aiokafka cannot log in again on it.

        So it is replaced beforehand, between two requests.
        """
        if not self._tokens or conn._requests:
            return False
        return self._token_of.get(conn, self._tokens.count) < self._tokens.count

    async def _watch(self) -> None:
        while True:
            try:
                address, conn, metadata = await self._quickest()
            except NoAnswer as failure:
                self._answer.set_result(failure)
            else:
                self._answer.set_result(address)
                try:
                    with suppress(KafkaError, OSError):
                        while True:
                            self._note(metadata)
                            await asyncio.sleep(_ASK_EVERY)
                            async with asyncio.timeout(_SLOW_SECONDS):
                                metadata = await conn.send(MetadataRequest([]))
                finally:
                    conn.close()
            was_up = isinstance(self._answer.result(), str)
            self._answer = asyncio.get_running_loop().create_future()
            await asyncio.sleep(0 if was_up else _ASK_EVERY)

    async def _quickest(self) -> tuple[str, Any, Any]:
        addresses = dict.fromkeys([*self._servers, *self._cluster.addresses])
        asking = [asyncio.create_task(self._ask(address)) for address in addresses]
        first = None
        try:
            for asked in asyncio.as_completed(asking):
                with suppress(KafkaError, OSError):
                    first = await asked
                    return first
            raise NoAnswer(*(task.exception() for task in asking))
        finally:
            for task in asking:
                if not (task.cancel() or task.exception() or task.result() is first):
                    task.result()[1].close()

    async def _ask(self, address: str) -> tuple[str, Any, Any]:
        host, _, port = address.rpartition(":")
        conn = Connection(host.strip("[]"), int(port), **self.settings)
        await conn.connect()
        try:
            metadata = await conn.send(MetadataRequest([]))
            if address not in self._servers and metadata.cluster_id != self._cluster.id:
                raise KafkaError(f"{address} now belongs to another cluster")
        except BaseException:
            conn.close()
            raise
        return address, conn, metadata

    def _note(self, metadata: Any) -> None:
        if not (brokers := {node: (host, port) for node, host, port, *_ in metadata.brokers}):
            return  # it has only just started
        self._cluster.id = metadata.cluster_id
        self._cluster.addresses = [
            f"[{host}]:{port}" if ":" in host else f"{host}:{port}" for host, port in brokers.values()
        ]
        dropped, self._brokers = self._brokers - brokers.keys(), set(brokers)
        self._dropped_at = {node: at for node, at in self._dropped_at.items() if node not in brokers}
        if dropped:
            self._dropped_at |= dict.fromkeys(dropped, time.monotonic())
            self._reconnect(dropped)

    def _reconnect(self, dropped: set[int]) -> None:
        """All connections, since a well broker may be holding a request of ours for the dropped one."""
        for limit, node in self._connecting.items():
            if node in dropped and not limit.expired():
                limit.reschedule(0)
        for client in self._clients:
            for conn in list(client._conns.values()):
                conn.close(reason=CloseReason.CONNECTION_BROKEN)  # its requests fail, and are sent again
            client.force_metadata_update()


_LOOKOUTS: dict[object, Lookout] = {}


@asynccontextmanager
async def lookout(key: object, servers: Collection[str], settings: Any) -> AsyncIterator[Lookout]:
    """The clients of one `key` and event loop share one, for which `settings` is called."""
    key = key, asyncio.get_running_loop()
    shared = _LOOKOUTS[key] = _LOOKOUTS.get(key) or Lookout(servers, settings())
    shared.users += 1
    try:
        yield shared
    finally:
        shared.users -= 1
        if not shared.users:
            tasks = _LOOKOUTS.pop(key).tasks
            # Again if need be, since aiokafka's waits can swallow a cancellation.
            while left := [task for task in tasks if task.cancel()]:
                await asyncio.wait(left, timeout=0.1)
