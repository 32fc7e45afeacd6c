"""The one shape of a decoder of binary frames."""

import re
from abc import ABC, abstractmethod
from importlib import import_module
from typing import NamedTuple

from streamcalc.feeds.batch import UNREADABLE, Batch, Snapshots

# The module for each shipped feed that has one.
_DECODERS = {"kite": "kite", "upstox": "upstox", "dhan": "dhan", "angel-one": "angel_one"}

# Text has no such byte, and every broker's frame has one in its first few. A log's colours begin with 1b.
_has_control_byte = re.compile(rb"[\x00-\x08\x0b\x0c\x0e-\x1a\x1c-\x1f]").search


class VendorError(NamedTuple):
    code: int
    meaning: str


class Decoder(ABC):
    """It only reads. What becomes of a zero, a placeholder or a repeat is for `feeds.rules` to say.

    A frame that is the vendor's error or refusal is told in two ways. `read` passes it to
    `Batch.vendor_error`, so that it is counted and logged. `error_in` gives it to whoever holds the
    connection, and must act on it. Only Dhan's errors are binary; the others' are JSON, for the mapping.
    """

    def claims(self, message: bytes) -> bool:
        """Whether it is meant as a frame. If not, it is JSON, perhaps after Schema Registry's zero."""
        return is_binary(message) and message[0] != 0

    @abstractmethod
    def read(self, frame: bytes, batch: Batch) -> None:
        """Adds the frame's snapshots to the batch. Raises Misfit, having added nothing that is in doubt."""

    def gathered(self) -> Snapshots | None:
        """For a decoder that puts its packets by in `read`, and decodes all of a batch's at once."""
        return None

    def error_in(self, frame: bytes) -> VendorError | None:
        """Takes any bytes, and keeps no state."""
        return None


def decoder_of(feed: str) -> Decoder | None:
    """A new one, if the shipped feed of this name has binary frames."""
    if feed not in _DECODERS:
        return None
    decoder: Decoder = import_module(f"{__package__}.{_DECODERS[feed]}").Frames()
    return decoder


def is_binary(message: bytes) -> bool:
    return _has_control_byte(message, 0, 8) is not None


def as_sent(price: float) -> float:
    """A NaN that was sent must not pass for a field that is absent."""
    return price if price == price else UNREADABLE
