"""The reference prices that no TWAP gave, to tell whether a late settlement price changes a close."""

from datetime import date, timedelta
from decimal import Decimal

from msgspec import Struct

from streamcalc.core.groups.late_input import Late, LateLedger, dated_prices
from streamcalc.core.limits import LATE_DAYS
from streamcalc.core.model.events import Settlement


class Relied(Struct, array_like=True):
    """Its fields are a stored format."""

    used: Decimal | None  # None: a close or a roll went without
    latest: Decimal | None
    ts: int  # of the latest


class LateSettlements:
    def __init__(self, name: str, ledger: LateLedger) -> None:
        self._name, self._ledger = name, ledger
        self.relied: dict[date, dict[str, Relied]] = {}  # by contract

    def rely_on(self, contract: str, day: date, price: Decimal | None, ts: int) -> None:
        self.relied = {d: own for d, own in self.relied.items() if d >= day - timedelta(LATE_DAYS)}
        self.relied.setdefault(day, {}).setdefault(contract, Relied(price, price, ts))

    def take(self, settlement: Settlement, ts: int) -> None:
        day, contract = settlement.date, settlement.symbol
        if not (relied := self.relied.get(day, {}).get(contract)) or ts < relied.ts:
            return
        is_repeat = settlement.price == relied.latest
        relied.latest, relied.ts = settlement.price, ts
        what = dated_prices("settlement price", [contract], day)
        if settlement.price == relied.used:
            self._ledger.remove(self._name, what)
        elif not is_repeat:
            self._ledger.add(self._name, Late(what, day, what))
