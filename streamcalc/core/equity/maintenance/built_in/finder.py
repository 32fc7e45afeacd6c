"""Sets a family's changes against the inputs that were in doubt, and gives a record of each that matters."""

from collections.abc import Iterator, Mapping, Sequence
from datetime import date
from decimal import Decimal
from itertools import product

from streamcalc.core.equity.baskets.doubted_inputs import Doubted
from streamcalc.core.equity.baskets.family_state import EquityFamily
from streamcalc.core.equity.maintenance.built_in import missing_prices
from streamcalc.core.equity.maintenance.built_in.suppositions import USUAL_MOVE, Suppositions
from streamcalc.core.equity.maintenance.daily import Maintained
from streamcalc.core.equity.maintenance.opened.adjusted_family import MaintenanceDay
from streamcalc.core.exact import as_decimal
from streamcalc.core.groups.built_in_errors import BuiltInError, Trial
from streamcalc.core.groups.doubts import WEIGHT_SLACK, listed
from streamcalc.core.instants import NEVER, SECOND
from streamcalc.core.market.fx_rates import inverse_of
from streamcalc.core.market.jump_filter import SLACK
from streamcalc.core.ordering.timetable import Timetable

_MOST_APART = 8  # with more doubts, as in a crash, they are sized together
_MOST_NAMED = 3  # of the day's changes


class Finder:
    """For one day's maintenance of a group. A family that met no doubt costs a few look-ups."""

    def __init__(self, today: MaintenanceDay, timetable: Timetable) -> None:
        self._suppositions, self._timetable = Suppositions(today), timetable
        self._exchanges = today.barred.exchanges
        self._sets: dict[date, tuple[set[str], set[str], set[str]]] = {}

    def errors(self, family: EquityFamily, made: Maintained) -> Iterator[BuiltInError]:
        """`family` is as it was before the changes."""
        yield from made.valued_at.errors
        yield from self._of_other_values(family, made)
        limit = family.rules.checks.unpriced_weight
        is_slight = made.most_traded < limit / 2 and not family.closing.doubts.unofficial  # as on most days
        if limit and not is_slight and (missing := self._missing(family, made)):
            found = list(missing_prices.material(family, made, missing))
            for doubted, parts in found or self._of_unofficial(family, made, missing):
                yield self._error(family, made, doubted, parts, is_weight=True)

    def _of_unofficial(
        self, family: EquityFamily, made: Maintained, missing: Mapping[str, Doubted]
    ) -> Iterator[tuple[Doubted, list[float]]]:
        """Such a close is to be restated, and even a small change on it can move a later last digit."""
        if symbols := sorted(missing.keys() & self._unofficial(family)):
            first, what = missing[symbols[0]], f"{listed(symbols)} had no official close"
            name = first.exchange if len(symbols) > 1 else first.name
            doubted = Doubted(name, what, self._closed_at(family), exchange=first.exchange)
            yield doubted, missing_prices.rest_on(family, made, dict.fromkeys(symbols))

    def _unofficial(self, family: EquityFamily) -> set[str]:
        return self._sets[family.closing.date][2] if family.closing.doubts.unofficial else set()

    def _of_other_values(self, family: EquityFamily, made: Maintained) -> Iterator[BuiltInError]:
        doubts, material = family.closing.doubts, float(family.rules.checks.material) - WEIGHT_SLACK
        own = [doubts.prices[n] for n in doubts.prices_of.get(family.name, ())]
        own += [*made.valued_at.jumped.values(), *doubts.rates, *self._of_new_currencies(family, made)]
        together = self._sizes(family, made, own) if len(own) > _MOST_APART else None
        for doubted in own:
            if max(sizes := together or self._sizes(family, made, [doubted])) < material:
                continue
            if not doubted.instead:
                parts = [min(size / USUAL_MOVE, 1) for size in sizes]
                yield self._error(family, made, doubted, parts, is_weight=True)
            elif doubted.is_lasting:
                yield self._error(family, made, doubted, sizes)
            else:
                yield self._error(family, made, doubted, sizes, trial=self._trial(family, made, doubted))

    def _of_new_currencies(self, family: EquityFamily, made: Maintained) -> Iterator[Doubted]:
        """An entrant may need a rate that no member did, so that the close has not judged its age."""
        rules, closing = family.rules, family.closing
        if made.same_members or closing.date == rules.start.date:
            return
        old, new = ({s.currency for s in b[0].securities} for b in (family.baskets, made.baskets))
        since, limit = closing.doubts.previous_close_at + 1, rules.checks.fx_stale_seconds * SECOND
        for route in product(sorted(new - old), sorted({index.currency for index in rules.index})):
            rate, pair = closing.rates.rate(*route), "".join(route)
            is_stale = limit and rate.ts < min(since, self._closed_at(family) - limit)
            if rate.legs and (rate.table if rules.fx.fixing else is_stale):
                legs = {pair, *rate.legs}
                aliases = tuple(sorted(legs.union(map(inverse_of, legs))))
                yield Doubted(pair, f"no rate {pair} had come for the close", since, aliases=aliases)

    def _sizes(
        self, family: EquityFamily, made: Maintained, doubts: Sequence[Doubted], factor: float = 0
    ) -> list[float]:
        def factors(*, of_prices: bool) -> tuple[tuple[str, Decimal], ...]:
            return tuple(
                (d.name, as_decimal(factor or (d.instead / d.used if d.instead else 1 + USUAL_MOVE)))
                for d in doubts
                if bool(d.exchange) == of_prices
            )

        return self._suppositions.sizes(family, made, factors(of_prices=True), factors(of_prices=False))

    def _trial(self, family: EquityFamily, made: Maintained, doubted: Doubted) -> Trial:
        name, used, after = doubted.name, doubted.used, self._closed_at(family) + 1
        if doubted.exchange:
            name, basket = dict(made.renamed).get(name, name), made.baskets[0]
            after = self._exchanges[doubted.exchange].until_next_begins(after - 1)
            if name in (symbols := basket.symbols):  # the next price is ex the day's actions
                used = float(basket.closes[symbols.index(name)]) or used
        # An older price may have been well out at the close, however near the next one is.
        tolerance = SLACK if doubted.is_kept_out else 0
        if doubted.is_recent:
            usual = max(self._sizes(family, made, [doubted], 1 + USUAL_MOVE))
            material = float(family.rules.checks.material)
            tolerance = min(USUAL_MOVE, USUAL_MOVE * material / max(usual, material))
        instead, stood = doubted.instead * used / doubted.used, doubted.has_stood
        return Trial(name, used, instead, after, doubted.exchange, tolerance, stood, stood)

    def _missing(self, family: EquityFamily, made: Maintained) -> dict[str, Doubted]:
        doubts, missing = family.closing.doubts, dict(made.valued_at.unpriced)
        mics = doubts.unheard_on.get(family.name, ())
        if not (doubts.unpriced or doubts.unofficial or mics):
            return missing
        if family.closing.date not in self._sets:
            symbols = set(doubts.unpriced), set(doubts.unheard), set(doubts.unofficial)
            self._sets[family.closing.date] = symbols
        unpriced, unheard, unofficial = self._sets[family.closing.date]
        for security in family.securities:
            symbol, mic = security.symbol, security.exchange
            if symbol in made.valued_at.written_off:
                continue
            if symbol in unpriced or (mic in mics and symbol in unheard):
                what = (
                    f"{symbol} had no {'usable price all session' if symbol in unpriced else 'closing price'}"
                )
                missing[symbol] = Doubted(symbol, what, doubts.previous_close_at + 1, exchange=mic)
            elif symbol in unofficial:
                what = f"{symbol} had no official close"
                missing[symbol] = Doubted(symbol, what, self._closed_at(family), exchange=mic)
        return missing

    def _closed_at(self, family: EquityFamily) -> int:
        return self._timetable.hours(family.closing.date).closes_at

    def _error(
        self,
        family: EquityFamily,
        made: Maintained,
        doubted: Doubted,
        sizes: list[float],
        *,
        is_weight: bool = False,
        trial: Trial | None = None,
    ) -> BuiltInError:
        aliases = [*doubted.aliases, *(new for old, new in made.renamed if old == doubted.name)]
        is_missing = not doubted.instead
        return BuiltInError(
            name=doubted.name,
            what=doubted.what,
            change=_changes(made, doubted.name),
            day=family.closing.date,
            since=doubted.since,
            until=self._closed_at(family) if is_missing else NEVER,
            sizes=tuple(sizes),
            is_weight=is_weight,
            aliases=(*aliases, doubted.exchange) if is_missing and doubted.exchange else tuple(aliases),
            trial=trial,
        )


def _changes(made: Maintained, symbol: str) -> str:
    """Those that touched the symbol's own shares, if any did."""
    whys = [each.why for each in made.adjustments if each.symbol == symbol] or [
        why for each in made.adjustments for why in ([step for step, _ in each.steps] or [each.why])
    ]
    whys = list(dict.fromkeys(whys))
    return " and ".join(whys) if 0 < len(whys) <= _MOST_NAMED else "the next day's changes"
