"""What families need as their files stand, which is all that is known until a run reports."""

from collections.abc import Iterable, Iterator
from datetime import date

from streamcalc.core.futures.rolls import RollSchedule
from streamcalc.core.groups.needs import Need, derived_needs, rates_between
from streamcalc.core.model.catalog import Catalog
from streamcalc.core.model.members import Security


def needs_at_start(catalog: Catalog, names: Iterable[str], today: date | None) -> Iterator[Need]:
    """Futures are taken to have rolled up to `today`. None is for a run that plays history."""
    members: set[Security] = set()
    reserves: set[Security] = set()
    currencies: set[str] = set()
    for name in names:
        family = catalog.families[name]
        if family.futures:
            days = family.schedule.days(catalog.calendars, counting=True)
            rolls, first = RollSchedule(family.futures, days), days.shift(family.start.date, 1)
            yield from rolls.needs(max(first, today or first))
            yield from (Need(need.symbol, "reserve", expiry=need.expiry) for need in rolls.needs(first))
            continue
        if not family.holds_shares:
            yield from derived_needs(family)
            continue
        currencies.update(index.currency for index in family.index)
        reserves.update(member.security for member in catalog.reserves.get(name, ()))
        if start := catalog.saved_starts.get(name):
            exchange = min(start.exchanges) if len(start.exchanges) == 1 else ""
            yield from (Need(symbol, "member", exchange) for symbol in start.symbols)
        elif name in catalog.base_members:
            members.update(catalog.base_members[name].securities)
    yield from (Need(each.symbol, "member", each.exchange) for each in members)
    yield from (Need(each.symbol, "reserve", each.exchange) for each in reserves)
    yield from rates_between({each.currency for each in members | reserves}, currencies)
