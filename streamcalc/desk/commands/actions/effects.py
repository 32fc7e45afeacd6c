"""How an index differs with an action from what it would be without."""

from collections.abc import Collection, Iterator
from decimal import Decimal

from msgspec import Struct

from streamcalc.core.exact import trusted
from streamcalc.core.groups.compositions import Composition
from streamcalc.desk.commands.actions.trial import Standing

_FIELDS = {"price": "price", "shares": "shares", "free_float": "free float", "cap_factor": "cap factor"}
_FIGURES = 12  # significant


class Effect(Struct, frozen=True):
    """None is a member that is not in the index, or a level that is not published."""

    index: str
    what: str
    without: Decimal | None
    with_it: Decimal | None


def effects(without: Standing, with_it: Standing, named: Collection[str]) -> Iterator[Effect]:
    """`named` are the action's own symbols. Other members are listed only if they come or go."""
    for old, new in zip(without.compositions, with_it.compositions, strict=True):
        index = new.index.id
        for what, before, after in _figures(old, new, named):
            if before is None or after is None or trusted(before) != trusted(after):
                yield Effect(index, what, _short(before), _short(after))
        levels = (None if each.fault else each.levels[index] for each in (without, with_it))
        yield Effect(index, "level", *levels)


def _figures(
    old: Composition, new: Composition, named: Collection[str]
) -> Iterator[tuple[str, Decimal | None, Decimal | None]]:
    before, after = ({each.security.symbol: each for each in side.constituents} for side in (old, new))
    factors = []
    for symbol in before | after:
        was, now = before.get(symbol), after.get(symbol)
        if was and now and symbol not in named:
            factors += [now.shares / was.shares] if was.shares else []
            continue
        for field in _FIELDS if was and now else ("price", "shares"):
            yield f"{symbol} {_FIELDS[field]}", getattr(was, field, None), getattr(now, field, None)
    if factors:
        yield "others' shares, as a factor", Decimal(1), max(factors, key=lambda factor: abs(factor - 1))
    yield "divisor", old.divisor, new.divisor
    yield "dividend points", old.cash_points, new.cash_points


def _short(number: Decimal | None) -> Decimal | None:
    return (
        None if number is None else Decimal(f"{number:.{max(_FIGURES, number.adjusted() + 1)}g}").normalize()
    )
