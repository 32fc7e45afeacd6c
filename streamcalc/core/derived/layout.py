"""One day of a derived group: each index reduced to a form in Decimal, and the forms laid out as floats.

A cut evaluates the floats. A level within their error of a rounding boundary is made again in Decimal.
"""

from collections.abc import Iterator, Mapping
from datetime import date, timedelta
from decimal import Decimal

import numpy as np
from msgspec import Struct

from streamcalc.core.derived.chains import Chain, Wiring
from streamcalc.core.derived.formula import Base, Dividends, Form, Leg, Terms
from streamcalc.core.derived.quotes import Quotes
from streamcalc.core.derived.sums import Sums
from streamcalc.core.derived.table import FORMULAS
from streamcalc.core.errors import CannotCalculate
from streamcalc.core.exact import ZERO, Floats, Ints, Mask, round_floats, to_units
from streamcalc.core.market.interest_rates import DatedRate, InterestRates
from streamcalc.core.model.calendars import TradingDays
from streamcalc.core.model.records import MAX_UNITS

OLDEST_RATE = timedelta(7)
_SLACK = 1e-12  # a move that is this near a reset is judged in Decimal


class Valued(Struct, frozen=True):
    """A cut, by row. It keeps the chains that it was made from."""

    chains: list[Chain]
    quotes: Quotes
    units: Ints
    coverage: Ints
    inherits: Mask  # a doubt of an input
    gaps: Floats  # the part by which it differs from its clean chain, where that is material
    firm: Mask


def _gaps(levels: Floats, clean: Floats) -> Floats:
    levels, clean = np.maximum(levels, 0), np.maximum(clean, 0)
    gaps: Floats = np.divide(np.abs(levels - clean), clean, out=np.sign(levels), where=clean > 0)
    return gaps


class Layout:
    def __init__(
        self,
        wiring: Wiring,
        chains: list[Chain],
        day: date,
        days: TradingDays,
        rates: InterestRates,
        dividends: Dividends,
    ) -> None:
        self.day, self._wiring, self._days, self._store = day, wiring, days, rates
        self.rates: dict[tuple[str, date], DatedRate | None] = {}  # each that was asked for
        self.faults: dict[str, str] = {}  # by family
        self.rate_doubts: dict[int, tuple[str, str]] = {}  # by row: a rate's name, and the words
        self.legs: dict[str, Leg] = {}  # their columns follow the wiring's
        self.rows_of_leg: dict[str, list[int]] = {}
        self._legs_of: dict[int, dict[str, int]] = {}  # by row: the columns
        self._leg_columns: dict[str, int] = {}
        self._dividends = dividends
        self._laid: dict[int, tuple[Base, Form]] = {}  # by row, so that the close need not make them again
        self._rate_names = [index.rate_names for index in wiring.indices]
        self._scales = 10.0**wiring.places
        self._sums = [Sums(rows, self._forms(rows, chains), self._column) for rows in wiring.layers]
        has_clean = np.array([chain.clean is not None for chain in chains])
        self._clean = [self._clean_sums(rows[has_clean[rows]], chains) for rows in wiring.layers]
        self.has_rate_doubt = np.zeros(len(chains), bool)
        self.has_rate_doubt[list(self.rate_doubts)] = True
        can_end = (FORMULAS[index.kind].stays_at_zero for index in wiring.indices)
        self.can_end = np.fromiter(can_end, bool) & ~np.array([chain.is_zero for chain in chains])
        rows = [row for row, index in enumerate(wiring.indices) if index.reset]
        self._resettable = np.array(rows, np.int64)
        self._watched = np.array(
            [wiring.column(row, wiring.indices[row].parents[0]) for row in rows], np.int64
        )
        self._sides = np.sign([float(wiring.indices[row].factor or 0) for row in rows])
        self._limits = np.array([float(self._limit(row, chains[row]) or "nan") for row in rows])

    @property
    def is_current(self) -> bool:
        """Whether the rates that it was made with still stand."""
        return all(self._store.latest(*key) == rate for key, rate in self.rates.items())

    def _rate(self, name: str, day: date) -> Decimal:
        if (name, day) not in self.rates:
            self.rates[name, day] = self._store.latest(name, day)
        if not (rate := self.rates[name, day]):
            raise CannotCalculate(f"there is no {name} rate dated {day} or before")
        return rate.value

    def terms(self, row: int, base: Base) -> Terms:
        return Terms(self._wiring.indices[row], base, self.day, self._days, self._rate, self._dividends)

    def form(self, row: int, chain: Chain) -> Form:
        """Raises CannotCalculate."""
        index = self._wiring.indices[row]
        if chain.is_zero:
            return self._nothing(row)
        if not chain.base.parents:
            parents = " or ".join(index.parents)
            raise CannotCalculate(f"{parents} has no close for the start date, {chain.base.day}")
        return FORMULAS[index.kind].form(self.terms(row, chain.base))

    def laid(self, row: int, chain: Chain) -> Form:
        """The form that the cuts use. It may lack its words."""
        base, form = self._laid.get(row, (None, None))
        return form if form and base is chain.base else self.form(row, chain)

    def level(self, row: int, chain: Chain, inputs: Mapping[str, Decimal]) -> Decimal:
        return self.laid(row, chain).level(inputs)

    def _nothing(self, row: int) -> Form:
        return Form(ZERO, dict.fromkeys(self._wiring.indices[row].parents, ZERO), "0")

    def _forms(self, rows: Ints, chains: list[Chain]) -> Iterator[Form]:
        for row in rows.tolist():
            try:
                form = self._with_columns(row, self.form(row, chains[row]))
                self._laid[row] = chains[row].base, Form(form.constant, form.weights, apart=form.apart)
                yield form
            except CannotCalculate as error:
                self.faults.setdefault(self._wiring.family_of[row], str(error))
                yield self._nothing(row)
            since = chains[row].base.day
            for rate in self.rates_of(row, chains[row]):
                old = f"the last {rate.name} rate is of {rate.date}, over seven days before {since}"
                if doubt := rate.doubt or (since - rate.date > OLDEST_RATE and old):
                    self.rate_doubts.setdefault(row, (rate.name, doubt))

    def _with_columns(self, row: int, form: Form) -> Form:
        for name, leg in form.legs.items():
            column = self._leg_columns.setdefault(name, len(self._wiring.names) + len(self.legs))
            self.legs[name], self._legs_of.setdefault(row, {})[name] = leg, column
            self.rows_of_leg.setdefault(name, []).append(row)
        return form

    def _column(self, row: int, name: str) -> int:
        return self._leg_columns.get(name) or self._wiring.column(row, name)

    def inputs(self, row: int, quotes: Quotes) -> dict[str, Decimal]:
        inputs = self._wiring.inputs(row, quotes)
        for name, column in self._legs_of.get(row, {}).items():
            inputs[name] = quotes.exact(column)
        return inputs

    def rates_of(self, row: int, chain: Chain) -> list[DatedRate]:
        """Those at which an index accrues today."""
        names = () if chain.is_zero else self._rate_names[row]
        return [rate for name in names if (rate := self.rates.get((name, chain.base.day)))]

    def with_likely_rates(self, row: int, chain: Chain) -> Form:
        """As if each doubted rate had been what was probably meant."""
        meant = {rate.name: rate.likely or rate.value for rate in self.rates_of(row, chain)}
        index = self._wiring.indices[row]
        terms = Terms(index, chain.base, self.day, self._days, lambda name, _: meant[name], self._dividends)
        return FORMULAS[index.kind].form(terms)

    def _clean_sums(self, rows: Ints, chains: list[Chain]) -> Sums:
        return Sums(
            rows,
            (self._with_columns(row, self._clean_form(row, chains[row])) for row in rows.tolist()),
            self._column,
        )

    def _clean_form(self, row: int, chain: Chain) -> Form:
        """As if the doubted days had not been calculated. A rate too old to be kept gives way to today's."""

        def rate(name: str, day: date) -> Decimal:
            return self._rate(name, day if self._store.latest(name, day) else chain.base.day)

        assert chain.clean
        index = self._wiring.indices[row]
        try:
            return FORMULAS[index.kind].form(
                Terms(index, chain.clean, self.day, self._days, rate, self._dividends)
            )
        except CannotCalculate:
            return self._nothing(row)

    def value(self, chains: list[Chain], quotes: Quotes, unsound: Mask, material: float) -> Valued:
        """`unsound` rows are in doubt whatever their inputs. It fills in the group's own `quotes`."""
        wiring, count = self._wiring, len(chains)
        (units, coverage), (inherits, firm) = np.zeros((2, count), np.int64), np.zeros((2, count), bool)
        gaps, unsound = np.zeros(count), unsound | self.has_rate_doubt
        for depth, (sums, clean) in enumerate(zip(self._sums, self._clean, strict=True)):
            place, (levels, errors) = sums.place, sums.at(quotes.value)
            scaled = (levels * self._scales[place]).clip(0.25, MAX_UNITS)  # what rounds to 0 keeps its error
            units[place], uncertain = round_floats(scaled, errors * self._scales[place] / scaled)
            for row in sums.rows[uncertain].tolist():
                units[row] = self._exact_units(row, chains[row], quotes)
            inherits[place], coverage[place] = sums.any_of(quotes.doubted), sums.least_of(quotes.coverage)
            firm[place] = ~(inherits[place] | unsound[place])
            if len(rows := clean.rows) and material > 0:
                gap = _gaps(levels[sums.rows.searchsorted(rows)], clean.at(quotes.value)[0])
                gaps[rows] = np.where((gap >= material) & ~inherits[rows], gap, 0)
                firm[rows] &= gaps[rows] == 0
            if len(inner := np.flatnonzero(wiring.depth[wiring.inner_rows] == depth)):
                columns, rows = inner + wiring.first_inner, wiring.inner_rows[inner]
                quotes.set_levels(columns, units[rows])
                quotes.doubted[columns], quotes.coverage[columns] = ~firm[rows], coverage[rows]
        return Valued(chains, quotes, units, coverage, inherits, gaps, firm)

    def _exact_units(self, row: int, chain: Chain, quotes: Quotes) -> int:
        if self._wiring.family_of[row] in self.faults:
            return 0
        level = self.form(row, chain).level(self.inputs(row, quotes))
        return min(to_units(level, int(self._wiring.places[row])), MAX_UNITS)

    def _limit(self, row: int, chain: Chain) -> Decimal | None:
        """The parent's level at which a leveraged index is reset."""
        index, parents = self._wiring.indices[row], chain.base.parents
        if chain.is_zero or not (index.reset and index.factor and parents):
            return None
        return parents[0] * (1 - index.reset.copy_sign(index.factor)) or None

    def near_a_reset(self, quotes: Quotes) -> Ints:
        """The rows whose parents have moved far enough against them, or within a hair of it."""
        past = (self._limits - quotes.value[self._watched]) * self._sides
        rows: Ints = self._resettable[past >= -_SLACK * self._limits]
        return rows

    def is_reset(self, row: int, chain: Chain, quotes: Quotes) -> bool:
        limit, [parent] = self._limit(row, chain), self._wiring.inputs(row, quotes).values()
        return bool(limit and (limit - parent) * (self._wiring.indices[row].factor or 0) >= 0)

    def put(self, row: int, chain: Chain) -> None:
        """Takes a chain that a firm cut has reset, or has brought to 0."""
        form, depth = self.form(row, chain), int(self._wiring.depth[row])
        self._sums[depth].put(row, form)
        self._laid.pop(row, None)
        if row in self._clean[depth].rows:
            self._clean[depth].put(row, form)
        self.can_end[row] &= not chain.is_zero
        self._limits[self._resettable == row] = float(self._limit(row, chain) or "nan")
