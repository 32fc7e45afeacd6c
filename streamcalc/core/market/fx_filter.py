"""Keeps a group's exchange rates under the jump filter: each pair, each fixing, and each route as a whole."""

from collections.abc import Iterable, Iterator, Sequence

from msgspec import Struct
from msgspec.structs import replace

from streamcalc.core.market.fx_rates import Rate, Rates, RateTable, Route, inverse_of
from streamcalc.core.market.jump_filter import CALM, JumpFilter, JumpWatch, OfferedPrice, When
from streamcalc.core.market.last_prices import CELLS, LastPrices
from streamcalc.core.model.definitions import Checks
from streamcalc.core.model.ticks import FX


class WatchedPair(Struct, frozen=True):
    """`last` is the rate in use. `is_new` says that its jump was used at this cut."""

    name: str
    pair: str
    last: float
    watch: JumpWatch
    is_new: bool = False

    def doubts(self, checks: Checks, last_close_at: int) -> Iterator[tuple[str, float]]:
        """Each in words, with the factor that would take the rate in use to the other."""
        if self.watch.suspect:
            yield JumpFilter(checks, of_rates=True).kept_out(self.name), self.watch.suspect / self.last
        if checks.material and (jump := self.watch.jump) and jump.is_in_doubt(last_close_at):
            yield jump.described(self.name, is_rate=True), 1 / jump.ratio

    @property
    def news(self) -> str | None:
        """For a notice, at the cut that used its jump."""
        return self.watch.jump.described(self.name, is_rate=True) if self.is_new and self.watch.jump else None


class FxWatches(Struct):
    pairs: dict[str, JumpWatch] = {}
    fixings: dict[str, JumpWatch] = {}  # by pair
    routes: dict[str, JumpWatch] = {}
    route_rates: dict[str, tuple[float, int]] = {}  # the last of each, and its time if it was a fixing


class FxFilter:
    def __init__(self, checks: Checks, prices: LastPrices) -> None:
        self.rule, self._prices = JumpFilter(checks, of_rates=True), prices

    def spot(
        self, used: RateTable, watches: FxWatches, known: Rates, when: When
    ) -> tuple[RateTable, list[WatchedPair]]:
        """The rates to use from now on. `known` has all that were used so far."""
        live, admitted, watched = self._prices.rates, {}, []
        for pair, stamp in live.items():
            inverse = inverse_of(pair)
            key = inverse if inverse in watches.pairs else pair
            is_new = used.get(pair) != stamp
            if (inverse in live and (live[inverse][1], inverse) > (stamp[1], pair)) or not (
                is_new or key in watches.pairs
            ):
                continue
            is_used = True
            if last := known.find(key[:3], key[3:]):
                move = self._prices.last_move(self._prices.symbols.slot(pair) * CELLS + FX, after=last.ts)
                offer = OfferedPrice(
                    float(stamp[0] if key == pair else 1 / stamp[0]), stamp[1], last_move=move
                )
                is_used, found = self._judge(
                    watches.pairs, key, float(last.value), offer if is_new else None, when
                )
                watched += found
            if is_used:
                admitted[pair] = stamp
                if inverse in live and live[inverse][1] == stamp[1]:  # each then serves its own direction
                    admitted[inverse] = live[inverse]
        return (used | admitted if admitted else used), watched

    def fixings(
        self, name: str, today: RateTable, watches: FxWatches, spot: Rates, closed: Rates, when: When
    ) -> list[WatchedPair]:
        """Each is set against the last close's rate, or against spot if that is newer and in no doubt."""
        watched = []
        for pair, (rate, ts) in today.items():
            latest, previous = spot.find(pair[:3], pair[3:]), closed.find(pair[:3], pair[3:])
            is_newer = latest and (not previous or latest.ts > previous.ts)
            if not (last := latest if is_newer and pair not in watches.fixings else previous):
                continue
            expected = float(last.value)
            for leg in last.legs if last is latest else ():
                for key, power in ((leg, -1), (inverse_of(leg), 1)):
                    jump = watches.pairs.get(key, CALM).jump
                    expected *= jump.ratio**power if jump and jump.is_in_doubt(when.last_close_at) else 1
            found = self._judge(
                watches.fixings, pair, expected, OfferedPrice(float(rate), ts, official=True), when
            )[1]
            watched += [replace(each, name=f"the {name} {pair} fixing") for each in found]
        return watched

    def routes(
        self,
        routes: Sequence[Route],
        rates: Sequence[Rate],
        watches: FxWatches,
        closed: Rates,
        watched: Sequence[WatchedPair],
        when: When,
        *,
        is_fixed: bool,
    ) -> list[WatchedPair]:
        """Those that jumped though none of their pairs is `watched` for it, as on finding new legs."""
        found = []
        for route, rate in zip(routes, rates, strict=True):
            if not rate.legs:
                continue
            key = "".join(route)
            start = None if key in watches.route_rates else closed.find(*route)
            last, last_ts = watches.route_rates.get(key) or (float((start or rate).value), 0)
            whole = OfferedPrice(
                float(rate.value), rate.ts, official=True, legs=(*map(float, rate.leg_rates),)
            )
            offer = whole if rate.ts >= last_ts else None  # spot older than the last fixing is no news
            pairs = [each for leg in rate.legs for each in (leg, inverse_of(leg))]
            own = self._judge(watches.routes, key, last, offer, when, pairs)[1]
            watches.route_rates[key] = (offer.price, rate.ts if is_fixed else 0) if offer else (last, last_ts)
            if own and not any(each.watch.jump and each.pair in pairs for each in watched):
                legs = (leg if leg in self._prices.rates else inverse_of(leg) for leg in rate.legs)
                found.append(replace(own[0], name=f"{key} (by {' and '.join(legs)})"))
        return found

    def _judge(
        self,
        watches: dict[str, JumpWatch],
        pair: str,
        last: float,
        offer: OfferedPrice | None,
        when: When,
        legs: Iterable[str] = (),
    ) -> tuple[bool, list[WatchedPair]]:
        before = watches.pop(pair, CALM)
        confirms = filter(None, map(self._prices.confirms.get, (pair, inverse_of(pair), *legs)))
        is_used, watch = self.rule.judge(
            before, (last, last), offer, when, max(confirms, key=lambda c: c.ts, default=None)
        )
        if watch == CALM:
            return is_used, []
        watches[pair] = watch
        in_use = offer.price if offer and is_used else last
        return is_used, [WatchedPair(pair, pair, in_use, watch, watch.is_new_since(before))]
