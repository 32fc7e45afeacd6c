"""Events that are too rare to need columns, and the batch that carries them beside the ticks."""

from collections.abc import Container, Iterator, Mapping
from datetime import date
from fractions import Fraction
from typing import ClassVar, Literal

from msgspec import Struct
from msgspec.structs import asdict, replace

from streamcalc.core.limits import MAX_NAME
from streamcalc.core.model.action_terms import (
    Add,
    Bonus,
    Delete,
    Dividend,
    Merger,
    Rename,
    Rights,
    SpinOff,
    Split,
    Terms,
    TreasuryDividend,
    Unusable,
)
from streamcalc.core.model.currencies import SPELLINGS
from streamcalc.core.model.field_rules import Count, Day, Float, Name, Pair, Positive, Signed, Words
from streamcalc.core.model.members import Member
from streamcalc.core.model.ticks import ROW_BITS, Ticks

_MOVING_THE_PRICE = Dividend | TreasuryDividend | Split | Bonus | Rights | SpinOff | Rename


class _Event(Struct, frozen=True, tag_field="type", omit_defaults=True):
    pass


class Settlement(_Event, frozen=True, tag="settlement"):
    symbol: Name
    date: Day
    price: Positive
    replaces_twap: bool = False  # as the day's reference price, if the TWAP is in doubt


class Fixing(_Event, frozen=True, tag="fixing"):
    pair: Pair
    rate: Positive
    name: Name
    date: Day


class InterestRate(_Event, frozen=True, tag="rate"):
    name: Name
    date: Day
    value: Signed  # in percent a year


class Action(_Event, frozen=True, cache_hash=True, tag="action"):
    of: ClassVar = "action"  # as a withdrawal names it
    id: str
    symbol: str
    ex_date: date
    terms: Terms
    families: tuple[str, ...] | None = None
    distinct: bool = False  # it is no duplicate, however like another it is
    order: int | None = None  # among those of its symbol and ex-date

    def is_for(self, family: str) -> bool:
        return self.families is None or family in self.families

    def names(self, family: str) -> bool:
        """Whether the action names the family, which makes it that index owner's own decision."""
        return self.families is not None and family in self.families

    @property
    def adds(self) -> bool:
        return isinstance(self.terms, Add) or (isinstance(self.terms, Unusable) and self.terms.adds)

    @property
    def departs(self) -> bool:
        return isinstance(self.terms, (Delete, Merger))

    @property
    def new_symbol(self) -> str:
        """Empty unless it is a rename."""
        return self.terms.new_symbol if isinstance(self.terms, Rename) else ""

    @property
    def entrants(self) -> tuple[Member, ...]:
        """Those that it may bring into an index."""
        member = getattr(self.terms, term) if (term := self.terms.brings_in) else None
        return (member,) if member else ()

    def repeats(self, other: "Action", currency: str | None = None) -> bool:
        """Whether the terms are equal, however spelt: 1 for 10 is 10 for 100. `currency` is the member's."""
        return self.kind == other.kind and self._plain_terms(currency) == other._plain_terms(currency)

    def _plain_terms(self, currency: str | None) -> dict[str, object]:
        terms = asdict(self.terms)
        terms.pop("taxable", None)  # one source may know of the tax, and another not
        if terms.get("new") and terms.get("held"):
            terms["new"], terms["held"] = Fraction(terms["new"]) / Fraction(terms["held"]), 1
        if "currency" in terms:
            terms["currency"] = SPELLINGS.get(terms["currency"], terms["currency"]) or currency
        return terms

    def bears_on(self, family: str, symbols: Container[str]) -> bool:
        return self.names(family) if self.adds else self.is_for(family) and self.symbol in symbols

    @property
    def kind(self) -> str:
        return str(self.terms.__struct_config__.tag)

    @property
    def moves_price(self) -> bool:
        return isinstance(self.terms, _MOVING_THE_PRICE)

    def __str__(self) -> str:
        kind = self.kind
        return f"{'action' if kind == 'unusable' else kind} {self.id} on {self.symbol}"


class DoubtedInput(Struct, frozen=True):
    """An input of `date` that a review's weights rest on. `weight` is the part of the index at stake."""

    symbol: Name  # or a pair
    date: Day
    reason: Words
    weight: Float
    # Of an ordinary jump, which later prices may bear out:
    used: Positive | None = None
    instead: Positive | None = None


class Remembered(Struct, frozen=True):
    """What a review decided that the next one needs, such as each company's group."""

    date: Day  # the selection day, whose symbols these are
    figures: dict[Name, dict[Name, Signed]]  # by column, then symbol


class Rebalance(_Event, frozen=True, tag="rebalance"):
    of: ClassVar = "rebalance"
    id: Name
    family: Name
    date: Day
    members: tuple[Member, ...]
    as_of: Day | None = None
    reserves: tuple[Member, ...] = ()
    doubts: tuple[DoubtedInput, ...] = ()
    remembered: Remembered | None = None

    def problems(self) -> Iterator[str]:
        if self.as_of and self.as_of > self.date:
            yield f"as_of: must not be after the date, {self.date}"
        if not (any(m.shares for m in self.members) or any(m.weight for m in self.members)):
            yield "members: must have at least one with shares or a weight"
        elif any(m.shares is None for m in self.members) and any(m.weight is None for m in self.members):
            yield "members: must all have shares, or all have a weight"
        seen = set()
        for n, member in enumerate(self.members, 1):
            if member.symbol in seen:
                yield f"members[{n}].symbol: {member.symbol} is there twice"
            seen.add(member.symbol)

    @property
    def entrants(self) -> tuple[Member, ...]:
        return self.members + self.reserves

    def bears_on(self, family: str, symbols: Container[str]) -> bool:
        return family == self.family

    def __str__(self) -> str:
        return f"rebalance {self.id}"


class Withdrawal(_Event, frozen=True, tag="withdrawal"):
    of: str  # "action" or "rebalance"
    id: str


class Hold(_Event, frozen=True, tag="hold"):
    family: Name
    who: Name
    why: Words


class Resume(_Event, frozen=True, tag="resume"):
    family: Name
    who: Name
    why: Words


class Override(_Event, frozen=True, tag="override"):
    """Stands in for a symbol's price up to `until`; by default, until its exchange's next session begins."""

    symbol: Name
    price: Positive
    who: Name
    why: Words
    until: int | None = None


class Confirm(_Event, frozen=True, tag="confirm"):
    """Says that the jump of a symbol or a pair is real, or that its lack of a price is."""

    symbol: Name
    who: Name
    why: Words
    until: int | None = None


class FileSent(_Event, frozen=True, tag="file"):
    """Follows the `count` events of a file, once all are in the log. `digest` tells it from any other."""

    name: Words
    kind: Name  # such as "bhavcopy"
    digest: Name
    count: Count
    who: Name
    why: Words | None = None
    ex_dates: tuple[Day, Day] | None = None  # the earliest and the latest in a list of actions

    def spans(self, day: date) -> bool:
        return self.ex_dates is not None and self.ex_dates[0] <= day <= self.ex_dates[1]


class FeedReport(_Event, frozen=True, tag="feed_report"):
    """The feed `name` was listened to without a break, between two wall times. It comes on a heartbeat."""

    name: str
    since: int | None  # None: it has gone on from where it was left
    until: int
    lag: int = 0  # its ticks have been passed on up to this long before `until`, by their own times
    traded: tuple[str, ...] = ()  # symbols whose last trade it has given since the break
    quoted: tuple[str, ...] = ()
    ended: Literal["stopped", "complete"] | None = None


Event = (
    Settlement
    | Fixing
    | InterestRate
    | Action
    | Rebalance
    | Withdrawal
    | Hold
    | Resume
    | Override
    | Confirm
    | FileSent
    | FeedReport
)


class TimedEvent(Struct, frozen=True):
    """An event with its own time, and the time `at` which the engine is to learn of it.

    `who` and `why` stand apart from the event, so that they never make a repeat into an amendment.
    """

    ts: int
    at: int
    event: Event
    origin: str = ""
    position: int = 0
    who: str | None = None
    why: str | None = None


class Reject(Struct, frozen=True):
    origin: str
    reason: str
    event: str = ""
    family: str | None = None
    at: int = 0
    position: int = 0
    symbol: str | None = None  # or a pair, or a rate's name
    id: str | None = None

    def of(self, event: object) -> "Reject":
        """The same, with the symbol and id of an event or a JSON object, where it has them."""
        fields = event if isinstance(event, Mapping) else asdict(event) if isinstance(event, Struct) else {}
        symbol, own_id = fields.get("symbol") or fields.get("pair"), fields.get("id")
        if isinstance(event, InterestRate) or fields.get("type") == "rate":
            symbol = fields.get("name")
        return replace(self, symbol=_short(symbol), id=_short(own_id))

    def __str__(self) -> str:
        names = ", ".join(filter(None, (self.symbol, self.id and f"id {self.id}")))
        return f"{self.origin}: {self.reason}" + (f" ({names})" if names else "")


def _short(name: object) -> str | None:
    return str(name)[:MAX_NAME] if isinstance(name, str | int) else None


class Batch(Struct, frozen=True):
    """A run of records from one source, in its order. Each event and each reject has a row in `ticks` too."""

    ticks: Ticks
    events: list[TimedEvent] = []
    rejects: list[Reject] = []


def origin(source: str, position: int) -> str:
    """`source` ends with the word for a place in it, such as "line" or "offset"."""
    record, row = divmod(position, 1 << ROW_BITS)
    return f"{source} {record}, row {row}" if row else f"{source} {record}"
