"""Turns target weights into the numbers that make the calculator hold them."""

from collections.abc import Sequence
from decimal import Context, Decimal
from operator import attrgetter

from msgspec.structs import replace

from streamcalc.core.errors import InputError
from streamcalc.core.exact import ONE, rounded
from streamcalc.core.model.definitions import Family, Rounding
from streamcalc.core.model.members import Member
from streamcalc.review.candidates import Candidate, Weights, ranked, total_float_cap
from streamcalc.review.decisions import Decisions
from streamcalc.review.rules import Selection

_WRITTEN = Context(prec=20)  # more digits than a float holds
_NEGLIGIBLE = Decimal("1e-12")
_member_cells = attrgetter("symbol", "exchange", "currency", "country", "price", "shares", "free_float")

written = _WRITTEN.normalize


def proforma(selection: Selection, family: Family, decisions: Decisions) -> list[Member]:
    """The members, heaviest first."""
    stocks = as_calculated(selection.members, family.rounding)
    weights = selection.weigh(stocks)
    stocks = ranked(stocks, by=lambda stock: written(weights[stock.symbol]))
    if family.method == "shares" or "shares" in stocks[0].stand_ins:
        return _with_index_shares(stocks, weights)
    return _with_cap_factors(stocks, weights, family.rounding.cap_factor, decisions)


def as_calculated(stocks: Sequence[Candidate], rounding: Rounding) -> Sequence[Candidate]:
    """Weights must rest on the rounded numbers, which are all that the calculator will see."""
    keys = [key for key in ("price", "shares", "free_float") if getattr(rounding, key) is not None]

    def numbers(stock: Candidate) -> dict[str, Decimal]:
        return {key: _still_positive(stock, key, getattr(stock, key), getattr(rounding, key)) for key in keys}

    return [replace(stock, **numbers(stock)) for stock in stocks] if keys else stocks


def as_member(stock: Candidate, cap_factor: Decimal = ONE, weight: Decimal | None = None) -> Member:
    return Member(*_member_cells(stock), cap_factor, weight)  # type: ignore[call-arg]


def _with_index_shares(stocks: Sequence[Candidate], weights: Weights) -> list[Member]:
    """The calculator scales them to each index's level, so the basket's worth is ours to choose."""
    worth = total_float_cap(stocks)
    return [
        replace(
            as_member(stock, weight=written(weights[stock.symbol])),
            shares=written(worth * weights[stock.symbol] / stock.in_usd(ONE)),
            free_float=ONE,
        )
        for stock in stocks
    ]


def _with_cap_factors(
    stocks: Sequence[Candidate], weights: Weights, places: int | None, decisions: Decisions
) -> list[Member]:
    sizes = {stock.symbol: stock.float_cap for stock in stocks}
    tilts = {symbol: weights[symbol] / size for symbol, size in sizes.items()}
    largest = max(tilts.values())
    factors = {
        stock.symbol: written(_still_positive(stock, "cap_factor", tilts[stock.symbol] / largest, places))
        for stock in stocks
    }
    capped = {symbol: size * factors[symbol] for symbol, size in sizes.items()}
    total = sum(capped.values())
    held = {symbol: size / total for symbol, size in capped.items()}
    if (drift := max(abs(held[symbol] - weights[symbol]) for symbol in held)) > _NEGLIGIBLE:
        decisions.warn(
            f"rounding cap factors to {places} decimals moves weights by up to {drift:.1e}, "
            "which may take one past its cap; the pro-forma gives the weights after rounding"
        )
        weights = held
    return [as_member(s, factors[s.symbol], written(weights[s.symbol])) for s in stocks]


def _still_positive(stock: Candidate, key: str, number: Decimal, places: int | None) -> Decimal:
    if result := rounded(number, places):
        return result
    raise InputError(f"{stock.symbol}: its {key} of {number:.3g} is 0 with rounding.{key} = {places}")
