"""A topic, or a filter of topics, on an MQTT broker."""

import asyncio
import logging

import aiomqtt

from streamcalc.core.errors import InputError
from streamcalc.feeds.envelopes import MAX_MESSAGE_BYTES
from streamcalc.feeds.secrets import Secrets
from streamcalc.feeds.sources.inbox import Delivery, Inbox
from streamcalc.feeds.sources.source import NetworkSource
from streamcalc.feeds.times import now_ms
from streamcalc.publish.mqtt import MqttAddress

_KEEPALIVE_SECONDS = 5

_client_log = logging.getLogger(f"{__name__}.client")
_client_log.disabled = True  # it repeats at every retry what we say once


class MqttSource(NetworkSource):
    passing = (aiomqtt.MqttError,)

    def __init__(self, address: MqttAddress, topic: str, secrets: Secrets) -> None:
        try:
            aiomqtt.Wildcard(topic)
        except ValueError:
            raise InputError("--from: must end with an MQTT topic or filter, such as /ticks/#") from None
        super().__init__(secrets.hidden_text(f"{address}/{topic}"), secrets)
        self._address, self._topic, self._count = address, topic, 0
        self._heard = 0

    def unsure_ms(self) -> int:
        return min(now_ms() - self._heard, 2 * _KEEPALIVE_SECONDS * 1000)

    async def read_connection(self, inbox: Inbox) -> str:
        broker, place = self._address, f"{self.name} message"
        login = {"username": broker.username, "password": broker.password, "tls_context": broker.tls}
        async with aiomqtt.Client(
            broker.host,
            broker.port,
            keepalive=_KEEPALIVE_SECONDS,
            logger=_client_log,
            **login,  # type: ignore[arg-type]
        ) as client:
            # At QoS 0: with no lasting session, QoS 1 would add only the broker's short queue.
            [granted] = await client.subscribe(self._topic, 0)
            if getattr(granted, "is_failure", False):
                return "the broker refused the subscription"
            self.connected(inbox)
            self._heard = now_ms()
            vouching = asyncio.create_task(_vouch(inbox))
            try:
                async for message in client.messages:
                    self._count, self._heard = self._count + 1, now_ms()
                    arrived = None if message.retain else self._heard  # a retained price may be of any age
                    payload = message.payload[: MAX_MESSAGE_BYTES + 1]
                    inbox.put(Delivery([(payload, place, self._count, arrived)]))
            finally:
                vouching.cancel()
                inbox.whole_at = None
        return "the connection was closed"


async def _vouch(inbox: Inbox) -> None:
    while True:
        inbox.whole_at = now_ms()
        await asyncio.sleep(0.1)
