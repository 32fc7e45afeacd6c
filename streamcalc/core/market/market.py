"""All that the market has said, in one place."""

from collections.abc import Mapping
from datetime import date

from msgspec import Struct

from streamcalc.core.actions.announcements import Announcements
from streamcalc.core.market.fx_rates import Fixings, Rate, Rates
from streamcalc.core.market.interest_rates import InterestRates
from streamcalc.core.market.last_prices import LastPrices
from streamcalc.core.market.lost_input import Feeds
from streamcalc.core.market.sessions import ExchangeCalendars
from streamcalc.core.model.calendars import Calendar, distinct_calendars
from streamcalc.core.model.definitions import Family, Start
from streamcalc.core.model.editions import EDITIONS, LATEST, MarketSwitches
from streamcalc.core.model.reviews.timetables import ReviewTimetable


class Launch(Struct, frozen=True):
    """Of a family that began from a saved close of its own. Its fields are a stored format."""

    since: int  # input stamped up to this time was in that state
    saved_at: int
    start: Start  # from which its calculation first began


class Market(Struct, frozen=True):
    calendars: Mapping[str, Calendar]
    exchanges: ExchangeCalendars
    prices: LastPrices
    fixings: Fixings
    interest_rates: InterestRates
    announcements: Announcements
    switches: MarketSwitches
    feeds: Feeds
    reviews: Mapping[str, ReviewTimetable] = {}  # by family
    launch: Launch | None = None  # if it is one family's own
    files_sent: dict[str, int] = {}  # when the last of each kind was

    def latest_rate(self, pair: str, fixing: str | None, day: date) -> Rate | None:
        """The day's fixing of that name, if it has come; else spot, whatever the jump filter made of it."""
        fixed = self.fixings.tables(fixing, day)[:1] if fixing else ()
        return Rates((*fixed, self.prices.rates)).find(pair[:3], pair[3:])

    @property
    def calendars_in_use(self) -> list[Calendar]:
        return distinct_calendars(self.calendars.values(), self.exchanges.values())


MAIN = EDITIONS[LATEST].market


class Markets(dict[MarketSwitches | str, Market]):
    """One market for each way of keeping input, so that no family's edition bears on another family.

    As a rule there is only the `MAIN` one. That is always there, even with no family, since rejects come from
    it. Each has its own prices and announcements, and they share the rest.

    A family that was launched from a saved close has one under its own name, with its own fixings and
    interest rates too.
    """

    def of(self, name: str, family: Family) -> Market:
        return self.get(name) or self[family.checks.switches.market]
