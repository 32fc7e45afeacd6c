"""Replaces a family's baskets with those that a review chose, keeping what has happened since it did."""

from collections.abc import Mapping
from datetime import date
from decimal import Decimal

from msgspec.structs import replace

from streamcalc.core.actions.carrying import Listed, Vacancy
from streamcalc.core.equity.maintenance.entrants import entrant, last_price
from streamcalc.core.equity.maintenance.opened.adjusted_basket import AdjustedBasket
from streamcalc.core.equity.maintenance.opened.adjusted_family import AdjustedFamily
from streamcalc.core.equity.maintenance.opened.holding import Holding
from streamcalc.core.equity.maintenance.pro_forma import ProForma
from streamcalc.core.equity.maintenance.replacements import needs_replacing, replace_member
from streamcalc.core.errors import CannotCalculate
from streamcalc.core.exact import ZERO
from streamcalc.core.model.events import Rebalance


def rebalance(family: AdjustedFamily, event: Rebalance) -> None:
    by_weight = any(member.shares is None for member in event.members)
    if by_weight and family.rules.method == "divisor":
        raise CannotCalculate("the method divisor needs each member's shares, not its weight")
    pro_forma = ProForma(family, event.members, event.as_of or event.date, by_weight=by_weight)
    _find_renamed(pro_forma, event)
    pro_forma.take_earlier_symbols(family.day)
    _set_children_apart(pro_forma)
    pro_forma.catch_up()
    _keep_decisions(pro_forma)
    pro_forma.hold_if_unusable()

    state, before = family.state, [(basket.value(), basket.holdings) for basket in family.baskets]
    held_on = [s for s in family.baskets[0].holdings if s in pro_forma.held_on and s not in pro_forma.listed]
    _fill(pro_forma)
    _keep_waiting_changes(pro_forma, before[0][1], held_on)
    _keep_entrants_children(pro_forma)
    state.reserves, state.reserves_as_of = event.reserves, pro_forma.as_of
    state.remembered = event.remembered or state.remembered
    for vacancy in pro_forma.vacancies:
        _fill_vacancy(pro_forma, vacancy, event)
    for basket, (value, old) in zip(family.baskets, before, strict=True):
        _hold_on(basket, [old[symbol] for symbol in held_on], value)
        basket.keep_value(value)


def _find_renamed(pro_forma: ProForma, event: Rebalance) -> None:
    """A list may have a symbol that changed by `as_of`: it was sent before that, or made from old names."""
    family = pro_forma.family
    sent = family.announcements.first_announced(event)
    for old, new, action in family.actions.renames(up_to=min(pro_forma.as_of, family.closing.date)):
        is_outdated = old in pro_forma.listed and old not in family and new not in pro_forma.listed
        if is_outdated and (new in family or sent < action.ex_date):
            pro_forma.rename(old, new)


def _set_children_apart(pro_forma: ProForma) -> None:
    """A review can judge only a child that had traded by its day. Any other's treatment goes on."""
    family, as_of = pro_forma.family, pro_forma.as_of
    for symbol, child in list(family.state.spun_off.items()):
        if child.first_traded and child.first_traded <= as_of:
            del family.state.spun_off[symbol]
            family.state.leaving.pop(symbol, None)
            continue
        listed_as = pro_forma.symbol_as_of(symbol)
        if listed_as in pro_forma.listed and symbol not in family:
            pro_forma.leave_out(listed_as, "its treatment as a spun-off child", replaceable=False)
        pro_forma.listed.pop(listed_as, None)
        if not child.first_traded or child.ex_date <= as_of:
            pro_forma.held_on.add(symbol)


def _keep_decisions(pro_forma: ProForma) -> None:
    """The deletions that waited for this rebalance, and the share changes made since it was fixed."""
    family, state = pro_forma.family, pro_forma.family.state
    for symbol, why in state.deferred.items():
        if symbol in pro_forma.listed:
            pro_forma.leave_out_deferred(symbol, why)
        elif symbol not in state.spun_off:
            pro_forma.held_on.discard(symbol)
    state.deferred.clear()
    holdings = family.baskets[0].holdings
    for symbol, listed in pro_forma.listed.items():
        if not (held := holdings.get(symbol)):
            continue
        if held.currency != (currency := listed.member.security.currency):
            raise CannotCalculate(
                f"it has {symbol} in {currency}, but that member is priced in {held.currency}"
            )
        # A change that was large for the index may be below the threshold for the list.
        if state.totals_set.get(symbol, date.min) > pro_forma.as_of and not listed.has_total:
            listed.shares = held.shares
        if state.floats_set.get(symbol, date.min) > pro_forma.as_of and not listed.has_float:
            listed.free_float = held.free_float


def _fill(pro_forma: ProForma) -> None:
    family, listed = pro_forma.family, pro_forma.listed
    joining = {s: entrant(family, each.now, pro_forma.as_of) for s, each in listed.items() if s not in family}
    for basket in family.baskets:
        old, basket.holdings = basket.holdings, {}
        for symbol, each in listed.items():
            priced = joining.get(symbol) or old[symbol]
            carried = replace(priced.carried, security=each.member.security)
            basket.holdings[symbol] = Holding(
                carried, priced.close, each.shares, each.free_float, each.cap_factor
            )
        if pro_forma.by_weight:
            _weigh(basket, listed)


def _weigh(basket: AdjustedBasket, listed: Mapping[str, Listed]) -> None:
    """A parent shares its weight with its children."""
    heads = {symbol: each.parent or each for symbol, each in listed.items()}
    worth = dict.fromkeys(map(id, heads.values()), ZERO)
    for symbol, head in heads.items():
        worth[id(head)] += basket.worth(basket.holdings[symbol])
    for symbol, head in heads.items():
        if not worth[id(head)]:
            raise CannotCalculate(f"{symbol} has a weight but no price yet")
        basket.holdings[symbol] = basket[symbol].times(head.weight / worth[id(head)])


def _keep_waiting_changes(pro_forma: ProForma, old: Mapping[str, Holding], held_on: list[str]) -> None:
    """One that waits is a total, so it changes nothing if the list has it already."""
    family, state = pro_forma.family, pro_forma.family.state
    children = {symbol: child for symbol, child in state.spun_off.items() if symbol not in old}
    for table in state.by_symbol:
        for symbol in [symbol for symbol in table if symbol not in family and symbol not in held_on]:
            del table[symbol]
    state.spun_off |= children
    for symbol, waiting in state.waiting_shares.items():
        if waiting.is_total and symbol in family and (shares := family.first(symbol).shares):
            state.waiting_shares[symbol] = replace(waiting, ratio=waiting.ratio * old[symbol].shares / shares)
    for symbol, waiting in pro_forma.waiting.items():
        if symbol in family:
            state.waiting_shares.setdefault(symbol, waiting)


def _keep_entrants_children(pro_forma: ProForma) -> None:
    family = pro_forma.family
    for symbol, (child, leaving) in pro_forma.children.items():
        if symbol in family:
            family.state.spun_off[symbol] = child
            if leaving:
                family.state.leaving[symbol] = leaving


def _fill_vacancy(pro_forma: ProForma, vacancy: Vacancy, event: Rebalance) -> None:
    family, listed = pro_forma.family, vacancy.listed
    member = listed.member
    if member.symbol not in family and not listed.parent:
        family.notices.append(
            ("left_out", f"{event} lists {member.symbol}, which stays out because of {vacancy.why}")
        )
    if not (vacancy.replaceable and needs_replacing(family, member.symbol)):
        return
    price = last_price(family, member.security).price or member.price
    worth = [
        listed.weight
        if pro_forma.by_weight
        else listed.index_shares * price * basket.fx(member.security.currency)
        if price
        else basket.value() / len(basket.holdings)
        for basket in family.baskets
    ]
    replace_member(family, member.symbol, worth, uncapped=vacancy.absorbed)


def _hold_on(basket: AdjustedBasket, holdings: list[Holding], value_before: Decimal) -> None:
    """These keep their index shares per unit of the divisor, and so their part of the index."""
    if not holdings:
        return
    scale = basket.value() / (value_before - sum(map(basket.worth, holdings)))
    for holding in holdings:
        capped = replace(holding, cap_factor=holding.cap_factor * scale)
        basket.holdings[holding.symbol] = capped if basket.rules.method == "divisor" else holding.times(scale)
