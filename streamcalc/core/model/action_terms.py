"""The terms of each corporate action. They read "`new` shares for every `held`"."""

from collections.abc import Iterator
from decimal import Decimal
from typing import ClassVar, Literal, get_args

from msgspec import Struct

from streamcalc.core.exact import ZERO
from streamcalc.core.model.field_rules import (
    Currency,
    Float,
    Fraction,
    Name,
    NonNegative,
    Positive,
    Signed,
    Words,
)
from streamcalc.core.model.members import Member

Treatment = Literal["parent_only", "add", "add_then_remove"]


class _Terms(Struct, frozen=True, tag_field="action", omit_defaults=True):
    brings_in: ClassVar[str] = ""  # the term that may hold an entrant


class Dividend(_Terms, frozen=True, tag="dividend"):
    amount: NonNegative
    currency: Currency | None = None
    franked: Fraction = ZERO


class SpecialDividend(Dividend, frozen=True, tag="special_dividend"):
    pass


class DividendCorrection(_Terms, frozen=True, tag="dividend_correction"):
    amount: Signed
    corrects: Name


class Split(_Terms, frozen=True, tag="split"):
    new: Positive
    held: Positive

    @property
    def ratio(self) -> Decimal:
        """The factor on a holding."""
        return self.new / self.held


class Bonus(_Terms, frozen=True, tag="bonus"):
    new: Positive
    held: Positive
    dividend_disadvantage: NonNegative = ZERO
    taxable: Fraction = ZERO  # the part of the new shares that bears withholding

    @property
    def ratio(self) -> Decimal:
        return (self.new + self.held) / self.held


class Rights(_Terms, frozen=True, tag="rights"):
    new: Positive
    held: Positive
    price: NonNegative | None = None
    dividend_disadvantage: NonNegative = ZERO


class TreasuryDividend(_Terms, frozen=True, tag="treasury_dividend"):
    new: Positive
    held: Positive
    special: bool = False


class SpinOff(_Terms, frozen=True, tag="spin_off"):
    brings_in: ClassVar[str] = "child"
    new: Positive
    held: Positive
    child: Member
    price: NonNegative | None = None
    treatment: Treatment | None = None
    replaces: Name | None = None
    taxable: Fraction = ZERO  # the part of the child's shares that bears withholding


class Merger(_Terms, frozen=True, tag="merger"):
    brings_in: ClassVar[str] = "joins"
    acquirer: Name
    new: Positive | None = None
    held: Positive | None = None
    cash: NonNegative | None = None
    joins: Member | None = None

    @property
    def ratio(self) -> Decimal | None:
        """The acquirer's shares for one of the target's."""
        return self.new / self.held if self.new and self.held else None

    def problems(self) -> Iterator[str]:
        if (self.new is None) != (self.held is None):
            yield "new, held: stock terms need both"
        if self.joins and self.joins.symbol != self.acquirer:
            yield f"joins.symbol: must be the acquirer, {self.acquirer}"
        if self.joins and self.new is None and not self.joins.shares:
            yield "joins.shares: is needed where there are no stock terms"


class Delete(_Terms, frozen=True, tag="delete"):
    price: NonNegative | None = None
    reason: Words | None = None


class ShareChange(_Terms, frozen=True, tag="share_change"):
    shares: Positive | None = None
    free_float: Float | None = None
    reason: Words | None = None  # "merger" is applied at once, whatever its size (MVIS 5.1)

    def problems(self) -> Iterator[str]:
        if self.shares is None and self.free_float is None:
            yield "shares, free_float: give one or both"


class Rename(_Terms, frozen=True, tag="rename"):
    new_symbol: Name


class Add(_Terms, frozen=True, tag="add"):
    brings_in: ClassVar[str] = "member"
    member: Member

    def problems(self) -> Iterator[str]:
        if not (self.member.shares or self.member.weight):
            yield "member: needs shares or a weight"


class Unusable(_Terms, frozen=True, tag="unusable"):
    """An unknown action, or impossible terms. It holds each family that has the symbol."""

    problem: str
    adds: bool = False  # then it holds the families that it names


KnownTerms = (
    Dividend
    | SpecialDividend
    | DividendCorrection
    | Split
    | Bonus
    | Rights
    | TreasuryDividend
    | SpinOff
    | Merger
    | Delete
    | ShareChange
    | Rename
    | Add
)
Terms = KnownTerms | Unusable
TERMS: dict[str, type[KnownTerms]] = {kind.__struct_config__.tag: kind for kind in get_args(KnownTerms)}
