"""The columns that custom rules name."""

from collections.abc import Callable, Iterator
from decimal import Decimal
from operator import attrgetter
from typing import Any

from msgspec import Struct

from streamcalc.formats.tables.typed_words import keyword
from streamcalc.review.candidates import Candidate

# Every universe has these, or they are worked out from it. A back-test brings them up to date.
_OWN: dict[str, type] = {
    **dict.fromkeys(("symbol", "company", "exchange", "currency", "country"), str),
    **dict.fromkeys(("price", "usd_rate", "shares", "free_float", "market_cap", "float_cap"), Decimal),
    "member": bool,
}
_MADE_OF = {"market_cap": ("shares",), "float_cap": ("shares", "free_float")}
_HOLDS = {str: "text", Decimal: "numbers", bool: "true or false"}


class Column(Struct, frozen=True):
    """A column, and what a rule takes its cells to be: Decimal, bool or str."""

    name: str
    kind: type

    @classmethod
    def named(cls, written: str, kind: type | None = None) -> "Column":
        """Without a `kind`, any will do."""
        name = keyword(written)
        return cls(name, kind or _OWN.get(name, str))

    @property
    def is_extra(self) -> bool:
        return self.name not in _OWN

    @property
    def sources(self) -> tuple[str, ...]:
        """The usual columns that give it, in the security's own currency."""
        return () if self.is_extra else _MADE_OF.get(self.name, (self.name,))

    @property
    def is_in_usd(self) -> bool:
        return self.name in _MADE_OF

    def problems_for(self, key: str) -> Iterator[str]:
        if (held := _OWN.get(self.name, self.kind)) is not self.kind:
            yield f"{key}: needs {_HOLDS[self.kind]}, but the column {self.name} holds {_HOLDS[held]}"

    def reader(self) -> Callable[[Candidate], Any]:
        if self.name == "member":
            return lambda stock: bool(stock.member)
        key = self.name, self.kind
        return (lambda stock: stock.extras[key][stock.place]) if self.is_extra else attrgetter(self.name)
