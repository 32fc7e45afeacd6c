"""The kinds that are chained from each close to the next, on one parent."""

from collections.abc import Mapping
from decimal import Decimal
from functools import lru_cache

from msgspec.structs import replace

from streamcalc.core.derived.formula import Base, Form, Terms, from_the_close
from streamcalc.core.errors import CannotCalculate
from streamcalc.core.exact import ONE, ZERO, rounded, trusted
from streamcalc.core.model.definitions import Index
from streamcalc.core.model.derivations import as_percent
from streamcalc.core.model.records import Points

EXPOSURE_PLACES = 10
_CLOSES_A_YEAR = 252
_BILL_DAYS = 91


def _chained(
    terms: Terms, text: str, exposure: Decimal, accrued: Decimal, points: Decimal = ZERO, **numbers: Decimal
) -> Form:
    """`I_p * (1 + exposure * u + accrued) + points`. A parent that stood at 0 has no return."""
    level, [before], [parent] = terms.base.level, terms.base.parents, terms.index.parents
    weight = level * exposure / before if before else ZERO
    constant = level * (1 - (exposure if before else 0) + accrued) + points
    return Form(constant, {parent: weight}, text, {"I_p": level, "U_p": before, **numbers})


def _days(terms: Terms) -> Decimal:
    return Decimal((terms.day - terms.base.day).days)


def _years(terms: Terms, day_count: int = 360) -> Decimal:
    return _days(terms) / (terms.index.day_count or day_count)


def _rate(terms: Terms, name: str | None, spread: Decimal | None = None) -> Decimal:
    """As a fraction. After a reset no time has passed, so no rate is needed."""
    if not name or terms.day == terms.base.day:
        return ZERO
    return (terms.rate(name, terms.base.day) + (spread or 0)) / 100


def _interest(terms: Terms) -> tuple[Decimal, Decimal]:
    return _rate(terms, terms.index.rate, terms.index.spread), _years(terms)


def leveraged(terms: Terms) -> Form:
    k, borrow, (r, t) = terms.index.factor, terms.index.borrow, _interest(terms)
    assert k
    if k > 0 or borrow is None:
        return _chained(terms, "I_p * (1 + k*u + (1 - k)*r*t)", k, (1 - k) * r * t, k=k, r=r, t=t)
    b = _rate(terms, borrow) if (percent := as_percent(borrow)) is None else percent / 100
    text = "I_p * (1 + k*u + (1 - k)*r*t + k*b*t)"
    form = _chained(terms, text, k, ((1 - k) * r + k * b) * t, k=k, r=r, b=b, t=t)
    return replace(form, apart=(Points("(borrowing)", "price", terms.base.level * k * b * t),))


def excess_return(terms: Terms) -> Form:
    r, t = _interest(terms)
    return _chained(terms, "I_p * (1 + u - r*t)", ONE, -r * t, r=r, t=t)


def total_return(terms: Terms) -> Form:
    r, t = _interest(terms)
    if terms.index.accrual != "bill":
        return _chained(terms, "I_p * (1 + u + r*t)", ONE, r * t, r=r, t=t)
    n, year = _days(terms), terms.index.day_count or 360
    if (price := 1 - r * _BILL_DAYS / year) <= 0:
        raise CannotCalculate(f"no bill has a price at a {terms.index.rate} rate of {r * 100:f}%")
    text = f"I_p * (u + (1 / (1 - r*91/{year}))^(n/91))"
    return _chained(terms, text, ONE, _bill_growth(price, n) - 1, r=r, n=n)


@lru_cache(maxsize=256)
def _bill_growth(price: Decimal, days: Decimal) -> Decimal:
    return (1 / price) ** (days / _BILL_DAYS)


def decrement(terms: Terms) -> Form:
    t, percent, points = _years(terms, 365), terms.index.percent, terms.index.points or ZERO
    if percent is None:
        return _chained(terms, "I_p * (1 + u) - D*t", ONE, ZERO, -points * t, D=points, t=t)
    return _chained(terms, "I_p * (1 + u - d*t)", ONE, -percent / 100 * t, d=percent / 100, t=t)


def volatility_target(terms: Terms) -> Form:
    k, (r, t) = exposure(terms.index, terms.base), _interest(terms)
    if terms.index.funding == "total":
        return _chained(terms, "I_p * (1 + K*u + (1 - K)*r*t)", k, (1 - k) * r * t, K=k, r=r, t=t)
    return _chained(terms, "I_p * (1 + K*(u - r*t))", k, -k * r * t, K=k, r=r, t=t)


def exposure(index: Index, base: Base) -> Decimal:
    """A volatility target's, on the day after `base`."""
    return _risk(index, base)["exposures"][0]


def with_variances(terms: Terms, level: Decimal, inputs: Mapping[str, Decimal]) -> Base:
    """Each close adds its return to the variances, and an exposure to those that wait out their lag."""
    index, base, risk = terms.index, from_the_close(terms, level, inputs), _risk(terms.index, terms.base)
    square = _squared_log_return(base.parents[0], terms.base.parents[0])
    decayed = zip(index.lambdas or (), risk["variances"], strict=True)
    variances = tuple(trusted(decay * v + (1 - decay) * square) for decay, v in decayed)
    exposures = (*risk["exposures"][1:], _exposure_at(index, max(variances)))
    return replace(base, own={"variances": variances, "exposures": exposures})


def exposures_differ(base: Base, clean: Base) -> bool:
    """A wrong close that comes back stays in the variances. Skipping true ones moves them far less."""
    assert base.own
    assert clean.own
    least, most = sorted(each["exposures"][-1] for each in (base.own, clean.own))
    return most > 2 * least


def _risk(index: Index, base: Base) -> dict[str, tuple[Decimal, ...]]:
    if base.own:
        return base.own
    assert index.start_volatility
    v = (index.start_volatility / 100) ** 2 / _CLOSES_A_YEAR
    exposures = (_exposure_at(index, v),) * (index.lag or 1)
    return {"variances": (v,) * len(index.lambdas or ()), "exposures": exposures}


def _exposure_at(index: Index, variance: Decimal) -> Decimal:
    assert index.target
    assert index.max_exposure
    wanted = index.target / 100 / (_CLOSES_A_YEAR * variance).sqrt() if variance else index.max_exposure
    return rounded(min(index.max_exposure, wanted), EXPOSURE_PLACES)


@lru_cache(maxsize=4096)
def _squared_log_return(now: Decimal, before: Decimal) -> Decimal:
    return (now / before).ln() ** 2 if now and before else ZERO
