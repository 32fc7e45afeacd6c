"""Solactive India Quality Select: the largest companies, and the best of the rest. Steps are those of 2.1."""

from collections.abc import Iterator, Sequence
from datetime import date
from decimal import Decimal
from typing import Annotated

from streamcalc.core.exact import ONE, ZERO
from streamcalc.core.model.field_rules import Day, Float, Fraction, NonNegative, rule
from streamcalc.review.buffers import buffered, cumulative_shares
from streamcalc.review.candidates import Mic, Weights, grouped, ranked, total_float_cap
from streamcalc.review.decisions import Decisions
from streamcalc.review.rules import Rules, Selection, Size
from streamcalc.review.screens import Failure, at_least, is_false, is_true, one_of, percent
from streamcalc.review.shipped.quality_scores import Accounts, ScoreWeights, composite_scores

Part = Annotated[Decimal, rule("a number, 0 or more and below 1", lambda x: 0 <= x < 1)]


class Stock(Accounts, frozen=True, kw_only=True):
    in_parent: bool | None
    advt_1m: NonNegative | None
    advt_6m: NonNegative | None
    mdvt_1m: NonNegative | None
    mdvt_6m: NonNegative | None
    group: Annotated[Decimal, rule("1 or 2", lambda n: n in (1, 2))] | None
    foreign_room: Fraction | None = None
    foreign_available: Fraction | None = None
    red_flag: bool | None = None
    has_receipt: bool | None = None


class IndiaQuality(Rules[Stock], frozen=True, kw_only=True):
    row = Stock
    unread = ("country", "usd_rate")
    remembered = ("group",)

    exchanges: tuple[Mic, ...]
    min_advt: NonNegative
    min_mdvt: NonNegative
    pool: Size
    pool_member_rank: Size
    group_1_share: Part
    group_1_entry: Part
    group_1_exit: Part
    group_1_count: Size
    stability_years: Annotated[int, rule("a whole number from 2 to 5", lambda n: 2 <= n <= 5)]
    score_weights: ScoreWeights
    count: Size
    group_2_member_rank: Size
    best_to_worst: Annotated[Decimal, rule("a number from 1 to 100", lambda x: 1 <= x <= 100)]
    historical_before: Day
    min_foreign_room: Fraction
    min_foreign_available: Fraction
    full_weight_room: Fraction
    reduced_weight: Float
    find_receipts: bool = False

    def problems(self) -> Iterator[str]:
        yield from self.not_empty("exchanges")
        yield from self.ascending("count", "pool", "pool_member_rank")
        yield from self.ascending("group_1_entry", "group_1_share", "group_1_exit")
        yield from self.ascending("min_foreign_room", "full_weight_room")
        if self.group_1_count >= self.count:
            yield f"group_1_count: must be below count ({self.count}), got {self.group_1_count}"

    def in_words(self) -> Iterator[tuple[str, str]]:
        yield (
            "Eligible",
            f"The {self.pool} largest members of the parent index on {' or '.join(self.exchanges)} that "
            f"trade at least USD {self.min_advt:,f} a day.",
        )
        yield (
            "Selected",
            f"{self.count} by quality score, in two groups by size: up to {self.group_1_count} from the top "
            f"{percent(self.group_1_share)} of the pool's value, and the others from the rest.",
        )
        yield (
            "Weights",
            "Each group weighs its share of the pool. Within it, weights go in equal steps by rank, and the "
            f"best has {self.best_to_worst} times that of the worst.",
        )
        yield "Caps", "None."

    def select(self, universe: Sequence[Stock], day: date, decisions: Decisions) -> Selection:
        historical = day < self.historical_before
        if historical:
            eligible = self._historical_universe(universe, decisions)
        else:
            eligible = decisions.screen(universe, self._screens)
        decisions.warn_if_short(len(eligible), self.count)
        pool = self._pool(eligible, decisions)
        large = self._group_1(pool, any(stock.member for stock in universe), decisions)
        scores = composite_scores(pool, self.score_weights, self.stability_years, decisions)
        by_score = ranked(pool, by=lambda stock: scores[stock.symbol])
        group_1 = [stock for stock in by_score if stock.symbol in large]
        group_2 = [stock for stock in by_score if stock.symbol not in large]
        for number, group in enumerate((group_1, group_2), 1):
            for rank, stock in enumerate(group, 1):
                decisions.note(stock, composite=scores[stock.symbol], group=number, group_rank=rank)
        best, reserves = self._best_of_group_2(group_2, self.count - len(group_1), decisions)

        share = total_float_cap(group_1) / total_float_cap(pool) if group_1 else ZERO
        weights = self._linear(group_1, share) | self._linear(best, 1 - share)
        if historical:
            weights = self._reduced(weights, group_1 + best, decisions)
        return Selection(group_1 + best, reserves, lambda members: weights)

    def _screens(self, stock: Stock) -> Iterator[Failure]:
        """Section 4, Index Universe."""
        yield is_true("in_parent", stock.in_parent)
        yield from self._tradable(stock)

    def _tradable(self, stock: Stock) -> Iterator[Failure]:
        yield one_of("exchange", stock.exchange, self.exchanges)
        yield from self._liquid(stock)

    def _liquid(self, stock: Stock) -> Iterator[Failure]:
        yield at_least("advt_1m", stock.advt_1m, self.min_advt)
        yield at_least("advt_6m", stock.advt_6m, self.min_advt)
        yield at_least("mdvt_1m", stock.mdvt_1m, self.min_mdvt)
        yield at_least("mdvt_6m", stock.mdvt_6m, self.min_mdvt)

    def _pool(self, eligible: list[Stock], decisions: Decisions) -> list[Stock]:
        """Step 1."""
        pool = []
        places = buffered(ranked(eligible), self.pool, members_to=self.pool_member_rank)
        for rank, (stock, chosen, why) in enumerate(places, 1):
            decisions.explain(stock, f"rank {rank} by free-float market cap: {why}")
            decisions.note(stock, rank=rank)
            if chosen:
                pool.append(stock)
        return pool

    def _group_1(self, pool: list[Stock], with_buffers: bool, decisions: Decisions) -> set[str]:
        """Step 2."""
        if with_buffers and not any(stock.group for stock in pool):
            decisions.warn(
                "the universe has members but no group, so nobody is taken to have been in group 1"
            )
        group: set[str] = set()
        for stock, share in zip(pool, cumulative_shares(pool, "including"), strict=True):
            limit = self.group_1_share
            if with_buffers:
                limit = self.group_1_exit if stock.group == 1 else self.group_1_entry
            decisions.note(stock, cumulative=share)
            if share <= limit and len(group) < self.group_1_count:
                decisions.explain(stock, f"group 1: cumulative {percent(share)} is within {percent(limit)}")
                group.add(stock.symbol)
        return group

    def _best_of_group_2(
        self, ranking: list[Stock], places: int, decisions: Decisions
    ) -> tuple[list[Stock], list[Stock]]:
        """Step 6. Members within the buffer all stay, even if the index then has more than its count."""
        staying = sum(bool(stock.member) for stock in ranking[: self.group_2_member_rank])
        outcomes = buffered(ranking, max(places, staying), members_to=self.group_2_member_rank)
        best: list[Stock] = []
        others: list[Stock] = []
        for rank, (stock, chosen, why) in enumerate(outcomes, 1):
            decisions.explain(stock, f"group 2, rank {rank} by composite score: {why}")
            (best if chosen else others).append(stock)
        return best, others

    def _linear(self, group: list[Stock], total: Decimal) -> Weights:
        """Step 7: equal steps from the last of the group up to the first."""
        steps = max(len(group) - 1, 1)
        parts = {s.symbol: steps + n * (self.best_to_worst - 1) for n, s in enumerate(reversed(group))}
        return {symbol: total * part / sum(parts.values()) for symbol, part in parts.items()}

    def _historical_universe(self, universe: Sequence[Stock], decisions: Decisions) -> list[Stock]:
        """Appendix 5.3. Where foreign ownership is not known, it is not tested."""
        companies = grouped(universe, by=lambda stock: stock.issuer or stock.symbol)

        def screens(stock: Stock) -> Iterator[Failure]:
            yield from self._tradable(stock)
            listings = companies[stock.issuer or stock.symbol]
            listed_on = {listing.exchange for listing in listings}
            if (first := next(mic for mic in self.exchanges if mic in listed_on)) != stock.exchange:
                yield f"the company's listing on {first} goes before {stock.exchange}"
            if stock.foreign_room is not None and not (stock.member and self._has_receipt(stock, listings)):
                yield at_least("foreign_room", stock.foreign_room, self.min_foreign_room)
            if stock.foreign_available is not None:
                yield at_least("foreign_available", stock.foreign_available, self.min_foreign_available)
            yield is_false("red_flag", bool(stock.red_flag))

        if all(stock.foreign_room is None for stock in universe):
            decisions.warn(
                f"foreign_room counts before {self.historical_before}, but the universe gives none"
            )
        return decisions.screen(universe, screens)

    def _has_receipt(self, stock: Stock, listings: list[Stock]) -> bool:
        """One that is tradable. Where the universe does not say, a listing abroad is taken for a receipt."""
        if stock.has_receipt is not None or not self.find_receipts:
            return bool(stock.has_receipt)
        abroad = (each for each in listings if each.exchange and each.exchange not in self.exchanges)
        return any(not any(self._liquid(each)) for each in abroad)

    def _reduced(self, weights: Weights, members: list[Stock], decisions: Decisions) -> Weights:
        """Appendix 5.3. What members with little foreign room give up goes to the others in proportion."""
        tight = [s for s in members if s.foreign_room is not None and s.foreign_room < self.full_weight_room]
        if len(tight) == len(members):
            return weights
        for stock in tight:
            decisions.note(stock, weight_factor=self.reduced_weight)
        cut = {stock.symbol: weights[stock.symbol] * self.reduced_weight for stock in tight}
        gain = (ONE - sum(cut.values())) / (ONE - sum(weights[symbol] for symbol in cut))
        return {symbol: weight * gain for symbol, weight in weights.items()} | cut
