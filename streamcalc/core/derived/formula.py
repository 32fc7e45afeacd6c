"""What a kind of derived index is: a formula that, on any one day, is linear in its inputs.

Once a day a kind reduces each index to a `Form`, in Decimal. Every cut of that day only evaluates the form.
"""

from collections.abc import Callable, Iterable, Mapping
from datetime import date
from decimal import Decimal

from msgspec import Struct

from streamcalc.core.exact import ZERO, rounded
from streamcalc.core.groups.compositions import DividendInPoints
from streamcalc.core.market.fx_rates import Route
from streamcalc.core.model.calendars import TradingDays
from streamcalc.core.model.definitions import Index
from streamcalc.core.model.records import Points, Source

CARRIED_PLACES = 20

Dividends = Callable[[str, date, date], Iterable[DividendInPoints]]  # of a parent: after a day, up to another


class Base(Struct, frozen=True, omit_defaults=True):
    """What an index's level is chained from: as a rule its last close. Its fields are a stored format."""

    day: date
    level: Decimal
    parents: tuple[Decimal, ...] = ()  # in the order of `Index.parents`; empty until the first day opens
    own: dict[str, tuple[Decimal, ...]] | None = None  # whatever else its kind carries


class Terms(Struct, frozen=True):
    """All that a formula may read, for one index on one day."""

    index: Index
    base: Base
    day: date
    days: TradingDays  # the family's calculation days
    rate: Callable[[str, date], Decimal]  # in percent, by name and latest date; raises CannotCalculate
    dividends: Dividends


class Leg(Struct, frozen=True):
    """A forward that has some part of its period `left`. As an input it is 1 / G."""

    fixing: str
    forward: str
    route: Route  # from the index's currency
    left: Decimal

    @property
    def name(self) -> str:
        return f"{' '.join(self.route)} {self.fixing} {self.forward} {self.left}"


class Form(Struct, frozen=True):
    """The level is `constant` plus each input times its weight. An input is known by its parent's name."""

    constant: Decimal
    weights: dict[str, Decimal]
    text: str = ""  # the formula, as the manual writes it
    numbers: dict[str, Decimal] = {}  # of the letters in `text`, other than the inputs
    legs: dict[str, Leg] = {}  # the inputs that are no parents
    apart: tuple[Points, ...] = ()  # parts of the constant that an attribution names by themselves

    def total(self, inputs: Mapping[str, Decimal]) -> Decimal:
        return sum((weight * inputs[name] for name, weight in self.weights.items()), self.constant)

    def level(self, inputs: Mapping[str, Decimal]) -> Decimal:
        """As it is carried. None is below 0."""
        return rounded(max(self.total(inputs), ZERO), CARRIED_PLACES)


def from_the_close(terms: Terms, level: Decimal, inputs: Mapping[str, Decimal]) -> Base:
    return Base(terms.day, level, tuple(inputs[name] for name in terms.index.parents))


class Formula(Struct, frozen=True):
    """One row of the table of kinds."""

    form: Callable[[Terms], Form]  # may raise CannotCalculate, which holds the family
    # The next day's base, given the close and its inputs. It may be the old one, if that is not yet reset.
    carried: Callable[[Terms, Decimal, Mapping[str, Decimal]], Base] = from_the_close
    # Whether a base that doubted closes have reached will part from the clean one, though their levels agree.
    will_stray: Callable[[Base, Base], bool] | None = None
    stays_at_zero: bool = True
    # An attribution's row for what its parents' moves do not explain. With no symbol, it is the parent's.
    rest: tuple[str, Source] = "(interest)", "price"
    reads_levels: bool = True  # if not, a parent's doubted close builds no error into it
    needs_close: Callable[[Terms], bool] | None = None  # whether to miss today's builds an error into it
