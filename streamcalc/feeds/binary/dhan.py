"""Dhan's frames, version 2: little-endian packets, each with its code and its length."""

from contextlib import suppress
from struct import Struct

from streamcalc.feeds.batch import ABSENT, SNAPSHOT, Batch
from streamcalc.feeds.binary.decoder import Decoder, VendorError, as_sent
from streamcalc.feeds.events import Misfit

_TICKER, _DEPTH, _QUOTE, _FULL, _DISCONNECTION = 2, 3, 4, 8, 50
_LENGTHS = {_TICKER: 16, _DEPTH: 112, _QUOTE: 50, 5: 12, 6: 16, 7: 8, _FULL: 162, _DISCONNECTION: 10}
_DECIMALS = {0: 2, 1: 2, 2: 2, 3: 4, 4: 2, 5: 2, 7: 4, 8: 2}  # by segment
_INDIA_SECONDS = 19_800  # its times are India's wall clock, written as an epoch
REFUSALS = {
    805: "there are too many connections",
    806: "the account has no data plan",
    807: "the token has expired",
    808: "the client id is wrong",
    809: "the login failed",
}

_HEADER = Struct("<BHBI")  # code, length, segment, id
_PRICE_AND_TIME = Struct("<8xfI")
_TRADE = Struct("<8xfHI4xI")  # price, quantity, time, volume
_BEST_IN_DEPTH, _BEST_IN_FULL = Struct("<24xff"), Struct("<74xff")


class Frames(Decoder):
    def read(self, frame: bytes, batch: Batch) -> None:
        packets = _packets_of(frame)
        for number, packet in enumerate(packets, 1):
            item = number if len(packets) > 1 else 0
            try:
                _read(packet, item, batch)
            except Misfit as misfit:
                batch.reject(misfit, item)

    def error_in(self, frame: bytes) -> VendorError | None:
        if frame[-_LENGTHS[_DISCONNECTION] :][:1] == bytes([_DISCONNECTION]):  # it is a line's last word
            with suppress(Misfit):
                if (last := _packets_of(frame)[-1])[0] == _DISCONNECTION:
                    return _error(last)
        return None


def _packets_of(frame: bytes) -> list[bytes]:
    """One wrong length puts all in doubt."""
    if len(frame) == _LENGTHS[_DISCONNECTION] and frame[0] == _DISCONNECTION:
        return [frame]  # the SDK believes a refusal whatever length it states, and it has no price to doubt
    packets, at = [], 0
    while at + _HEADER.size <= len(frame):
        code, length, _, _ = _HEADER.unpack_from(frame, at)
        if length != _LENGTHS.get(code, max(length, _HEADER.size)):
            raise Misfit("frame", f"a packet of code {code} cannot have {length:,} bytes")
        packets.append(frame[at : at + length])
        at += length
    if at != len(frame):
        raise Misfit("frame", f"the packets' lengths do not add up to the frame's {len(frame):,} bytes")
    return packets


def _error(packet: bytes) -> VendorError:
    code = int.from_bytes(packet[_HEADER.size :], "little")
    return VendorError(code, f"{REFUSALS.get(code, 'it is closing the connection')} (code {code})")


def _read(packet: bytes, item: int, batch: Batch) -> None:
    code, _, segment, security = _HEADER.unpack_from(packet)
    if code not in _LENGTHS:
        raise Misfit("frame", f"no packet has the code {code}")
    if code == _DISCONNECTION:
        return batch.vendor_error(_error(packet).meaning)
    if code not in (_TICKER, _DEPTH, _QUOTE, _FULL):
        return batch.leave_out("control")
    if segment not in _DECIMALS:
        raise Misfit("token", f"token: there is no segment {segment}")
    size, volume, bid, ask = 0, ABSENT, ABSENT, ABSENT
    if code in (_QUOTE, _FULL):
        price, size, seconds, volume = _TRADE.unpack_from(packet)
    else:
        price, seconds = _PRICE_AND_TIME.unpack_from(packet)
    if code in (_DEPTH, _FULL):
        best = (_BEST_IN_DEPTH if code == _DEPTH else _BEST_IN_FULL).unpack_from(packet)
        bid, ask = (_rounded(side, segment) for side in best)
    traded = ABSENT if code == _DEPTH else (seconds - _INDIA_SECONDS) * 1000
    token = f"{segment}:{security}"
    return batch.add(item, SNAPSHOT, token, _rounded(price, segment), size, volume, bid, ask, ABSENT, traded)


def _rounded(price: float, segment: int) -> float:
    """Without the noise of a 32-bit float."""
    return as_sent(round(price, _DECIMALS[segment]))
