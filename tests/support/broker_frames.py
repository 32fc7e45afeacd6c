"""Synthetic binary frames, as each broker would send them. Prices are decimal text, and times epoch ms.

Every field that we do not read is filled with noise, so that reading at a wrong offset shows.
"""

import struct
from dataclasses import dataclass
from decimal import Decimal

from tests.support.feeds import T0

KITE_HEARTBEAT = b"\0"
_NOISE = 0x11


@dataclass(frozen=True)
class Snapshot:
    """`token` is as in --symbols. `ms` is the last trade's time, and `sent` the exchange's, if it differs."""

    token: str
    price: str
    ms: int = T0
    size: int = 1
    volume: int = 100
    bid: str = "0"
    ask: str = "0"
    sent: int | None = None

    @property
    def exchange_ms(self):
        return self.ms if self.sent is None else self.sent


def _packet(length, order, *fields):
    """Each field is an offset, a format and its values."""
    packet = bytearray([_NOISE]) * length
    for offset, form, *values in fields:
        if offset + struct.calcsize(order + form) <= length:
            struct.pack_into(order + form, packet, offset, *values)
    return bytes(packet)


def kite_packet(tick, length=184):
    """8 is the mode ltp, 44 quote and 184 full. An index has 28 for quote, and 32 for full."""
    scale = {3: 10**7, 6: 10**4, 12: 10**4}.get(int(tick.token) & 255, 100)
    price, bid, ask = (int(Decimal(text) * scale) for text in (tick.price, tick.bid, tick.ask))
    head, sent = (0, "II", int(tick.token), price), tick.exchange_ms // 1000
    if length in (28, 32):
        return _packet(length, ">", head, (28, "I", sent))
    trade = (8, "I", tick.size), (16, "I", tick.volume), (44, "I", tick.ms // 1000)
    return _packet(length, ">", head, *trade, (60, "I", sent), (68, "I", bid), (128, "I", ask))


def kite_frame(*packets):
    return struct.pack(">H", len(packets)) + b"".join(struct.pack(">H", len(each)) + each for each in packets)


def dhan_packet(tick, code=4):
    """2 is ticker, 3 depth, 4 quote and 8 full; 5, 6 and 7 have no trade. A frame is packets, joined."""
    length = {2: 16, 3: 112, 4: 50, 5: 12, 6: 16, 7: 8, 8: 162}[code]
    seconds = tick.ms and tick.ms // 1000 + 19_800
    trade, best = [(12, "HI", tick.size, seconds), (22, "I", tick.volume)], (float(tick.bid), float(tick.ask))
    own = {2: [(12, "I", seconds)], 3: [(24, "ff", *best)], 4: trade, 8: [*trade, (74, "ff", *best)]}
    head = (0, "BHBI", code, length, *map(int, tick.token.split(":")))
    return _packet(length, "<", head, (8, "f", float(tick.price)), *own.get(code, []))


def dhan_disconnection(reason):
    return struct.pack("<BHBIH", 50, 10, 0, 0, reason)


def angel_frame(tick, mode=3):
    exchange, token = tick.token.split(":")
    scale = 10**7 if exchange == "13" else 100
    price, bid, ask = (int(Decimal(text) * scale) for text in (tick.price, tick.bid, tick.ask))
    head = (0, "BB25s", mode, int(exchange), token.encode()), (35, "qq", tick.exchange_ms, price)
    trade = (51, "q", tick.size), (67, "q", tick.volume), (123, "q", tick.ms // 1000)
    levels = [(1, bid and max(bid - n, 0)) for n in range(5)] + [(0, ask and ask + n) for n in range(5)]
    book = [(147 + 20 * n, "Hqq", side, 7, level) for n, (side, level) in enumerate(levels)]
    return _packet({1: 51, 2: 123, 3: 379}[mode], "<", *head, *trade, *book)


def _varint(number):
    return bytes([number]) if number < 128 else bytes([number & 127 | 128]) + _varint(number >> 7)


def protobuf(*fields):
    """Each field is its number, and a whole number, a float or bytes. Zeros are left out."""
    message = b""
    for number, value in fields:
        if isinstance(value, bytes):
            message += _varint(number << 3 | 2) + _varint(len(value)) + value
        elif isinstance(value, float) and value:
            message += _varint(number << 3 | 1) + struct.pack("<d", value)
        elif value:
            message += _varint(number << 3) + _varint(value)
    return message


def upstox_feed(tick, mode="ltpc"):
    """The modes are ltpc, full, index (an index in full mode) and option_greeks."""
    size = 0 if mode == "index" else tick.size
    last = 1, protobuf((1, float(tick.price)), (2, tick.ms), (3, size), (4, 11.11))
    best = protobuf((1, 11), (2, float(tick.bid)), (3, 11), (4, float(tick.ask)))
    book = protobuf((1, best), (1, protobuf((2, 11.11), (4, 11.11))))
    feed = {
        "ltpc": last,
        "full": (2, protobuf((1, protobuf(last, (2, book), (5, 11.11), (6, tick.volume))))),
        "index": (2, protobuf((2, protobuf(last)))),
        "option_greeks": (3, protobuf(last, (2, best), (4, tick.volume), (5, 11.11))),
    }[mode]
    return protobuf((1, tick.token.encode()), (2, protobuf(feed)))


def upstox_frame(*feeds, ms=T0, kind=1):
    """`kind` is 0 for the first snapshot, 1 for a live one, and 2 for news of the market."""
    return protobuf((1, kind), *((2, feed) for feed in feeds), (3, ms))
