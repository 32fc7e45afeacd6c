"""An equity family's baskets at the close of its start date."""

from decimal import Decimal
from operator import mul

from streamcalc.core.equity.baskets import Basket
from streamcalc.core.equity.carried_price import CarriedPrice
from streamcalc.core.errors import CannotCalculate
from streamcalc.core.exact import ONE, ZERO, rounded
from streamcalc.core.instants import day_end
from streamcalc.core.market.fx_rates import Rates
from streamcalc.core.model.definitions import Family
from streamcalc.core.model.members import BaseMembers, Packed, Security, ones, pack, unpack


class BasePrices(dict[tuple[Security, str], CarriedPrice]):
    """One mark for each security and price, however many families start with it."""

    def __init__(self, rules: Family) -> None:
        self._rules = rules

    def __missing__(self, key: tuple[Security, str]) -> CarriedPrice:
        (security, price), start = key, self._rules.start.date
        closed = self._rules.schedule.closes_at(start)
        # A family may close after midnight at the exchange. The price is still that of the start date.
        asof = min(closed, day_end(start, security.timezone))
        self[key] = CarriedPrice(
            security, rounded(Decimal(price), self._rules.rounding.price), asof, floor=closed
        )
        return self[key]


def _rounded(packed: Packed, places: int | None) -> Packed:
    return packed if places is None else pack(rounded(number, places) for number in unpack(packed))


def launch(family: Family, roster: BaseMembers, rates: Rates, start_marks: BasePrices) -> list[Basket]:
    places = family.rounding
    marks = tuple(map(start_marks.__getitem__, zip(roster.securities, roster.prices.split(), strict=True)))
    closes = tuple([mark.price for mark in marks])
    if not all(closes):
        raise CannotCalculate(f"the price of {marks[closes.index(ZERO)].security.symbol} rounds to 0")
    shares = _rounded(roster.shares, places.shares if family.method == "divisor" else None)
    factors = _rounded(roster.free_floats, places.free_float), _rounded(roster.cap_factors, places.cap_factor)
    index_shares = Basket(marks, closes, shares, *factors, ONE).index_shares()
    currencies = [security.currency for security in roster.securities]

    baskets = []
    for index in family.index:
        fx = {currency: rates.rate(currency, index.currency).value for currency in dict.fromkeys(currencies)}
        prices = list(map(mul, closes, map(fx.__getitem__, currencies)))
        held = (
            [w / p for w, p in zip(unpack(roster.shares), prices, strict=True)]
            if roster.by_weight
            else index_shares
        )
        per_point = sum(map(mul, held, prices), ZERO) / index.level
        if not (divisor := rounded(per_point, places.divisor if family.method == "divisor" else None)):
            raise CannotCalculate(f"the members of {index.id} have no value, or its divisor rounds to 0")
        if family.method == "divisor":
            baskets.append(Basket(marks, closes, shares, *factors, divisor))
        else:
            x = pack(rounded(each / divisor, places.shares) for each in held)
            baskets.append(Basket(marks, closes, x, ones(len(marks)), ones(len(marks)), ONE))
    return baskets
