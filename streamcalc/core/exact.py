"""Exact decimal arithmetic, and how to tell when float64 is enough.

Quotients such as 1/83 do not end, so Decimal works to 50 digits and a result is cut to 36 before it is
rounded. That absorbs the working error: a true tie is seen as a tie, whatever the order of operations.
"""

from collections.abc import Callable, Iterable, Iterator
from decimal import ROUND_HALF_UP, Context, Decimal, localcontext
from functools import cache, wraps
from typing import ParamSpec, TypeVar

import msgspec
import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Ints = NDArray[np.int64]
Mask = NDArray[np.bool_]
Objects = NDArray[np.object_]

ZERO = Decimal(0)
ONE = Decimal(1)
EPSILON = 2.0**-52

_WORKING = Context(prec=50)
_TRUSTED = Context(prec=36)
_HALF_AWAY = Context(prec=200, rounding=ROUND_HALF_UP)

_P = ParamSpec("_P")
_R = TypeVar("_R")


def exactly(function: Callable[_P, _R]) -> Callable[_P, _R]:
    """Run `function` at the working precision, whatever the caller's Decimal context is."""

    @wraps(function)
    def wrapper(*args: _P.args, **kwargs: _P.kwargs) -> _R:
        with localcontext(_WORKING):
            return function(*args, **kwargs)

    return wrapper


def as_decimal(number: float) -> Decimal:
    """The decimal that a float was read from: exact for up to 15 significant digits."""
    return Decimal(repr(float(number)))


def as_decimals(numbers: list[float]) -> Iterator[Decimal]:
    """`as_decimal` of each. msgspec finds the same shortest digits as `repr`, several times as fast."""
    return map(Decimal, msgspec.json.encode(numbers)[1:-1].decode().split(",") if numbers else ())


def trusted(number: Decimal) -> Decimal:
    """`number` without the digits that may be working error."""
    return number.normalize(_TRUSTED)


def all_trusted(numbers: Iterable[Decimal]) -> list[Decimal]:
    return list(map(_TRUSTED.normalize, numbers))


@cache
def _last_place(places: int) -> Decimal:
    return Decimal((0, (1,), -places))


def rounded(number: Decimal, places: int | None) -> Decimal:
    """Round half away from zero. With `places` None, do not round."""
    if places is None:
        return number
    return _TRUSTED.plus(number).quantize(_last_place(places), context=_HALF_AWAY)


def to_units(number: Decimal, places: int) -> int:
    """`number` rounded, as a count of its last decimal place."""
    return int(rounded(number, places).scaleb(places, _HALF_AWAY))


def from_units(units: int, places: int) -> Decimal:
    return Decimal(units).scaleb(-places, _HALF_AWAY)


def round_floats(units: Floats, relative_error: Floats | float) -> tuple[Floats, Mask]:
    """Round positive floats to whole numbers, and mark those too near a half for that to be certain."""
    nearest = np.rint(units)
    return nearest, ~(np.abs(units - nearest) + units * relative_error < 0.5)


def is_short(numbers: Floats) -> Mask:
    """Which numbers are below a million with up to 8 decimals, so that times 1e8 they are whole floats."""
    short: Mask = (numbers < 1e6) & (np.rint(numbers * 1e8) / 1e8 == numbers)
    return short


def exact_sum(numbers: Floats) -> Decimal:
    """The sum of the decimals that some positive floats were read from."""
    short = is_short(numbers)
    wholes, fractions = np.divmod(np.rint(numbers[short] * 1e8).astype(np.int64), 10**8)
    total = from_units(int(wholes.sum()) * 10**8 + int(fractions.sum()), 8)
    return sum(map(as_decimal, numbers[~short].tolist()), total)
