"""The stored state of a futures group. Its fields, and those of their types, are a stored format."""

from datetime import date

from msgspec import Struct

from streamcalc.core.futures.chain import Chain
from streamcalc.core.futures.contract_prices import ContractState
from streamcalc.core.futures.late_settlements import Relied
from streamcalc.core.futures.references import ReferenceState
from streamcalc.core.groups.publication import Published
from streamcalc.core.ordering.timetable import SavedTimetable


class SavedContracts(Struct, frozen=True, omit_defaults=True):
    published: Published
    chain: Chain
    prices: ContractState
    references: ReferenceState | None = None
    relied: dict[date, dict[str, Relied]] = {}


class SavedFutures(Struct, frozen=True, tag="futures", rename={"timetable": "clockwork"}):
    timetable: SavedTimetable
    families: dict[str, SavedContracts]

    def for_another_run(self) -> "SavedFutures":
        return self

    def symbols(self) -> set[str]:
        return set()
