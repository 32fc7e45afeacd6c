"""Notices closes that were adjusted for a split or a bonus, which the actions would then apply again."""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence
from datetime import date
from math import log, prod
from typing import NamedTuple

import numpy as np

from streamcalc.core.exact import Floats, Ints
from streamcalc.core.instants import DAY, day_start
from streamcalc.core.market.jump_filter import figure
from streamcalc.core.model.action_terms import Bonus, Split
from streamcalc.core.model.events import Action, Confirm, TimedEvent, Withdrawal

_AROUND = 60  # closes on each side of an ex-date
_CALMEST, _USUAL = 0.01, 0.015  # standard deviations of a day's move
_ODDS = 6  # as a logarithm: a true price must have moved 3.5 standard deviations or more to reach them
_STEPS = (0.05, 0.01)  # of prices
_ENOUGH = 8  # distinct prices, to show their step
_SAME = 0.002
_CONFIRM_WITHIN = 7 * DAY  # of an ex-date


class Adjusted(NamedTuple):
    action: Action
    first: date  # of its closes
    sign: str

    def __str__(self) -> str:
        return (
            f"the closes of {self.action.symbol} look adjusted for its {self.action.kind} of"
            f" {self.action.ex_date}, which the actions apply too: {self.sign}"
        )


def issues_among(events: Iterable[TimedEvent]) -> dict[str, list[tuple[Action, float]]]:
    """By symbol: each ex-date's splits and bonuses, in order, as one of them and their factor on a holding.

    One with a `confirm` near its ex-date is left out, since that says that the closes are true.
    """
    actions: dict[str, Action] = {}
    confirms: dict[str, list[int]] = defaultdict(list)
    for timed in sorted(events, key=lambda timed: timed.ts):
        match event := timed.event:
            case Action():
                actions[event.id] = event
            case Withdrawal(of="action"):
                actions.pop(event.id, None)
            case Confirm():
                confirms[event.symbol].append(timed.ts)
    by_day: dict[tuple[date, str], dict[str, tuple[Action, float]]] = defaultdict(dict)
    for action in actions.values():
        if isinstance(action.terms, Split | Bonus):
            ex = day_start(action.ex_date, "UTC")
            if all(abs(ts - ex) > _CONFIRM_WITHIN for ts in confirms[action.symbol]):
                by_day[action.ex_date, action.symbol][action.kind] = action, float(action.terms.ratio)
    found = defaultdict(list)
    for (_, symbol), own in sorted(by_day.items()):
        issues, ratios = zip(*own.values(), strict=True)
        if abs(log(ratio := prod(ratios))) > 2 * _SAME:
            found[symbol].append((issues[0], ratio))
    return found


def adjusted(
    issues: Sequence[tuple[Action, float]], days: Ints, closes: Floats, listed: Mapping[date, float]
) -> Iterator[Adjusted]:
    """Of one symbol, whose closes are in order of date. `listed` are its prices from other sources."""
    for n, (action, ratio) in enumerate(issues):
        if not (at := int(days.searchsorted(action.ex_date.toordinal()))):
            continue
        since = issues[n - 1][0].ex_date if n else date.min
        own = {day: price for day, price in listed.items() if since <= day < action.ex_date}
        factors = np.cumprod([each for _, each in issues[n:]], dtype=np.float64)
        if sign := _against_lists(days, closes, own, factors) or _across(days, closes, at, ratio):
            yield Adjusted(action, date.fromordinal(days[0]), sign)


def _against_lists(days: Ints, closes: Floats, listed: Mapping[date, float], factors: Floats) -> str | None:
    for day, price in listed.items():
        for close in closes[days == day.toordinal()].tolist():
            if (abs(close * factors / price - 1) < _SAME).any():
                return f"it closes at {figure(close)} on {day}, where it is listed at {figure(price)}"
    return None


def _across(days: Ints, closes: Floats, at: int, ratio: float) -> str | None:
    """By the move over the ex-date, and by whether the earlier closes are whole steps of price."""
    if at == len(days):
        return None
    before, after = closes[max(at - _AROUND, 0) : at], closes[at : at + _AROUND]
    moves = np.abs(np.concatenate([np.diff(np.log(before)), np.diff(np.log(after))]))
    spread = max(1.5 * float(np.median(moves)), _CALMEST) if len(moves) >= 5 else _USUAL
    spread *= max(1, int(np.busday_count(date.fromordinal(days[at - 1]), date.fromordinal(days[at])))) ** 0.5
    move, drop = log(after[0] / before[-1]), log(ratio)
    odds = ((move + drop) ** 2 - move**2) / (2 * spread**2)
    if len(distinct := np.unique(before)) >= _ENOUGH:
        rounding = 0.005 * ratio if _on_steps(distinct, 0.01) == 1 else 0
        for step in (step for step in _STEPS if _on_steps(after, step) == 1 and rounding < step / 4):
            as_given, undone = _on_steps(distinct, step), _on_steps(distinct * ratio, step, rounding)
            if as_given < 0.5 and undone == 1 and odds > -_ODDS:
                return f"the earlier ones are whole steps of {step} only once multiplied by {figure(ratio)}"
            if as_given == 1 and undone < 0.5 and step > 0.01:
                return None
    if odds > _ODDS and abs(move) < abs(drop) / 3:
        return (
            f"it goes from {figure(before[-1])} to {figure(after[0])} that day,"
            f" and not to about {figure(round(before[-1] / ratio, 2))}"
        )
    return None


def _on_steps(prices: Floats, step: float, slack: float = 0) -> float:
    """The part of them that is. Yahoo's have been through 32 bits."""
    off = np.abs(prices - np.round(prices / step) * step)
    return float((off <= slack + prices * 2e-7 + 1e-6).mean())
