"""Kite's frames: a count, then each packet after its length, which tells its mode. All is big-endian."""

import re

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from streamcalc.feeds.batch import ABSENT, SNAPSHOT, Batch, Column, Snapshots
from streamcalc.feeds.binary.decoder import Decoder, is_binary
from streamcalc.feeds.events import Misfit

_LTP, _INDEX_QUOTE, _INDEX_FULL, _QUOTE, _FULL = 8, 28, 32, 44, 184
_LENGTHS = _FULL, _INDEX_FULL, _QUOTE, _LTP, _INDEX_QUOTE
_USED = 132  # bytes of a packet, up to the end of the best ask
_PREFIX = 2  # bytes of a count or a length
_known_packets = re.compile(b"|".join(rb"\x00\x%02x.{%d}" % (n, n) for n in _LENGTHS), re.S).findall

_DIVISORS = np.full(256, 100.0)  # by segment
_DIVISORS[[3, 6, 12]] = 10**7, 10**4, 10**4


class Frames(Decoder):
    def __init__(self) -> None:
        self._packets: list[bytes] = []
        self._frames: list[int] = []  # the place of each, and its count of packets

    def claims(self, message: bytes) -> bool:
        """Most frames begin with a zero, as Schema Registry's prefix does."""
        if len(message) > 5 and message[0] == 0 and (message[1] == 0 or message[5] in b"{["):
            return _packets_of(message) is not None
        return len(message) == 1 or is_binary(message)

    def read(self, frame: bytes, batch: Batch) -> None:
        if len(frame) == 1 or frame == b"\0\0":  # a heartbeat, or no packets
            batch.leave_out("control")
            return
        packets: list[bytes] | None = _known_packets(frame, _PREFIX)
        if not (packets and _fill(frame, packets)):
            if (packets := _packets_of(frame)) is None:
                raise Misfit(
                    "frame", f"the packets' lengths do not add up to the frame's {len(frame):,} bytes"
                )
            for item, packet in enumerate(packets, 1):
                if (length := len(packet) - _PREFIX) not in _LENGTHS:
                    batch.reject(Misfit("frame", f"no mode has packets of {length:,} bytes"), item)
        self._packets += packets
        self._frames += batch.message, len(packets)

    def gathered(self) -> Snapshots | None:
        packets, frames, self._packets, self._frames = self._packets, self._frames, [], []
        if not packets:
            return None
        places, counts = np.array(frames).reshape(-1, 2).T
        items = np.arange(1, len(packets) + 1) - np.repeat(counts.cumsum() - counts, counts)
        sizes = np.fromiter(map(len, packets), np.intp, len(packets))
        known = np.isin(sizes - _PREFIX, _LENGTHS)
        lengths, starts = sizes[known] - _PREFIX, (sizes.cumsum() - sizes)[known] + _PREFIX
        packets.append(bytes(_USED))  # so that any field can be read of any packet, and then ignored
        words = sliding_window_view(np.frombuffer(b"".join(packets), np.uint8), _USED)[starts].view(">u4")

        def field(offset: int) -> Column:
            return np.asarray(words[:, offset // 4], np.int64)

        tokens, is_full = field(0), lengths == _FULL
        divisors, has_volume = _DIVISORS[tokens & 255], lengths >= _QUOTE
        index_time = np.where(lengths == _INDEX_FULL, field(28), ABSENT)
        rows = Snapshots(
            message=np.repeat(places, counts)[known],
            item=items[known],
            kind=np.full(len(tokens), SNAPSHOT),
            token=tokens,
            price=field(4) / divisors,
            size=np.where(has_volume, field(8), 0),
            volume=np.where(has_volume, field(16), ABSENT),
            bid=np.where(is_full, field(68) / divisors, ABSENT),
            ask=np.where(is_full, field(128) / divisors, ABSENT),
            time=np.where(is_full, field(60), index_time) * 1000,
            trade_time=np.where(is_full, field(44), ABSENT) * 1000,
        )
        return rows if len(tokens) else None


def _fill(frame: bytes, packets: list[bytes]) -> bool:
    return len(packets) == int.from_bytes(frame[:_PREFIX]) and _PREFIX + sum(map(len, packets)) == len(frame)


def _packets_of(frame: bytes) -> list[bytes] | None:
    """Of any length, each with its prefix. One wrong length puts all in doubt, and gives None."""
    packets: list[bytes] = []
    at, count = _PREFIX, int.from_bytes(frame[:_PREFIX])
    while at < len(frame) and len(packets) < count:
        start, at = at, at + _PREFIX + int.from_bytes(frame[at : at + _PREFIX])
        packets.append(frame[start:at])
    return packets if at == len(frame) and len(packets) == count else None
