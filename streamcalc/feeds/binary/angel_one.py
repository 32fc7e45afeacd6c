"""Angel One's frames, of WebSocket 2.0: one little-endian packet, which begins with its mode."""

from struct import Struct

from streamcalc.feeds.batch import ABSENT, SNAPSHOT, UNREADABLE, Batch
from streamcalc.feeds.binary.decoder import Decoder
from streamcalc.feeds.events import Misfit

_LTP, _QUOTE, _SNAP_QUOTE = 1, 2, 3
_LENGTHS = {_LTP: 51, _QUOTE: 123, _SNAP_QUOTE: 379}
_CURRENCIES = 13  # the exchange whose prices are not paise
_SELLER, _BUYER = 0, 1
_FLOAT_HOLDS = 10**15

_HEAD = Struct("<xB25s8xqq")  # exchange, token, exchange's time, price
_QUANTITIES = Struct("<51xq8xq")  # of the last trade, and of the day
_TRADE_TIME = Struct("<123xq")
_BOOK, _ENTRY = slice(147, 347), Struct("<H8xq2x")  # side, price


class Frames(Decoder):
    def read(self, frame: bytes, batch: Batch) -> None:
        if (mode := frame[0]) not in _LENGTHS:
            raise Misfit("frame", f"the mode must be 1, 2 or 3, got {mode}")
        if len(frame) != _LENGTHS[mode]:
            raise Misfit(
                "frame", f"a packet of mode {mode} must have {_LENGTHS[mode]} bytes, got {len(frame):,}"
            )
        exchange, padded, ms, price = _HEAD.unpack_from(frame)
        if not (name := padded.partition(b"\0")[0]).isalnum():
            raise Misfit("token", f"token: must be letters and digits, got {name!r}")
        size, volume = _QUANTITIES.unpack_from(frame) if mode != _LTP else (0, ABSENT)
        bid = ask = traded = ABSENT
        if mode == _SNAP_QUOTE:
            traded = _TRADE_TIME.unpack_from(frame)[0] * 1000
            book = list(_ENTRY.iter_unpack(frame[_BOOK]))
            bid, ask = (_rupees(_best(book, side), exchange) for side in (_BUYER, _SELLER))
        token = f"{exchange}:{name.decode()}"
        batch.add(0, SNAPSHOT, token, _rupees(price, exchange), size, volume, bid, ask, ms, traded)


def _best(book: list[tuple[int, int]], side: int) -> int:
    """An empty place in the book is all zeros, and so looks like a seller's."""
    return next((price for flag, price in book if flag == side and price), 0)


def _rupees(price: int, exchange: int) -> float:
    return price / (10**7 if exchange == _CURRENCIES else 100) if price < _FLOAT_HOLDS else UNREADABLE
