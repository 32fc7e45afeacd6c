"""Learning how large a packet an MQTT broker takes: from its word, or from what it does."""

import asyncio
import math
from typing import Any

import aiomqtt

TOO_LARGE = 0x95  # this and the next are reasons of MQTT 5
FIRST_REFUSAL = 0x80

_ALWAYS_TAKEN = 512  # bytes: a broker that closes on so few has some other reason
_CLOSINGS = 3


class Client(aiomqtt.Client):
    """Keeps what aiomqtt passes over: the limits in CONNACK, and the reason in each PUBACK."""

    def __init__(self, *args: Any, **settings: Any) -> None:
        super().__init__(*args, **settings)
        self.most_bytes: float = math.inf
        self.most_in_flight: float = math.inf
        self._reasons: dict[int, asyncio.Future[int]] = {}
        paho: Any = self._client
        handle = paho._handle_pubackcomp

        def handle_answer(command: str) -> Any:
            """paho would hang up on Mosquitto's answer to `message_size_limit`, which is not standard."""
            packet = paho._in_packet["packet"]
            if len(packet) > 2 and packet[2] == TOO_LARGE:
                self._answered(int.from_bytes(packet[:2]), TOO_LARGE)
                paho._in_packet["packet"] = bytearray([*packet[:2], FIRST_REFUSAL, *packet[3:]])
            return handle(command)

        paho._handle_pubackcomp = handle_answer

    def send(self, topic: str, payload: bytes) -> asyncio.Future[int]:
        """Retained, at QoS 1. The future never fails: it gives the broker's reason, if that ever comes."""
        reason = self._reasons[self._client.publish(topic, payload, 1, True).mid] = asyncio.Future()
        return reason

    def _on_connect(
        self, client: Any, userdata: Any, flags: Any, reason_code: Any, properties: Any = None
    ) -> None:
        self.most_bytes = getattr(properties, "MaximumPacketSize", math.inf)
        self.most_in_flight = getattr(properties, "ReceiveMaximum", math.inf)
        super()._on_connect(client, userdata, flags, reason_code, properties)

    def _on_disconnect(
        self, client: Any, userdata: Any, flags: Any, reason_code: Any, properties: Any = None
    ) -> None:
        if not self._connected.done():  # aiomqtt would wait out its timeout
            self._connected.set_exception(aiomqtt.MqttError("the broker closed the connection"))
        super()._on_disconnect(client, userdata, flags, reason_code, properties)

    def _on_publish(self, client: Any, userdata: Any, mid: int, reason_code: Any, properties: Any) -> None:
        self._answered(mid, reason_code.value)
        super()._on_publish(client, userdata, mid, reason_code, properties)

    def _answered(self, mid: int, reason: int) -> None:
        if waiting := self._reasons.pop(mid, None):
            waiting.set_result(reason)


def packet_bytes(topic: str, payload: bytes) -> int:
    """Of a PUBLISH at QoS 1 in MQTT 5, with no properties."""
    rest = 2 + len(topic.encode()) + 2 + 1 + len(payload)
    return 1 + (rest.bit_length() + 6) // 7 + rest


class LearntLimit:
    """Of a broker that announces none. A record larger than any before it travels alone.

    It is too large if the broker says so. It is also too large if the broker closes on it several times
    running, while it takes each new connection and the small packets between, which no outage does.
    """

    def __init__(self) -> None:
        self._most_packet: float = math.inf
        self._most_payload: float = math.inf
        self._packet_taken, self._payload_taken = _ALWAYS_TAKEN, 0
        self._closings = 0

    def forbids(self, packet: int, payload: int) -> bool:
        return packet > self._most_packet or payload > self._most_payload

    def is_untried(self, packet: int, payload: int) -> bool:
        return packet > self._packet_taken or payload > self._payload_taken

    @property
    def is_last_try(self) -> bool:
        return self._closings == _CLOSINGS - 1

    def refused(self, payload: int) -> None:
        self._most_payload, self._closings = payload - 1, 0

    def closed_on(self, packet: int, payload: int) -> bool:
        """Whether the size may be why."""
        if self.forbids(packet, payload):
            return True
        if packet <= self._packet_taken:
            return False
        self._closings += 1
        if self._closings == _CLOSINGS:
            self._most_packet, self._closings = packet - 1, 0
        return True

    def taken(self, packet: int, payload: int) -> bool:
        """True if the broker had closed on it before, which was then an outage after all."""
        self._packet_taken = max(self._packet_taken, packet)
        self._payload_taken = max(self._payload_taken, payload)
        closings, self._closings = self._closings, 0
        return closings > 0
