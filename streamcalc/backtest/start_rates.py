"""Sets the rates of a definition's start against those that the back-test's own data give for that day."""

from collections.abc import Iterable, Iterator
from contextlib import suppress
from decimal import Decimal

from streamcalc.backtest.dated_closes import LONGEST_HOLIDAY
from streamcalc.backtest.history import History
from streamcalc.backtest.universes import Universes
from streamcalc.core.errors import InputError
from streamcalc.core.instants import ONE_DAY, day_start
from streamcalc.core.market.fx_rates import Rates
from streamcalc.core.market.jump_filter import figure
from streamcalc.core.model.currencies import may_convert_with
from streamcalc.core.model.definitions import Family

_A_WEEKS_MOVE = Decimal("0.03")  # that a rate of another day may differ by


def contradicted(
    family: Family, currencies: Iterable[str], history: History, universes: Universes
) -> Iterator[str]:
    """A warning for each pair that the members, who have these `currencies`, are converted by."""
    needed, material = {*currencies, *(index.currency for index in family.index)}, family.checks.material
    for pair, rate in family.start.fx.items():
        if not (material and may_convert_with(pair, needed)):
            continue
        if found := next(_others(family, pair, history, universes), None):
            source, other, is_of_the_day = found
            if abs(rate / other - 1) > (material if is_of_the_day else max(material, _A_WEEKS_MOVE)):
                yield (
                    f"start.fx gives {pair} as {rate:f} on {family.start.date}, but {source} "
                    f"{figure(float(other))}: the first close will take the difference for a move"
                )


def _others(
    family: Family, pair: str, history: History, universes: Universes
) -> Iterator[tuple[str, Decimal, bool]]:
    """The best first: who gives it, the rate, and whether it is of the start date itself."""
    day, route = family.start.date, (pair[:3], pair[3:])
    last = history.rates.on(day, day).rates.find(*route)
    if last and last.ts >= min(day_start(day, zone) for zone in ("UTC", family.schedule.timezone)):
        yield "DATA has", last.value, True
    if day in universes.dates:
        with suppress(InputError):
            rated = (s for s in universes.stocks(day) if "usd_rate" not in s.stand_ins)
            table = {f"USD{s.currency}": (s.usd_rate, 0) for s in rated if s.usd_rate}
            if listed := Rates((table,)).find(*route):
                yield "the universe of that day has", listed.value, True
    if last:
        yield "DATA's last rate before it is", last.value, False
    for days in range(1, LONGEST_HOLIDAY.days + 1):
        if first := history.rates.on(day, day + days * ONE_DAY).rates.find(*route):
            yield "DATA's first rate after it is", first.value, False
