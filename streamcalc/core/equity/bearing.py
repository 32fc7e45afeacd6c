"""Which of a group's families an announcement bears on. Most of a whole market's actions bear on none."""

from streamcalc.core.actions.announcements import Announced, key_of
from streamcalc.core.equity.valuation.group_baskets import GroupBaskets
from streamcalc.core.market.market import Market
from streamcalc.core.model.action_terms import DividendCorrection
from streamcalc.core.model.events import Action, Rebalance, Withdrawal
from streamcalc.core.ordering.timetable import Timetable


class Bearing:
    def __init__(self, baskets: GroupBaskets, market: Market, timetable: Timetable) -> None:
        self._baskets, self._market, self._timetable = baskets, market, timetable
        self._listing: dict[str, list[str]] = {}
        self._members: object = None  # that `_listing` was made from

    def of(self, event: Announced) -> set[str]:
        """Those that hold its symbol, have it in reserve or are to take it in."""
        families = self._baskets.families
        if isinstance(event, Rebalance):
            return {event.family} & families.keys()
        if event.ex_date <= self._timetable.start:
            return set()
        if event.adds:
            return families.keys() & (event.families or ())
        names = self._having(event.symbol)
        for each in self._market.announcements.as_applied(event):
            if each.symbol != event.symbol:
                names |= self._having(each.symbol)
        if isinstance(event.terms, DividendCorrection):  # the payer may have left since
            key = key_of(Withdrawal("action", event.terms.corrects))
            names.update(name for name, family in families.items() if key in family.state.done)
        return names if event.families is None else names.intersection(event.families)

    def _having(self, symbol: str, seen: tuple[str, ...] = ()) -> set[str]:
        names, families = set(self._listed().get(symbol, ())), self._baskets.families
        for event in self._market.announcements.bringing_in(symbol, self._timetable.last_day):
            if not isinstance(event, Action) or event.adds:
                found = self.of(event)
            elif event.symbol not in (symbol, *seen):  # a rename, or a child or acquirer that follows it in
                found = set(filter(event.is_for, self._having(event.symbol, (symbol, *seen))))
            else:
                continue
            names.update(name for name in found if key_of(event) not in families[name].state.done)
        return names

    def _listed(self) -> dict[str, list[str]]:
        """The families of each member and reserve, by symbol."""
        if self._members is not self._baskets.by_symbol:  # which is made anew when members come or go
            self._listing, self._members = {}, self._baskets.by_symbol
            for name, family in self._baskets.families.items():
                for symbol in family.symbols().union(member.symbol for member in family.state.reserves):
                    self._listing.setdefault(symbol, []).append(name)
        return self._listing
