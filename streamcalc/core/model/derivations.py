"""The keys that say how a derived index follows from its parents, and which kind takes which."""

from collections.abc import Iterator
from decimal import Decimal, InvalidOperation
from typing import TYPE_CHECKING, Annotated, Any, Literal

from msgspec import Struct

from streamcalc.core.model.field_rules import is_name, rule
from streamcalc.core.model.reviews.day_of_month import DayOfMonth

if TYPE_CHECKING:
    from streamcalc.core.model.definitions import Index

Kind = Literal[
    "leveraged",
    "excess_return",
    "total_return",
    "decrement",
    "volatility_target",
    "blend",
    "hedged",
    "dividend_points",
]
LEAST_PERCENT = Decimal("0.1")  # a yearly charge below this is most likely a fraction


def as_percent(written: object) -> Decimal | None:
    """None if it is no number, and so a rate's name."""
    try:
        number = Decimal(str(written))
    except InvalidOperation:
        return None
    return number if number.is_finite() else None


def _is_borrow(written: object) -> bool:
    percent = as_percent(written)
    return isinstance(written, str) and is_name(written) if percent is None else 0 <= percent <= 1000


RateName = Annotated[
    str,
    rule(
        'the name of a rate that `rate` events give, such as "SOFR"',
        lambda name: is_name(name) and as_percent(name) is None,
    ),
]
Borrow = Annotated[Any, rule("a percent a year, 0 or more, or the name of a rate", _is_borrow)]
Spread = Annotated[Decimal, rule("a percent a year from -100 to 100", lambda x: -100 <= x <= 100)]
DayCount = Annotated[int, rule("the days in a year, such as 360 or 365", lambda n: 250 <= n <= 366)]
Factor = Annotated[
    Decimal, rule("a multiple such as 2 or -1, up to 50 and not 0", lambda x: 1e-6 <= x.copy_abs() <= 50)
]
Move = Annotated[Decimal, rule("a fraction between 0 and 1: 0.25 for 25%", lambda x: 1e-4 <= x < 1)]
Charge = Annotated[
    Decimal,
    rule(
        f"a percent a year from {LEAST_PERCENT} to 100, not a fraction: 5 for 5%",
        lambda x: x == 0 or LEAST_PERCENT <= x <= 100,
    ),
]
Volatility = Annotated[
    Decimal, rule("a percent from 1 to 500, not a fraction: 10 for 10%", lambda x: 1 <= x <= 500)
]
Exposure = Annotated[
    Decimal, rule("a multiple above 0 and up to 10, not a percent: 1.5 for 150%", lambda x: 1e-6 <= x <= 10)
]
Decay = Annotated[Decimal, rule("a fraction between 0 and 1, such as 0.94", lambda x: 1e-6 <= x < 1)]
Lag = Annotated[int, rule("a whole number of closes from 1 to 30", lambda n: 1 <= n <= 30)]
Weight = Annotated[
    Decimal,
    rule("a fraction from -10 to 10, not a percent: 0.7 for 70%", lambda x: x == 0 or 1e-12 <= abs(x) <= 10),
]
Month = Annotated[int, rule("a month from 1 to 12", lambda n: 1 <= n <= 12)]


class Resets(Struct, frozen=True):
    """The days after whose close dividend points begin again from 0."""

    months: tuple[Month, ...]
    day: DayOfMonth

    def problems(self) -> Iterator[str]:
        if not self.months:
            yield "months: must name at least one month"


_INTEREST = ("rate", "spread", "day_count")
# For each kind, the keys that it needs and those that it may have.
KEYS: dict[Kind, tuple[tuple[str, ...], tuple[str, ...]]] = {
    "leveraged": (("parent", "factor"), ("borrow", "reset", *_INTEREST)),
    "excess_return": (("parent",), _INTEREST),
    "total_return": (("parent",), ("accrual", *_INTEREST)),
    "decrement": (("parent",), ("percent", "points", "day_count")),
    "volatility_target": (
        ("parent", "target", "start_volatility", "max_exposure", "lambdas"),
        ("lag", "funding", *_INTEREST),
    ),
    "blend": (("parts",), ("rebalance",)),
    "hedged": (("parent", "fixing", "forward"), ("currencies",)),
    "dividend_points": (("parent",), ("resets",)),
}
DERIVED_KEYS = tuple(dict.fromkeys(key for needed, optional in KEYS.values() for key in needed + optional))


def derivation_problems(index: "Index") -> Iterator[str]:
    """What is wrong with the keys of an index of a derived family."""
    if not index.kind:
        yield f"kind: is missing; it is one of {', '.join(KEYS)}"
        return
    needed, optional = KEYS[index.kind]
    for key in DERIVED_KEYS:
        if (value := getattr(index, key)) is None:
            if key in needed:
                yield f"{key}: is missing, and kind {index.kind} needs it"
        elif key not in needed + optional:
            yield f"{key}: is no key of kind {index.kind}, which takes {', '.join(needed + optional)}"
        elif value in ((), {}):
            yield f"{key}: must not be empty"
    if index.kind == "decrement" and (index.percent is None) == (index.points is None):
        yield "percent: a decrement takes either percent or points"
    if index.kind == "volatility_target" and index.rate and not index.funding:
        yield "funding: is needed with a rate, and is excess or total"
    if index.spread and not index.rate and "spread" in optional:
        yield "spread: is added to a rate, and no rate is named"
    if index.currency in (index.currencies or ()):
        yield f"currencies.{index.currency}: is the index's own currency, which needs no hedge"
