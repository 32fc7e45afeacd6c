"""Notes what was in doubt at a close, for the next day's changes, which are valued at it."""

from collections.abc import Iterator, Mapping
from datetime import date
from decimal import Decimal

import numpy as np
from msgspec.structs import replace

from streamcalc.core.equity.baskets.doubted_inputs import ClosingDoubts, Doubted, doubts_in
from streamcalc.core.equity.checks.findings import Cut
from streamcalc.core.equity.checks.forgotten import closes
from streamcalc.core.equity.checks.table import Judged
from streamcalc.core.equity.saved import SavedEquities
from streamcalc.core.exact import Mask
from streamcalc.core.market.fx_rates import Rates, inverse_of
from streamcalc.core.market.jump_filter import CALM, JumpWatch
from streamcalc.core.model.definitions import Family
from streamcalc.core.numbering import Numbering
from streamcalc.core.ordering.timetable import Timetable


def at_the_close(cut: Cut, judged: Judged) -> ClosingDoubts:
    last_close_at = cut.timetable.last_close_at
    prices, prices_of = _prices(cut)
    unheard, unheard_on = _unheard(cut, judged)
    unpriced = _lacking(cut, ~judged.counted)
    unofficial = sorted(set(map(cut.matrix.prices.symbol, closes.lacking(cut).nonzero()[0].tolist())))
    return ClosingDoubts(
        last_close_at, prices, prices_of, list(_rates(cut, judged)), unpriced, unheard, unheard_on, unofficial
    )


def _prices(cut: Cut) -> tuple[list[Doubted], dict[str, list[int]]]:
    matrix, prices, numbering = cut.matrix, cut.matrix.prices, Numbering[Doubted]()
    found = {}
    for n, watch in prices.watches.items():
        security, price = prices.securities[n], float(prices.price[n])
        age = int(prices.latest.asof[n] - prices.asof[n])
        own = doubts_in(
            watch, security.symbol, price, cut.timetable.last_close_at, exchange=security.exchange, age=age
        )
        if places := [numbering[each] for each in own]:
            found[n] = places
    if not found:
        return [], {}
    by_family: dict[str, list[int]] = {}
    for n, rows in matrix.each_of(matrix.by_holding(np.isin(np.arange(len(prices.price)), list(found)))):
        by_family.setdefault(
            matrix.series[n].family, [place for row in rows.tolist() for place in found[row]]
        )
    return list(numbering), by_family


def _rates(cut: Cut, judged: Judged) -> Iterator[Doubted]:
    """Those that jumped, and those that were old or had not come."""
    last_close_at = cut.timetable.last_close_at
    for each in cut.rates.watched:
        both = {each.pair, inverse_of(each.pair)}
        age = each.watch.suspect_asof - max((r.ts for r in cut.rates.rates if both & {*r.legs}), default=0)
        for doubted in doubts_in(each.watch, each.pair, each.last, last_close_at, label=each.name, age=age):
            yield replace(doubted, aliases=(inverse_of(each.pair),))
    for doubt in judged.verdict.doubts:
        for text, subject in doubt.subjects.items() if doubt.cause != "fx_jump" else ():
            if subject.routes:
                legs = {subject.name, *(leg for n in subject.routes for leg in cut.rates.rates[n].legs)}
                aliases = tuple(sorted(legs.union(map(inverse_of, legs))))
                what = text if subject.name in text else f"{text} ({subject.name})"
                yield Doubted(subject.name, what, last_close_at + 1, aliases=aliases)


def _lacking(cut: Cut, chosen: Mask) -> list[str]:
    """Their symbols; but not of a child that has not listed, nor of one that an operator has answered for."""
    if not chosen.any():
        return []
    prices, last_close_at = cut.matrix.prices, cut.timetable.last_close_at
    chosen = chosen & (prices.asof > 0) & (prices.latest.override_until <= last_close_at)
    confirmed = {name for name, each in cut.prices.confirms.items() if each.covers(cut.now, last_close_at)}
    securities = map(prices.securities.__getitem__, np.flatnonzero(chosen).tolist())
    return sorted({s.symbol for s in securities if s.symbol not in confirmed and s.exchange not in confirmed})


def _unheard(cut: Cut, judged: Judged) -> tuple[list[str], dict[str, list[str]]]:
    """Members that a doubt took out of the coverage, where that left too little."""
    matrix, verdict = cut.matrix, judged.verdict
    if not (masks := [doubt.uncounted for doubt in verdict.doubts if doubt.uncounted is not None]):
        return [], {}
    is_low = np.repeat(verdict.coverage < cut.rules.checks.firm_from, matrix.sizes)
    uncounted, mics = np.logical_or.reduce(masks) & is_low, matrix.prices.lookup.mics
    chosen = np.zeros(len(matrix.prices.price), bool)
    chosen[matrix.price_of_cell[matrix.cell_of_holding[uncounted]]] = True
    by_family: dict[str, list[str]] = {}
    for market in np.flatnonzero(matrix.count_by_market(uncounted)).tolist():
        own = by_family.setdefault(matrix.series[market // len(mics)].family, [])
        own += {mics[market % len(mics)]}.difference(own)
    return _lacking(cut, chosen), by_family


def recalled(
    saved: SavedEquities, families: Mapping[str, Family], timetable: Timetable
) -> dict[date, ClosingDoubts]:
    """For a state of an edition that noted none: what the jump filter still holds against its last close."""
    rules, day = next(iter(families.values())), max(saved.closings)
    if not rules.checks.switches.records_built_in_errors:
        return {}
    closed_at = timetable.hours(day).closes_at
    numbering, by_family = Numbering[Doubted](), dict[str, list[int]]()

    def by_then(watch: JumpWatch, name: str, used: Decimal, mic: str = "") -> Iterator[Doubted]:
        found = doubts_in(watch, name, float(used), closed_at - 1, exchange=mic)
        return (each for each in found if each.since <= closed_at)

    for name in families if any(each.watch != CALM for each in saved.sheet.special.values()) else ():
        basket = saved.basket(saved.families[name].baskets[0])
        for carried, close in zip(basket.carried, basket.closes, strict=True):
            for each in by_then(carried.watch, carried.security.symbol, close, carried.security.exchange):
                by_family.setdefault(name, []).append(numbering[each])
    fx, rates = saved.currencies, list[Doubted]()
    for pair, watch in (fx.watches.fixings if rules.fx.fixing else fx.watches.pairs).items():
        if rate := Rates(fx.closed).find(pair[:3], pair[3:]):
            rates += [replace(each, aliases=(inverse_of(pair),)) for each in by_then(watch, pair, rate.value)]
    return {day: ClosingDoubts(0, list(numbering), by_family, rates)}
