"""Finds which of a review's doubtful inputs decide its basket, by holding it again without them."""

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from datetime import date
from typing import Any, Literal

from msgspec import Struct
from msgspec.structs import replace

from streamcalc.core.errors import InputError
from streamcalc.core.exact import as_decimal
from streamcalc.core.model.currencies import in_major
from streamcalc.core.model.definitions import Family
from streamcalc.core.model.events import DoubtedInput
from streamcalc.core.model.members import Member
from streamcalc.review.candidates import Candidate
from streamcalc.review.decisions import Decisions, listed
from streamcalc.review.outcome import Outcome, decide
from streamcalc.review.repricing import Repricing
from streamcalc.review.rules import Rules, Selection

_A_DAYS_MOVE = 1.05
_TRIED_ALONE = 24  # more suspects than this are first narrowed down, since each costs a whole review


class Correction(Struct, frozen=True):
    """Factors on one column, and whose it is on each day: a symbol's, or for `usd_rate` a currency's."""

    column: Literal["price", "shares", "usd_rate"]
    selected_as: str
    weighted_as: str
    on_selection: float = 1
    on_weighting: float = 1

    def further(self, by: float) -> "Correction":
        selection, weighting = (f * by ** ((f > 1) - (f < 1)) for f in (self.on_selection, self.on_weighting))
        return replace(self, on_selection=selection, on_weighting=weighting)


class Suspect(Struct, frozen=True):
    """An input in doubt. `corrections` are the ways in which it may be wrong, and any one may be true."""

    name: str  # a symbol of the weighting day, or a pair
    day: date
    text: str
    corrections: tuple[Correction, ...]
    stands: bool = True  # whether the basket's closes are in doubt for it, if it decides anything
    on_trial: tuple[float, float] | None = None  # an ordinary jump, to and from, that no price has tested yet


class Effect(Struct, frozen=True):
    """How a basket differs from another. `weight` is the part of it that would have to be traded."""

    weight: float
    let_in: list[str] = []
    kept_out: list[str] = []

    def __str__(self) -> str:
        changes = (("lets in", self.let_in), ("keeps out", self.kept_out))
        parts = [f"{words} {listed(symbols)}" for words, symbols in changes if symbols]
        return " and ".join([*parts, f"moves {self.weight:.2%} of the weight"])


class Finding(Struct, frozen=True):
    suspect: Suspect
    effect: Effect
    others: int = 0  # how many more have that effect together with it

    @property
    def warning(self) -> str:
        beside = f", with {self.others} more in doubt," if self.others else ""
        return f"on {self.suspect.day}, {self.suspect.text}; if that is wrong, it{beside} {self.effect}"


def doubts_of(findings: Iterable[Finding]) -> tuple[DoubtedInput, ...]:
    """For the rebalance event, which makes the calculator doubt the basket's closes."""
    doubts = []
    for suspect, weight in ((each.suspect, min(round(each.effect.weight, 6), 1)) for each in findings):
        if suspect.stands and weight:
            prices = (as_decimal(float(f"{each:.10g}")) for each in suspect.on_trial or ())
            doubts.append(DoubtedInput(suspect.name, suspect.day, suspect.text, as_decimal(weight), *prices))
    return tuple(doubts)


class Retrial(Struct, frozen=True):
    """A review that has been held, and the means to hold it again."""

    family: Family
    rules: Rules[Any]
    day: date
    to_weighting_day: Repricing
    gone: Mapping[str, str]
    outcome: Outcome

    def findings(self, suspects: Sequence[Suspect]) -> list[Finding]:
        """Those that change who is selected, or move a material part of the weight: alone, or together."""
        if not suspects or not self.family.checks.material:
            return []
        kinds = ([each for each in suspects if each.stands is stands] for stands in (True, False))
        return [
            finding
            for kind in kinds
            for finding in (self._among_many(kind) if len(kind) > _TRIED_ALONE else self._among_few(kind))
        ]

    def _among_few(self, suspects: Sequence[Suspect]) -> list[Finding]:
        found = list(filter(None, map(self._alone, suspects)))
        rest = [each for each in suspects if not any(each is other.suspect for other in found)]
        return found + (self._together(rest) if len(rest) > 1 else [])

    def _among_many(self, suspects: Sequence[Suspect]) -> list[Finding]:
        concerned = {member.symbol for member in self.outcome.members}
        for corrections in _combinations(suspects):
            if effect := self._effect(corrections):
                concerned.update(effect.kept_out)
        near = [
            each for each in suspects if each.name in concerned or each.corrections[0].column == "usd_rate"
        ]
        found = self._among_few(near) if len(near) <= _TRIED_ALONE else self._together(near)
        return found or self._together(suspects)

    def _alone(self, suspect: Suspect) -> Finding | None:
        effect = self._joint_effect([suspect])
        return Finding(suspect, effect) if effect else None

    def _together(self, suspects: Sequence[Suspect]) -> list[Finding]:
        """One that the effect can do without is not named."""
        if not (effect := self._joint_effect(suspects)):
            return []
        for each in suspects if len(suspects) <= _TRIED_ALONE else ():
            others = [other for other in suspects if other is not each]
            if (left := self._joint_effect(others)) and left.weight > effect.weight * 0.99:
                suspects = others
        return [Finding(each, effect, len(suspects) - 1) for each in suspects]

    def _joint_effect(self, suspects: Sequence[Suspect]) -> Effect | None:
        """The true number is not known, and may lie a day's move beyond the last sound one."""
        for beyond in (1, _A_DAYS_MOVE):
            tried = ([each.further(beyond) for each in own] for own in _combinations(suspects))
            if effect := max(filter(None, map(self._effect, tried)), key=_weight, default=None):
                return effect
        return None

    def _effect(self, corrections: Sequence[Correction]) -> Effect | None:
        """None if it is not material. Both baskets are valued at the corrected prices."""
        selecting = _Factors((each.column, each.selected_as, each.on_selection) for each in corrections)
        weighting = _Factors((each.column, each.weighted_as, each.on_weighting) for each in corrections)
        given = {stock.symbol: stock for stock in self.outcome.universe}

        def move(selection: Selection, decisions: Decisions) -> Selection:
            moved = self.to_weighting_day(_with_each(selection, lambda s: given[s.symbol]), decisions)
            return _with_each(moved, weighting.corrected)

        try:
            universe = list(map(selecting.corrected, given.values()))
            other = decide(self.family, self.rules, universe, self.day, move, self.gone)
        except InputError:
            return Effect(1)  # no basket at all could have been made
        worth = {m.symbol: float(m.weight or 0) * weighting.on_value(m) for m in self.outcome.members}
        total, due = sum(worth.values()), {m.symbol: float(m.weight or 0) for m in other.members}
        weight = sum(max(weight - worth.get(symbol, 0) / total, 0) for symbol, weight in due.items())
        effect = Effect(weight, sorted(worth.keys() - due), sorted(due.keys() - worth))
        return effect if weight >= self.family.checks.material or effect.let_in or effect.kept_out else None


class _Factors:
    def __init__(self, factors: Iterable[tuple[str, str, float]]) -> None:
        self._by_owner: dict[str, dict[str, float]] = {}
        self._by_currency: dict[str, float] = {}
        for column, owner, factor in factors:
            if factor != 1 and column == "usd_rate":
                self._by_currency[owner] = self._by_currency.get(owner, 1) * factor
            elif factor != 1:
                own = self._by_owner.setdefault(owner, {})
                own[column] = own.get(column, 1) * factor

    def corrected(self, stock: Candidate) -> Candidate:
        factors = self._by_owner.get(stock.symbol, {})
        if rate := self._by_currency.get(in_major(stock.currency or "USD")[0]):
            factors = factors | {"usd_rate": rate}
        if not factors:
            return stock
        cells = ((column, getattr(stock, column), factor) for column, factor in factors.items())
        return replace(stock, **{column: cell and cell * as_decimal(f) for column, cell, f in cells})

    def on_value(self, member: Member) -> float:
        """Of one share, in USD."""
        price = self._by_owner.get(member.symbol, {}).get("price", 1)
        return price / self._by_currency.get(in_major(member.currency or "USD")[0], 1)


def _weight(effect: Effect) -> float:
    return effect.weight


def _combinations(suspects: Sequence[Suspect]) -> Iterator[list[Correction]]:
    """All of them corrected in their first way, and then in their second."""
    for n in range(max((len(each.corrections) for each in suspects), default=0)):
        yield [each.corrections[min(n, len(each.corrections) - 1)] for each in suspects]


def _with_each(selection: Selection, change: Callable[[Candidate], Candidate]) -> Selection:
    members, reserves = (list(map(change, each)) for each in (selection.members, selection.reserves))
    return replace(selection, members=members, reserves=reserves)
