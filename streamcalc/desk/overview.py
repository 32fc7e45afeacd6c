"""Every index that the desk has heard of."""

import logging
import secrets
import time
from collections.abc import Iterable

import msgspec

from streamcalc.core.limits import LARGEST, SMALLEST
from streamcalc.desk.index_view import Message, Watch
from streamcalc.formats.output.messages import Close, Intraday
from streamcalc.live.kafka.subscriber import Link

_decode = msgspec.json.Decoder(Message).decode
_encode = msgspec.json.Encoder().encode

log = logging.getLogger(__name__)


class Desk:
    """Browsers ask for what has changed since they last asked, so nothing is queued for a slow one."""

    def __init__(self) -> None:
        self.source = ""
        self.link: Link = "connected"
        self.watches: dict[str, Watch] = {}
        self._run = secrets.token_hex(8)  # tells a browser that its cursor is from before a restart
        self._version = 0
        self._changed_at: dict[str, int] = {}
        self._rows: dict[str, msgspec.Raw] = {}  # encoded once, for all browsers

    def set_link(self, link: Link) -> None:
        self.link = link

    def take(self, payloads: Iterable[bytes]) -> None:
        """Records of any output topic, published just now."""
        now = time.time()
        for payload in payloads:
            self.hear(payload, now)

    def hear(self, payload: bytes, published: float | None) -> None:
        """One record. Where the wall time of its publication is unknown, its `ts` stands in."""
        try:
            message: Message = _decode(payload)
            if isinstance(message, Intraday | Close) and not _is_level(float(message.level)):
                raise ValueError(f"level is {message.level}")
        except ValueError as error:
            log.debug("skipped a record: %s", error)
            return
        index = message.index
        if index not in self.watches:
            self.watches[index] = Watch(index)
        self.watches[index].take(message, published or message.ts.timestamp())
        self._version += 1
        self._changed_at[index] = self._version
        self._rows.pop(index, None)

    def changes(self, run: str, since: int) -> dict[str, object]:
        """The rows that changed after the reply that gave this `run` and version."""
        if run != self._run:
            since = 0
        return {
            "run": self._run,
            "version": self._version,
            "source": self.source,
            "link": self.link,
            "rows": [self._row(index) for index, version in self._changed_at.items() if version > since],
            "now": time.time(),
        }

    def _row(self, index: str) -> msgspec.Raw:
        if index not in self._rows:
            self._rows[index] = msgspec.Raw(_encode(self.watches[index].row()))
        return self._rows[index]


def _is_level(number: float) -> bool:
    return number == 0 or SMALLEST <= abs(number) <= LARGEST
