"""The hedges of a derived group: sold at each reset, and valued at each cut, once for each currency."""

from collections import defaultdict
from collections.abc import Iterable, Mapping
from datetime import date
from decimal import Decimal

import numpy as np
from msgspec import Struct
from msgspec.structs import replace

from streamcalc.core.derived.chains import Chain, Wiring
from streamcalc.core.derived.formula import Base
from streamcalc.core.derived.layout import Layout, Valued
from streamcalc.core.derived.quotes import Quotes
from streamcalc.core.derived.resetting.forward_rates import Checked, ForwardRates, RateDoubt, SavedRates
from streamcalc.core.derived.resetting.members import ParentsMembers
from streamcalc.core.exact import Mask
from streamcalc.core.groups.built_in_errors import BuiltInError, Trial
from streamcalc.core.groups.doubts import listed
from streamcalc.core.groups.publication import Publication
from streamcalc.core.market.jump_filter import When
from streamcalc.core.market.market import Market
from streamcalc.core.model.currencies import in_major, may_convert_with
from streamcalc.core.model.definitions import Family, Index
from streamcalc.core.model.records import Doubt, Subject
from streamcalc.core.ordering.timetable import Timetable

_USUAL_MOVE = 0.02  # of a currency in a month


class ValuedLegs(Struct, frozen=True):
    quotes: Quotes  # of 1 / G, in the order of the layout's legs
    doubts: list[Doubt]
    doubted: Mask  # by row


class Hedges:
    def __init__(
        self, wiring: Wiring, rules: Family, market: Market, timetable: Timetable, publication: Publication
    ) -> None:
        self._wiring, self._market, self._timetable = wiring, market, timetable
        self._family_rows, self._built_in = publication.rows, publication.built_in
        self.rows = [row for row, index in enumerate(wiring.indices) if index.kind == "hedged"]
        names = sorted({wiring.indices[row].fixing or "" for row in self.rows})
        self._rates = {name: ForwardRates(name, rules, market, timetable, self._built_in) for name in names}
        self._last: tuple[object, list[Doubt], Mask] = None, [], np.zeros(0, bool)

    @property
    def is_still(self) -> bool:
        """Whether another cut, with no more input, would use the same rates."""
        return all(rates.fx.is_still for rates in self._rates.values())

    def forget_fixings(self) -> None:
        for rates in self._rates.values():
            rates.forget_fixings()

    def refresh(self, layout: Layout, when: When, *, is_close: bool) -> dict[int, str]:
        """Takes in the new rates. Returns, by row, the words for those that have just jumped."""
        news = defaultdict[int, list[str]](list)
        for name, rates in self._rates.items():
            own = {key: leg.route for key, leg in layout.legs.items() if leg.fixing == name}
            for route, text in rates.refresh(sorted(set(own.values())), when, is_close=is_close):
                for row in (row for key in own if own[key] == route for row in layout.rows_of_leg[key]):
                    news[row].append(text)
        if self._rates:
            self._built_in.weigh(self._later, when.now, is_close=is_close)
        return {row: listed(texts, "; ") for row, texts in sorted(news.items())}

    def _later(self, trial: Trial) -> float | None:
        found = (self._market.latest_rate(trial.name, name, self._timetable.day) for name in self._rates)
        rate = max(filter(None, found), key=lambda each: each.ts, default=None)
        return float(rate.value) if rate and rate.ts >= trial.after else None

    def value(self, layout: Layout, chains: list[Chain], *, is_close: bool) -> ValuedLegs:
        quotes, doubted = Quotes.blank(len(layout.legs)), []
        for n, (name, leg) in enumerate(layout.legs.items()):
            between = self._rates[leg.fixing].between(leg, layout.day, is_close=is_close)
            quotes.value[n] = quotes.quotients[n] = 1 / between.value
            doubted += [(name, each.cause, each.text, each.names[0], each.move) for each in between.doubts]
        if self._last[0] != (layout, doubted):
            doubts, mask = [], np.zeros(len(chains), bool)
            for name, cause, text, pair, move in doubted:
                currency = layout.legs[name].route[1]
                sizes = ((row, _size(chains[row].base, currency, move)) for row in layout.rows_of_leg[name])
                rows = [row for row, size in sizes if size and (not move or self._built_in.is_material(size))]
                doubts.append(Doubt(cause, dict.fromkeys(rows, text), subjects={text: Subject(pair)}))
                mask[rows] = True
            self._last = (layout, doubted), doubts, mask
        return ValuedLegs(quotes, *self._last[1:])

    def sold(self, chains: list[Chain], members: ParentsMembers, closed: date | None = None) -> list[Chain]:
        """With the forwards of each hedge that has been reset, if their fixings have come.

        `closed` is the day of a close that has just been struck. The list is the same one if none changed.
        """
        unsold = [row for row in self.rows if _is_unsold(chains[row])]
        found: dict[tuple[str, date, RateDoubt], dict[int, float]] = defaultdict(dict)
        chains = chains.copy() if unsold else chains
        for row in unsold:
            index, base = self._wiring.indices[row], chains[row].base
            weights = {c: own[0] for c, own in base.own.items()} if base.own else _weights(index, members)
            rates = {c: self._at_the_reset(index, c, base.day, is_close=base.day == closed) for c in weights}
            base = replace(base, own={currency: (w,) for currency, w in weights.items()})
            if all(rates.values()):
                own = {c: (w, *(each.value for each in rates[c])) for c, w in weights.items()}
                base = replace(base, own=own)
                for currency, doubt in ((c, d) for c in weights for each in rates[c] for d in each.doubts):
                    sizes = found[self._wiring.family_of[row], base.day, doubt]
                    sizes[row] = sizes.get(row, 0) + _size(base, currency, doubt.move)
            chains[row] = replace(chains[row], base=base)
        for key, sizes in found.items():
            self._record(*key, sizes)
        return chains

    def _at_the_reset(self, index: Index, currency: str, day: date, *, is_close: bool) -> list[Checked]:
        """S and F, or nothing."""
        rates, route = self._rates[index.fixing or ""], (index.currency, currency)
        spot = rates.at_the_close(route) if is_close else rates.fixed(route, day)
        forward = rates.forward(index.forward or "", route, day, spot) if spot else None
        if not (spot and forward):
            return []
        rates.reach([route])
        return [spot, forward]

    def record_wrong_sizes(self, valued: Valued, live: Mask, now: int) -> None:
        """Where a parent is firm again, and far from the doubted close at which a hedge was reset.

        The level may be right so far, but the wrong amount was sold, and that tells as the currency moves.
        """
        found: dict[tuple[str, date, RateDoubt], dict[int, float]] = defaultdict(dict)
        for row in self.rows:
            chain, [parent] = valued.chains[row], self._wiring.indices[row].parents
            was_reset = chain.clean and chain.clean.day < chain.base.day and chain.base.parents[0]
            if was_reset and live[row] and not (valued.inherits[row] or valued.gaps[row]):
                move = abs(float(self._wiring.inputs(row, valued.quotes)[parent] / chain.base.parents[0]) - 1)
                text = f"the close of {parent} was in doubt"
                doubt = RateDoubt("built_in", text, (parent,), now + 1, _USUAL_MOVE)
                size = move * sum(_size(chain.base, each, _USUAL_MOVE) for each in chain.base.own or ())
                found[self._wiring.family_of[row], chain.base.day, doubt][row] = size
        for key, sizes in found.items():
            self._record(*key, sizes)

    def _record(self, family: str, day: date, doubt: RateDoubt, sizes: Mapping[int, float]) -> None:
        rows = self._family_rows[family]
        error = BuiltInError(
            name=doubt.names[0],
            aliases=doubt.names[1:],
            what=doubt.text,
            change="the reset of its hedge",
            day=day,
            since=doubt.since,
            sizes=tuple(sizes.get(row, 0.0) for row in range(rows.start, rows.stop)),
            is_weight=doubt.move is None,
            trial=doubt.trial,
        )
        self._built_in.add(family, error)

    def fixings_used(
        self, rows: Iterable[int], chains: list[Chain], day: date
    ) -> tuple[list[str], dict[str, dict[str, Decimal]]]:
        """By the close of some rows: their currencies, and the fixings of those by name and pair."""
        names, currencies = set[str](), set[str]()
        for row in rows:
            if (index := self._wiring.indices[row]).fixing and index.forward:
                names |= {index.fixing, index.forward}
                currencies |= {index.currency, *(chains[row].base.own or ())}
        tables = {name: self._market.fixings.tables(name, day)[0] for name in sorted(names)}
        return sorted(currencies), {
            name: {pair: rate for pair, (rate, _) in table.items() if may_convert_with(pair, currencies)}
            for name, table in tables.items()
        }

    def saved(self) -> dict[str, SavedRates]:
        return {name: rates.saved() for name, rates in self._rates.items()}

    def restore(self, saved: Mapping[str, SavedRates]) -> None:
        for name in self._rates.keys() & saved.keys():
            self._rates[name].restore(saved[name])


def _is_unsold(chain: Chain) -> bool:
    own = chain.base.own
    return not chain.is_zero and (own is None or any(len(each) == 1 for each in own.values()))


def _weights(index: Index, members: ParentsMembers) -> dict[str, Decimal]:
    weights, own = index.currencies or members.weights[index.parents[0]], in_major(index.currency)[0]
    return {currency: w for currency, w in weights.items() if w and in_major(currency)[0] != own}


def _size(base: Base, currency: str, move: float | None) -> float:
    """The part of an index that a rate bears on, or by which a `move` of it would put the level out."""
    own = (base.own or {}).get(currency)
    return abs(float(own[0])) * (move or 1) if own else 0
