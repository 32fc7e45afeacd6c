"""Judges each reference price that a chain uses: at its close, and again at the open that goes on from it."""

from collections.abc import Iterable, Iterator, Mapping
from datetime import date
from decimal import Decimal
from math import log

from msgspec import Struct
from msgspec.structs import replace

from streamcalc.core.futures.chain import Chain
from streamcalc.core.futures.checks import FuturesChecks
from streamcalc.core.futures.reference_doubts import LastClose, ReferenceDoubt, Weights, built_in_by
from streamcalc.core.futures.twap_checks import TwapChecks
from streamcalc.core.groups.built_in_errors import Trial
from streamcalc.core.groups.doubts import hidden_reason
from streamcalc.core.groups.publication import Publication
from streamcalc.core.market.jump_filter import Jump, When, figure
from streamcalc.core.model.definitions import Futures
from streamcalc.core.model.events import Settlement


class ReferenceState(Struct, omit_defaults=True):
    steady: list[str] = []  # the contracts that traded right through the last day's window
    struck: list[ReferenceDoubt] | None = None  # of the TWAPs of a day whose close is yet to be published
    replaced: dict[str, date] = {}  # by contract: the day whose settlement may stand in for its TWAP
    last_close: LastClose | None = None


class References:
    def __init__(
        self, name: str, futures: Futures, checks: FuturesChecks, twaps: TwapChecks, publication: Publication
    ) -> None:
        self._name, self._checks, self._twaps, self._publication = name, checks, twaps, publication
        self._prices, self._timetable, self._ledger = checks.contracts, checks.timetable, publication.built_in
        self._futures = futures
        self._is_on = checks.checks.switches.checks_reference_prices
        self.state = ReferenceState()

    def _when(self, day: date, now: int) -> When:
        return When(now, self._timetable.hours(self._timetable.days.shift(day, -1)).closes_at)

    def _of_twaps(self, day: date, contracts: Iterable[str], now: int) -> Iterator[ReferenceDoubt]:
        for contract in contracts:
            yield from self._twaps.wild(contract, day)
            yield from self._twaps.rejected(contract, day)
            if contract in self.state.steady:
                yield from self._twaps.stopped(contract, day, self._when(day, now).last_close_at)
            yield from self._twaps.lost(contract, day, now)

    def strike(self, day: date, contracts: Iterable[str], now: int) -> None:
        """The TWAPs are final from now, so what comes while the close waits must not change their doubts."""
        if self._is_on:
            self.state.struck = list(self._of_twaps(day, contracts, now))

    def settled(self, settlement: Settlement) -> None:
        if self._is_on and settlement.replaces_twap:
            self.state.replaced[settlement.symbol] = settlement.date

    def replace_doubted_twaps(self, day: date) -> None:
        state = self.state
        for contract in {d.contract for d in state.struck or () if state.replaced.get(d.contract) == day}:
            self._prices.discard_twap(contract, day)
            state.struck = [doubt for doubt in state.struck or () if doubt.contract != contract]

    # At a close

    def judge_close(self, chain: Chain, day: date, close: LastClose, coming: Weights) -> list[ReferenceDoubt]:
        """The doubts of a close, and sends its notices. `coming` are the weights due on the next day."""
        when, weights, struck = self._when(day, close.at), close.weights, self.state.struck
        used = {**coming, **weights} if self._is_on else weights
        if struck is None:
            struck = list(self._of_twaps(day, used, close.at))
        else:
            struck_at = self._timetable.hours(day).closes_at
            struck = [d for d in struck if not self._ledger.is_confirmed([d.contract], struck_at + 1)]
        close.earlier = self._prices.references(chain.base) | chain.references
        shown: list[ReferenceDoubt] = []
        for contract in dict.fromkeys((*weights, *used)):
            weight = max(weights.get(contract, 0), coming.get(contract, 0) if self._is_on else 0)
            own = [d for d in struck if d.contract == contract and d.cause == "price_jump"]
            wild = [d for d in own if not d.ratio or self._checks.is_material(weight, 1 / d.ratio)]
            jump, news = self._jump(contract, day, close, when, remember=contract in weights)
            if jump and self._checks.is_material(weight, jump.ratio):
                shown.append(ReferenceDoubt("price_jump", contract, _described(jump, contract)))
            shown += wild
            if told := news or (wild and wild[0].text):
                self._publication.notice(self._name, close.at, "price_jump", told, day)
        unheard = self._unheard(day, close)
        if self._is_on:
            close.doubts = [*struck, *unheard, *self._hidden(used)]
            self.state = ReferenceState(self.state.steady, last_close=close)
            self._weigh(close.at, day)
        return [*shown, *unheard, *(d for d in struck if d.cause != "price_jump" and d.contract in used)]

    def _jump(
        self, contract: str, day: date, close: LastClose, when: When, *, remember: bool
    ) -> tuple[Jump | None, str | None]:
        """The jump that leaves a reference price in doubt, and the words for one that is news."""
        if not ((new := self._prices.reference(contract, day)) and (old := close.earlier.get(contract))):
            return None, None
        watch, is_news = self._prices.judge_reference(contract, new, old, when, remember=remember)
        news = _described(watch.jump, contract) if is_news and watch.jump else None
        return self._in_doubt(watch.jump, when), news

    def _in_doubt(self, jump: Jump | None, when: When) -> Jump | None:
        return (
            jump if jump and self._checks.checks.material and jump.is_in_doubt(when.last_close_at) else None
        )

    def _unheard(self, day: date, close: LastClose) -> list[ReferenceDoubt]:
        window = self._prices.window(day)
        if not (window and any(self._prices.twap(contract, day) for contract in close.weights)):
            return []
        return list(self._checks.unheard(close.weights, min(close.at, window[1])))

    def _hidden(self, contracts: Iterable[str]) -> Iterator[ReferenceDoubt]:
        for contract in contracts if self._publication.hidden and self._futures.twap else ():
            text = f"the TWAP of {contract} may lack trades: {hidden_reason(self._publication.hidden)}"
            yield ReferenceDoubt("hidden_input", contract, text)

    # At an open

    def open(self, chain: Chain, closing: Weights, weights: Weights) -> None:
        """Records what the day's `weights` build in. It needs the last day's trades to be still there."""
        if not self._is_on:
            return
        state, last_day = self.state, self._timetable.last_day
        if not state.last_close:  # the start, or a state from before these checks
            at, is_kept = self._timetable.hours(chain.base).closes_at, chain.base > self._timetable.start
            doubts = self._of_twaps(last_day, {**closing, **weights}, at)
            kept = list(doubts) if is_kept and chain.base == last_day else []
            state.last_close = LastClose(
                at, dict(closing), kept, rounding=[1] * len(self._publication.series)
            )
        close = state.last_close
        traded = sorted(contract for contract, day in self._prices.twap_trades if day == last_day)
        state.steady, state.struck = [c for c in traded if self._twaps.is_steady(c, last_day)], None
        if not close.opened_with:
            close.doubts += self._late_doubts(chain, close)
            self._forget_far_jumps(chain.base, close, weights)
        if weights != close.opened_with:  # again, if a roll goes on over a day that had no close
            close.opened_with = dict(weights)
            self._record(chain, close, weights)

    def _record(self, chain: Chain, close: LastClose, weights: Weights) -> None:
        ledger, day = self._ledger, chain.base
        prices = chain.references if self._futures.weighting == "prices" else None
        change = "the chain" if weights == close.weights else f"the roll into {list(weights)[-1]}"
        doubts = [self._tried_by_held(doubt, day, close, weights) for doubt in close.doubts]
        ledger.put(self._name, [error for error in ledger.of(self._name) if error.day != day])
        for error in built_in_by(replace(close, doubts=doubts), day, weights, change, ledger, prices):
            if not ledger.is_confirmed([self._name], close.at):
                ledger.add(self._name, error)

    def _late_doubts(self, chain: Chain, close: LastClose) -> Iterator[ReferenceDoubt]:
        """Those that wait for the open, since a settlement price may come or change after the close."""
        day, when = chain.base, self._when(chain.base, close.at)
        references = self._prices.references(day)
        for contract in close.weights:
            used, latest = chain.references.get(contract), references.get(contract)
            if used and latest and used != latest and day > self._timetable.start:
                text = f"the settlement price of {contract} changed from {used:f} to {latest:f}"
                yield ReferenceDoubt("price_jump", contract, text, float(used / latest))
        references |= chain.references
        wild = {d.contract: d.ratio for d in close.doubts if d.ratio}
        held = next((c for c in close.weights if c in references), None)
        for contract, price in references.items():
            if contract not in close.weights:
                self._jump(contract, day, close, when, remember=True)
            jump, tamed = self._in_doubt(self._prices.reference_jump(contract), when), wild.get(contract, 1)
            if jump and self._prices.filter.is_far(jump.ratio / tamed, 1, 1):
                trial = None if jump.lasting else self._trial(contract, price, jump.ratio, close)
                text = _described(jump, contract)
                yield ReferenceDoubt("price_jump", contract, text, jump.ratio / tamed, trial=trial)
            elif held and contract not in close.earlier and contract not in close.weights:
                yield from self._of_first_price(contract, held, references, close)

    def _forget_far_jumps(self, day: date, close: LastClose, weights: Weights) -> None:
        """A contract that is not yet held needs no `confirm`, once it is in line with a sound one that is."""
        references, held = self._prices.references(day), next(iter(weights))
        if held not in references or any(doubt.contract == held for doubt in close.doubts):
            return
        for contract in references.keys() - weights.keys():
            if not self._prices.filter.is_far(float(references[contract] / references[held]), 1, 1):
                self._prices.forget_lasting_jump(contract)

    def _of_first_price(
        self, contract: str, held: str, references: Mapping[str, Decimal], close: LastClose
    ) -> Iterator[ReferenceDoubt]:
        """Two contracts may really be far apart, so this is no doubt unless it then jumps to the other."""
        price = references[contract]
        if self._prices.filter.is_far(ratio := float(price / references[held]), 1, 1):
            trial = replace(self._trial(contract, price, ratio, close), is_borne_out=True, has_stood=True)
            text = f"the reference price of {contract} was {figure(float(price))}, far from that of {held}"
            yield ReferenceDoubt("price_jump", contract, text, ratio, trial=trial)

    def _trial(self, contract: str, price: Decimal, ratio: float, close: LastClose) -> Trial:
        exchange = self._timetable.schedule.calendar_names[0]
        return Trial(contract, float(price), float(price) / ratio, close.at, exchange)

    def _tried_by_held(
        self, doubt: ReferenceDoubt, day: date, close: LastClose, weights: Weights
    ) -> ReferenceDoubt:
        """A contract that has left may never trade again. One that moved with it can bear its jump out."""
        held = list(weights)[-1]
        if not doubt.trial or doubt.trial.has_stood or doubt.contract in weights:
            return doubt
        new, old = self._prices.reference(held, day), close.earlier.get(held)
        if new and old and abs(log(float(new / old) / doubt.ratio)) < abs(log(new / old)):
            return replace(doubt, trial=self._trial(held, new, float(new / old), close))
        return doubt

    # Later prices

    def weigh(self, now: int) -> None:
        """Lets the last trades bear out a jump that a roll was made on."""
        self._weigh(now, None)

    def _weigh(self, now: int, closing: date | None) -> None:
        def later(trial: Trial) -> float | None:
            prices = self._prices
            if closing:
                price = prices.reference(trial.name, closing)
            else:
                last = prices.last_trade(trial.name)
                price = last.price if last and last.asof > trial.after else None
            return float(price) if price else None

        self._ledger.weigh(later, now, is_close=bool(closing))


def _described(jump: Jump, contract: str) -> str:
    return jump.described(f"the reference price of {contract}")
