"""Tests that a security must pass. Each returns why it fails, with the figure, or None if it passes."""

from collections.abc import Collection
from decimal import Context, Decimal
from operator import attrgetter

from streamcalc.core.exact import ZERO
from streamcalc.core.model.exchanges import TIMEZONES
from streamcalc.review.candidates import Candidate

Failure = str | None

_MISSING, _UNKNOWN = "is missing", "is unknown"
_SHOWN = Context(prec=15)
_NEEDED = ("exchange", "currency", "country", "price", "usd_rate", "shares")
_needed_cells = attrgetter(*_NEEDED)


def figure(number: Decimal) -> str:
    return f"{number.normalize(_SHOWN):f}"


def percent(share: Decimal) -> str:
    return figure(round(share * 100, 4)) + "%"


def lacks_data(failure: str) -> bool:
    return failure.endswith((_MISSING, _UNKNOWN))


def given(name: str, value: object) -> Failure:
    return f"{name} {_MISSING}" if value is None else None


def at_least(name: str, value: Decimal | None, limit: Decimal) -> Failure:
    if value is None:
        return given(name, value)
    return f"{name} {figure(value)} is below {figure(limit)}" if value < limit else None


def at_most(name: str, value: Decimal | None, limit: Decimal) -> Failure:
    if value is None:
        return given(name, value)
    return f"{name} {figure(value)} is above {figure(limit)}" if value > limit else None


def above(name: str, value: Decimal | None, limit: Decimal) -> Failure:
    if value is None:
        return given(name, value)
    return f"{name} {figure(value)} is not above {figure(limit)}" if value <= limit else None


def below(name: str, value: Decimal | None, limit: Decimal) -> Failure:
    if value is None:
        return given(name, value)
    return f"{name} {figure(value)} is not below {figure(limit)}" if value >= limit else None


def is_true(name: str, value: bool | None) -> Failure:
    return f"{name} is false" if value is False else given(name, value)


def is_false(name: str, value: bool | None) -> Failure:
    return f"{name} is true" if value else given(name, value)


def one_of(name: str, value: str | None, allowed: Collection[str]) -> Failure:
    if value is not None and value.casefold() not in map(str.casefold, allowed):
        return f"{name} {value} is not among {', '.join(allowed)}"
    return given(name, value)


def none_of(name: str, value: str | None, excluded: Collection[str]) -> Failure:
    return f"{name} {value} is excluded" if value in excluded else given(name, value)


def enough_of(needed: int, *tests: Failure) -> Failure:
    failures = [failure for failure in tests if failure]
    if len(tests) - len(failures) >= needed:
        return None
    return f"fails {len(failures)} of {len(tests)} tests and must pass {needed} ({'; '.join(failures)})"


def any_of(*tests: Failure) -> Failure:
    return enough_of(1, *tests)


def can_be_held(stock: Candidate) -> Failure:
    """What the calculator needs of any member, whatever the rulebook."""
    if not all(cells := _needed_cells(stock)):
        return f"{next(name for name, cell in zip(_NEEDED, cells, strict=True) if not cell)} {_MISSING}"
    if not stock.free_float:
        return above("free_float", stock.free_float, ZERO)
    return None if stock.exchange in TIMEZONES else f"exchange {stock.exchange} {_UNKNOWN}"
