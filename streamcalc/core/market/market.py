"""All that the market has said, in one place."""

from collections.abc import Mapping

from msgspec import Struct

from streamcalc.core.actions.announcements import Announcements
from streamcalc.core.market.fx_rates import Fixings
from streamcalc.core.market.last_prices import LastPrices
from streamcalc.core.market.sessions import ExchangeCalendars
from streamcalc.core.model.calendars import Calendar, distinct_calendars


class Market(Struct, frozen=True):
    calendars: Mapping[str, Calendar]
    exchanges: ExchangeCalendars
    prices: LastPrices
    fixings: Fixings
    announcements: Announcements

    @property
    def calendars_in_use(self) -> list[Calendar]:
        return distinct_calendars(self.calendars.values(), self.exchanges.values())
