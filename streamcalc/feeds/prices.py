"""A vendor's price as ours: in major units, with every digit."""

import re
from collections.abc import Collection
from decimal import ROUND_HALF_UP, Context, Decimal

from msgspec import UNSET

from streamcalc.core.limits import LARGEST, SMALLEST
from streamcalc.feeds.events import Misfit, Number
from streamcalc.feeds.mapping import Shape
from streamcalc.formats.files.validation import shown

_EXACT = Context(prec=200, rounding=ROUND_HALF_UP)
_is_numeral = re.compile(r"[+-]?(?:\d{1,40}(?:\.\d{0,40})?|\.\d{1,40})(?:[eE][+-]?\d{1,2})?", re.A).fullmatch
_is_plain = re.compile(r"[0-9]+(?:\.[0-9]+)?").fullmatch
_FLOAT_DIGITS = 15
_FLOAT_HOLDS = 10**_FLOAT_DIGITS  # whole numbers below this, with the point anywhere


def as_number(value: object) -> Decimal | None:
    """Of a JSON number, or of text that is one."""
    if type(value) is int or type(value) is float:
        return Decimal(repr(value))
    return Decimal(value) if isinstance(value, str) and _is_numeral(value.strip()) else None


def _compact(number: Decimal) -> Number:
    return short if Decimal(repr(short := float(number))) == number else number


def mid(bid: Number, ask: Number) -> Number:
    return _compact(_EXACT.divide(_EXACT.add(Decimal(str(bid)), Decimal(str(ask))), 2))


def read_size(value: object) -> Number:
    """None unless it is above 0: an index has the quantity 0, and a trade of size 0 would set no price."""
    number = as_number(value)
    if number is None or not SMALLEST <= number <= LARGEST:
        return None
    return int(number) if number == int(number) else _compact(number)


class Prices:
    def __init__(self, shape: Shape, undefined: Collection[object]) -> None:
        self._shape, self._undefined = shape, undefined
        self._divisor = shape.divide_by or 1
        self._unrounded = shape.round is None
        # Whether a float in range is a price as it stands.
        self.plain = self._divisor == 1 and self._unrounded and not any(map(as_number, undefined))

    def read(self, value: object, key: str) -> Number:
        """None for a zero or undefined price. Raises Misfit."""
        if value is None or value is UNSET or value == "" or value in self._undefined:
            return None
        if type(value) is str and len(value) <= _FLOAT_DIGITS and _is_plain(value):
            if "." not in value:
                value = int(value)
            elif self.plain and SMALLEST <= (price := float(value)) <= LARGEST:
                return price
        if type(value) is int and 0 <= value < _FLOAT_HOLDS and self._unrounded:
            return value / self._divisor or None
        number = as_number(value)
        if number is not None:
            if self._shape.divide != "whole numbers" or "." not in str(value):
                number = _EXACT.divide(number, self._divisor)
            if self._shape.round is not None and 0 < number <= LARGEST:
                number = _EXACT.quantize(number, Decimal(10) ** -self._shape.round)
            if not number:
                return None
            if SMALLEST <= float(number) <= LARGEST:
                return _compact(number)
        where = getattr(self._shape, key)
        raise Misfit("price", f"{key}: {where} must be a positive number, got {shown(value)}")
