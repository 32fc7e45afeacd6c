"""What can be wrong with a reference price, and how much of that stays in the level for good.

A close is multiplied by a day's reference price, and the next is divided by the same. So a wrong one cancels,
unless the contract's weight has changed in between.
"""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from datetime import date
from decimal import Decimal

from msgspec import Struct

from streamcalc.core.exact import ZERO
from streamcalc.core.groups.built_in_errors import BuiltInError, BuiltInErrors, Trial
from streamcalc.core.model.records import DoubtCause

Weights = Mapping[str, Decimal]


class ReferenceDoubt(Struct, frozen=True, omit_defaults=True):
    """Its fields are a stored format."""

    cause: DoubtCause
    contract: str
    text: str
    ratio: float = 0  # the price used over the likely one; 0 if nobody can tell
    part: float = 1  # then, how much of the price is in doubt
    trial: Trial | None = None  # of a jump that later prices may bear out


class LastClose(Struct, omit_defaults=True):
    """What the next open needs to know of a close. Its fields are a stored format."""

    at: int
    weights: dict[str, Decimal]
    doubts: list[ReferenceDoubt] = []
    earlier: dict[str, Decimal] = {}  # the reference prices of the close before it
    rounding: list[float] = []  # each index's published close over its exact one
    opened_with: dict[str, Decimal] = {}  # the weights of the last open since


def built_in_by(
    close: LastClose, day: date, weights: Weights, change: str, ledger: BuiltInErrors, prices: Weights | None
) -> Iterator[BuiltInError]:
    """The errors that stay, if the chain goes on from the `close` of `day` with new `weights`.

    `prices` are that day's reference prices, if it is those that are weighted.
    """

    def error(doubt: ReferenceDoubt, sizes: Iterable[float]) -> BuiltInError:
        return BuiltInError(
            name=doubt.contract,
            what=doubt.text,
            change=change,
            day=day,
            since=close.at,
            sizes=tuple(sizes),
            is_weight=not doubt.ratio,
            trial=doubt.trial,
        )

    standing = [doubt for doubt in close.doubts if not ledger.is_confirmed([doubt.contract], close.at)]
    for doubt in standing:
        if not doubt.ratio:
            moved = abs(weights.get(doubt.contract, ZERO) - close.weights.get(doubt.contract, ZERO))
            yield error(doubt, [float(moved) * doubt.part] * len(close.rounding))
    known = [doubt for doubt in standing if doubt.ratio]
    together = _left_by(known, close, weights, prices)
    if known and any(map(ledger.is_material, together)):
        alone = [_left_by([doubt], close, weights, prices) for doubt in known]
        is_any_enough = any(ledger.is_material(max(sizes)) for sizes in alone)
        yield from (error(d, own if is_any_enough else together) for d, own in zip(known, alone, strict=True))


def _left_by(
    doubts: Sequence[ReferenceDoubt], close: LastClose, weights: Weights, prices: Weights | None
) -> list[float]:
    """By what part each index stays out, if the doubted prices were wrong."""
    ratios: dict[str, float] = {}
    for doubt in doubts:
        ratios[doubt.contract] = ratios.get(doubt.contract, 1) * doubt.ratio
    if prices:
        put_in, taken_out = 1 / _deflated(close.weights, prices, ratios), _deflated(weights, prices, ratios)
    else:
        put_in = sum(float(weight) * ratios.get(c, 1) for c, weight in close.weights.items())
        taken_out = sum(float(weight) / ratios.get(c, 1) for c, weight in weights.items())
    # A close that was far too small has lost digits, and they do not come back.
    return [abs(put_in * taken_out * (each if put_in < 0.5 else 1) - 1) for each in close.rounding]


def _deflated(weights: Weights, prices: Weights, ratios: Mapping[str, float]) -> float:
    """The weighted sum of the likely prices, over that of the prices that were used."""
    used = {c: float(weight * prices[c]) for c, weight in weights.items() if weight and c in prices}
    return sum(worth / ratios.get(c, 1) for c, worth in used.items()) / sum(used.values()) if used else 1
