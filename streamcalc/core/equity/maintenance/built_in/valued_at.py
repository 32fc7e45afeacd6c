"""What a day's changes note as they are made, about the prices and terms that they rest on."""

from decimal import Decimal

from msgspec import Struct

from streamcalc.core.equity.baskets.doubted_inputs import Doubted
from streamcalc.core.groups.built_in_errors import BuiltInError


class ValuedAt(Struct, frozen=True, gc=False):
    errors: list[BuiltInError] = []  # of terms and reviews, whose size is known at once
    jumped: dict[str, Doubted] = {}  # entrants, by symbol
    unpriced: dict[str, Doubted] = {}  # entrants with no price of their last session
    written_off: set[str] = set()  # leavers whose terms gave a price, so that their close played no part
    resized: dict[str, tuple[Decimal, str]] = {}  # the day's share changes: their factor, and the last
