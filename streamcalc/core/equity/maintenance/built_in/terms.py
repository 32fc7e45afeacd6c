"""Terms that look like a slip, and weights that a review has doubted. They are applied all the same."""

from collections.abc import Iterable
from datetime import date
from decimal import Decimal

from streamcalc.core.equity.maintenance.opened.adjusted_family import AdjustedFamily
from streamcalc.core.equity.maintenance.opened.holding import Holding
from streamcalc.core.exact import ONE, ZERO
from streamcalc.core.groups.built_in_errors import BuiltInError, Trial
from streamcalc.core.instants import day_end, day_start
from streamcalc.core.market.jump_filter import figure
from streamcalc.core.model.action_terms import Bonus, Merger, Rights, ShareChange, SpinOff, Split
from streamcalc.core.model.events import Action, DoubtedInput, Rebalance
from streamcalc.core.model.field_rules import is_pair

_MOST_RESIZED = 10  # a share total moves by less than this factor
_MOST_BID = 2  # a merger's terms are within this factor of the target's price


def note_review(family: AdjustedFamily, event: Rebalance) -> None:
    family.valued_at.errors.extend(
        BuiltInError(
            name=doubt.symbol,
            what=doubt.reason if doubt.symbol in doubt.reason else f"{doubt.symbol}: {doubt.reason}",
            change=f"the weights of {event}",
            day=doubt.date,
            since=day_start(doubt.date, family.rules.schedule.timezone),
            sizes=(float(doubt.weight),) * len(family.baskets),
            is_weight=True,
            trial=_trial(family, event, doubt),
        )
        for doubt in event.doubts
    )


def _trial(family: AdjustedFamily, event: Rebalance, doubt: DoubtedInput) -> Trial | None:
    """None where later prices cannot tell, as when an issue of shares has moved them since."""
    exchange = next((each.exchange for each in event.members if each.symbol == doubt.symbol), None)
    if not (doubt.used and doubt.instead and (exchange or is_pair(doubt.symbol))):
        return None
    since = family.actions.between(doubt.date, date.max, doubt.symbol)
    if any(isinstance(action.terms, Split | Bonus | Rights | SpinOff) for action in since):
        return None
    after = day_end(doubt.date, family.rules.schedule.timezone)
    return Trial(doubt.symbol, float(doubt.used), float(doubt.instead), after, exchange or "")


def note_deletion(family: AdjustedFamily, action: Action, price: Decimal) -> None:
    """Before the index bears the move to `price`. A fall to nothing is usual, and coming back is no jump."""
    symbol, last = action.symbol, family.first(action.symbol).close
    family.valued_at.written_off.add(symbol)
    jump = family.first(symbol).carried.watch.jump
    highest = max(float(last), jump.before if jump and not jump.confirmed else 0)
    if last and family.conventions.jumps.is_far(float(price), 0, highest):
        what = f"{symbol} is deleted at {figure(float(price))}, though it last stood at {figure(float(last))}"
        sizes = (
            basket.worth(holding) * (price / last - 1) / basket.value()
            for basket, holding in family.each(symbol)
        )
        _unlikely(family, symbol, what, str(action), [action], sizes, is_weight=False)


def note_merger(family: AdjustedFamily, action: Action, terms: Merger, acquirer: Holding | None) -> None:
    """Before it is applied. `acquirer` is a member or joins; otherwise the terms move no index shares."""
    symbol, target, fx = action.symbol, family.first(action.symbol), family.baskets[0].fx
    in_stock = ZERO
    if acquirer and terms.ratio:
        in_stock = terms.ratio * acquirer.close * fx(acquirer.currency) / fx(target.currency)
    worth = in_stock + (terms.cash or ZERO)
    is_known = bool(in_stock or not terms.ratio)
    if not (worth and target.close):
        return
    if worth > target.close * _MOST_BID or (is_known and worth * _MOST_BID < target.close):
        what = (
            f"the terms for {symbol} are worth {figure(float(worth))} a share, "
            f"though it last stood at {figure(float(target.close))}"
        )
        excess = in_stock / target.close - 1 if in_stock else ZERO
        parts = (basket.worth(holding) * excess / basket.value() for basket, holding in family.each(symbol))
        _unlikely(family, symbol, what, str(action), [action], (abs(p) / (1 + max(p, ZERO)) for p in parts))


def note_share_changes(family: AdjustedFamily) -> None:
    """After the day's actions. A total that was set again after a split counts once, net of the split."""
    for symbol, (ratio, why) in family.valued_at.resized.items():
        if symbol in family and max(ratio, ONE / ratio) >= _MOST_RESIZED:
            what = f"the share total of {symbol} is multiplied by {float(ratio):.4g}, with no split"
            weights = (basket.worth(holding) / basket.value() for basket, holding in family.each(symbol))
            actions = [
                a
                for a in family.actions.between(date.min, family.day, symbol)
                if str(a) == why and isinstance(a.terms, ShareChange)
            ]
            _unlikely(
                family, symbol, what, why, actions, (abs(w - w / (w + ratio * (1 - w))) for w in weights)
            )


def _unlikely(
    family: AdjustedFamily,
    symbol: str,
    what: str,
    why: str,
    actions: list[Action],
    sizes: Iterable[Decimal],
    *,
    is_weight: bool = True,
) -> None:
    """A confirm covers it from when the action was announced."""
    if not family.rules.checks.switches.doubts_unlikely_terms:
        return
    began = day_start(family.closing.date, family.rules.schedule.timezone)
    family.notices.append(("unlikely_terms", f"{why} is applied, but {what}"))
    family.valued_at.errors.append(
        BuiltInError(
            name=symbol,
            what=what,
            change=why,
            day=family.day,
            since=min((family.announcements[action].at for action in actions), default=began),
            sizes=tuple(map(float, sizes)),
            is_weight=is_weight,
        )
    )
