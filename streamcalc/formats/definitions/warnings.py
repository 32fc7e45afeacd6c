"""What is sound in some definitions, and yet likely to be a mistake."""

from collections.abc import Iterator
from datetime import date

from streamcalc.core.instants import at_local
from streamcalc.core.model.calendars import calendar_warnings
from streamcalc.core.model.catalog import Catalog
from streamcalc.core.model.definitions import Family
from streamcalc.core.model.derivations import LEAST_PERCENT, as_percent
from streamcalc.core.state.launch import state_of
from streamcalc.formats.definitions.last_trading_days import unlikely_last_days


def warnings_of(catalog: Catalog, today: date) -> Iterator[str]:
    for day in sorted({today, *(family.start.date for family in catalog.families.values())}):
        yield from calendar_warnings(catalog.calendars_in_use, day)
    for mic, calendar in catalog.exchanges.items():
        if not calendar.regular_hours:
            yield (
                f"the hours of {mic} are not known, so a dead feed there goes unseen: give "
                f"[regular_hours] in calendars/{mic}.toml"
            )
    for name, family in catalog.families.items():
        yield from _missed_auctions(name, catalog, today)
        if family.review and name not in catalog.reviews and family.checks.missed_review:
            yield (
                f"{name}: the days of its [review] table cannot be read, so a missed review goes unseen: "
                "`streamcalc check` says why"
            )
        yield from other_calendars(name, catalog)
        if family.checks.official_closes and (family.futures or not family.checks.unpriced_weight):
            why = "a futures family has none" if family.futures else "unpriced_weight is 0"
            yield f"{name}: checks.official_closes does nothing, since {why}"
        if family.futures:
            weights = family.futures.roll_weights or ()
            if len(weights) > 1 and len(set(weights)) == 1 and sum(weights) <= 1:
                yield (
                    f"{name}: futures.roll_weights are all {weights[0]}, but each is all that the next "
                    "contract weighs on its day, not what it gains"
                )
            days = family.schedule.days(catalog.calendars)
            for problem in unlikely_last_days(family.futures, days, family.start.date):
                yield f"{name}: futures.last_trading_days: {problem}"
        yield from _unlikely_derivations(name, family)
        if name in catalog.base_members and any(index.returns == "net" for index in family.index):
            members = (
                *catalog.base_members[name].securities,
                *(m.security for m in catalog.reserves.get(name, ())),
            )
            if untaxed := sorted({member.country for member in members} - family.withholding.keys()):
                yield (
                    f"{name}: [withholding] has no rate for {', '.join(untaxed)}, so its net index "
                    "takes those dividends whole"
                )


def _unlikely_derivations(name: str, family: Family) -> Iterator[str]:
    if family.method != "derived":
        return
    for index in family.index:
        if (borrow := as_percent(index.borrow)) and borrow < LEAST_PERCENT:
            yield f"{name}: {index.id} borrows at {borrow}% a year: borrow is a percent, not a fraction"
    for symbol in sorted(family.start.prices.keys() - family.outside_parents.keys()):
        yield f"{name}: start.prices.{symbol} does nothing, since it is no index's parent"


def other_calendars(name: str, catalog: Catalog) -> Iterator[str]:
    """Where a family's saved state was calculated on other days or hours than the folder now gives."""
    if start := catalog.saved_starts.get(name):
        state, present = state_of(start), catalog.exchanges | catalog.calendars
        for each, calendar in sorted((state.exchanges | state.calendars).items()):
            if (present.get(each) or catalog.library(each)) != calendar:
                yield (
                    f"{name}: its saved state was calculated with another calendar {each} than this "
                    "folder's, which counts from now on"
                )


def _missed_auctions(name: str, catalog: Catalog, today: date) -> Iterator[str]:
    """Where the cuts go on to the end of trading, but stop before the closing auction does."""
    schedule, members = catalog.families[name].schedule, catalog.base_members.get(name)
    until = at_local(today, schedule.until, schedule.timezone)
    for mic in sorted({security.exchange for security in members.securities}) if members else ():
        calendar = catalog.exchanges[mic]
        auction = calendar.closing_auction(today)
        if auction and (times := calendar.instants(today, auction))[0] <= until < times[1]:
            yield (
                f"{name}: its last cut is before {mic}'s closing auction ends, at {auction[1]} there, so the "
                "auction's prices may reach no intraday level: make schedule.until later"
            )
