"""The stored state of a derived group. Its fields, and those of their types, are a stored format."""

from datetime import date

from msgspec import Struct, field
from msgspec.structs import replace

from streamcalc.core.derived.chains import Chain
from streamcalc.core.derived.late_input import Used
from streamcalc.core.derived.our_parents import SavedLevel
from streamcalc.core.derived.outside_parents import SavedPrice
from streamcalc.core.derived.resetting.forward_rates import SavedRates
from streamcalc.core.derived.resetting.members import SavedMembers
from streamcalc.core.groups.publication import Published
from streamcalc.core.ordering.timetable import SavedTimetable


class SavedChains(Struct, frozen=True, omit_defaults=True):
    published: Published
    chains: list[Chain]
    parents: dict[str, list[SavedLevel]] = {}
    prices: dict[str, SavedPrice] = {}  # of outside parents
    used: tuple[Used, ...] = ()


class SavedDerived(Struct, frozen=True, tag="derived"):
    timetable: SavedTimetable
    families: dict[str, SavedChains]
    has_opened: bool
    waiting: date | None  # a day whose close waits for a parent's
    members: SavedMembers = field(default_factory=SavedMembers)
    rates: dict[str, SavedRates] = {}  # of hedges, by the name of the fixing

    def for_another_run(self) -> "SavedDerived":
        families = {name: replace(own, used=own.used[-1:]) for name, own in self.families.items()}
        return replace(self, families=families)

    def symbols(self) -> set[str]:
        return {symbol for own in self.families.values() for symbol in own.prices}
