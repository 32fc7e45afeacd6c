"""The inputs of a derived group at one instant, as columns."""

from collections.abc import Sequence
from decimal import Decimal

import numpy as np
from msgspec import Struct
from msgspec.structs import astuple
from numpy.typing import NDArray

from streamcalc.core.exact import Floats, Ints, Mask, as_decimal, from_units
from streamcalc.core.model.records import COVERAGE_PLACES

Texts = NDArray[np.object_]
COVERED = 10**COVERAGE_PLACES
NO_PLACES = -1


class Quotes(Struct, frozen=True):
    """A level of ours is exactly `units` of its last decimal. Any other input has `NO_PLACES`."""

    value: Floats
    units: Ints
    places: Ints
    coverage: Ints
    doubted: Mask
    cause: Texts  # of each doubt, as a `DoubtCause`
    why: Texts  # empty where there is none
    quotients: NDArray[np.object_]  # the Decimal of an input that no float holds; else None

    @classmethod
    def blank(cls, count: int) -> "Quotes":
        numbers = np.zeros(count), np.zeros(count, np.int64), np.full(count, NO_PLACES)
        texts = np.full(count, "parent", object), np.full(count, "", object)
        return cls(*numbers, np.full(count, COVERED), np.zeros(count, bool), *texts, np.full(count, None))

    @classmethod
    def joined(cls, parts: Sequence["Quotes"]) -> "Quotes":
        """A copy, which stays as it is when the parts move on."""
        return cls(*map(np.concatenate, zip(*map(astuple, parts), strict=True)))

    def set_levels(self, columns: Ints, units: Ints) -> None:
        self.units[columns], self.value[columns] = units, units / 10.0 ** self.places[columns]

    def take(self, other: "Quotes", where: Mask) -> None:
        for own, theirs in zip(astuple(self), astuple(other), strict=True):
            np.copyto(own, theirs, where=where)

    def exact(self, column: int) -> Decimal:
        places = int(self.places[column])
        if places == NO_PLACES:
            return self.quotients[column] or as_decimal(self.value[column])
        return from_units(int(self.units[column]), places)
