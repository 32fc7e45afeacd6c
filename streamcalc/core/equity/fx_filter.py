"""Keeps a group's spot rates and fixings under the jump filter, a pair at a time."""

from decimal import Decimal

from msgspec import Struct

from streamcalc.core.market.fx_rates import Rates, RateTable, inverse_of
from streamcalc.core.market.jump_filter import CALM, JumpFilter, Offer, Watch
from streamcalc.core.market.last_prices import CELLS, LastPrices
from streamcalc.core.model.definitions import Checks
from streamcalc.core.model.ticks import FX


class WatchedPair(Struct, frozen=True):
    """`last` is the rate in use. `is_new` says that its jump was used at this cut."""

    name: str
    pair: str
    last: float
    watch: Watch
    is_new: bool = False


class FxFilter:
    def __init__(self, checks: Checks, prices: LastPrices) -> None:
        self.rule, self._prices = JumpFilter(checks, of_rates=True), prices

    def spot(
        self, used: RateTable, watches: dict[str, Watch], known: Rates, now: int, *, is_cut: bool
    ) -> tuple[RateTable, list[WatchedPair]]:
        """The rates to use from now on. `known` has all that were used so far. It updates `watches`."""
        live, admitted, watched = self._prices.rates, {}, []
        for pair, stamp in live.items():
            inverse = inverse_of(pair)
            if inverse in live and (live[inverse][1], inverse) > (stamp[1], pair):
                continue
            key = inverse if inverse in watches else pair
            if used.get(pair) == stamp and key not in watches:
                continue
            offer, last = None, known.find(key[:3], key[3:])
            if last and used.get(pair) != stamp:
                move = self._prices.last_move(self._prices.symbols.slot(pair) * CELLS + FX, after=last.ts)
                offer = Offer(float(stamp[0] if key == pair else 1 / stamp[0]), stamp[1], last_move=move)
            is_used, found = self._judge(watches, key, key, last.value if last else None, offer, now, is_cut)
            watched += found
            if is_used:
                admitted[pair] = stamp
                if inverse in live and live[inverse][1] == stamp[1]:  # each then serves its own direction
                    admitted[inverse] = live[inverse]
        return (used | admitted if admitted else used), watched

    def fixings(
        self, name: str, today: RateTable, watches: dict[str, Watch], spot: Rates, closed: Rates, now: int
    ) -> list[WatchedPair]:
        """Each is set against the last close's rate, or against spot if that is newer."""
        watched = []
        for pair, (rate, ts) in today.items():
            key, latest, previous = (
                f"{name} {pair}",
                spot.find(pair[:3], pair[3:]),
                closed.find(pair[:3], pair[3:]),
            )
            last = (
                previous
                if previous and (key in watches or not latest or latest.ts <= previous.ts)
                else latest
            )
            offer = Offer(float(rate), ts, official=True)
            watched += self._judge(watches, key, pair, last.value if last else None, offer, now, True)[1]
        return watched

    def _judge(
        self,
        watches: dict[str, Watch],
        key: str,
        pair: str,
        last: Decimal | None,
        offer: Offer | None,
        now: int,
        is_cut: bool,
    ) -> tuple[bool, list[WatchedPair]]:
        if last is None:
            return True, []
        confirms, before = self._prices.confirms, watches.pop(key, CALM)
        confirm = max(
            filter(None, map(confirms.get, (pair, inverse_of(pair)))), key=lambda c: c.ts, default=None
        )
        is_used, watch = self.rule.judge(before, (float(last),) * 2, offer, now, confirm, is_cut=is_cut)
        if watch == CALM:
            return is_used, []
        watches[key] = watch
        in_use = offer.price if offer and is_used else float(last)
        name = pair if key == pair else f"the {key} fixing"
        return is_used, [WatchedPair(name, pair, in_use, watch, watch.is_new_since(before))]
