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
    """One for each security and price, however many families start with it."""

    def __init__(self, rules: Family, started_at: int) -> None:
        self._rules, self._started_at = rules, started_at

    def __missing__(self, key: tuple[Security, str]) -> CarriedPrice:
        (security, price), start = key, self._rules.start.date
        closed = self._started_at
        # A family may close after midnight at the exchange. The price is still that of the start date.
        asof = min(closed, day_end(start, security.timezone))
        self[key] = CarriedPrice(
            security, rounded(Decimal(price), self._rules.rounding.price), asof, floor=closed
        )
        return self[key]


def _rounded(packed: Packed, places: int | None) -> Packed:
    return packed if places is None else pack(rounded(number, places) for number in unpack(packed))


def base_baskets(family: Family, members: BaseMembers, rates: Rates, base_prices: BasePrices) -> list[Basket]:
    places = family.rounding
    carried = tuple(
        map(base_prices.__getitem__, zip(members.securities, members.prices.split(), strict=True))
    )
    closes = tuple([carried.price for carried in carried])
    if not all(closes):
        raise CannotCalculate(f"the price of {carried[closes.index(ZERO)].security.symbol} rounds to 0")
    shares = _rounded(members.shares, places.shares if family.method == "divisor" else None)
    factors = (
        _rounded(members.free_floats, places.free_float),
        _rounded(members.cap_factors, places.cap_factor),
    )
    index_shares = Basket(carried, closes, shares, *factors, ONE).index_shares()
    currencies = [security.currency for security in members.securities]

    baskets = []
    for index in family.index:
        fx = {currency: rates.rate(currency, index.currency).value for currency in dict.fromkeys(currencies)}
        prices = list(map(mul, closes, map(fx.__getitem__, currencies)))
        held = (
            [w / p for w, p in zip(unpack(members.shares), prices, strict=True)]
            if members.by_weight
            else index_shares
        )
        per_point = sum(map(mul, held, prices), ZERO) / index.level
        if not (divisor := rounded(per_point, places.divisor if family.method == "divisor" else None)):
            raise CannotCalculate(f"the members of {index.id} have no value, or its divisor rounds to 0")
        if family.method == "divisor":
            baskets.append(Basket(carried, closes, shares, *factors, divisor))
        else:
            x = pack(rounded(each / divisor, places.shares) for each in held)
            baskets.append(Basket(carried, closes, x, ones(len(carried)), ones(len(carried)), ONE))
    return baskets
