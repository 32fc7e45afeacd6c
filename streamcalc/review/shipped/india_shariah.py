"""S&P India Shariah Liquid 35/20 Capped: the most traded stocks of its parent index."""

from collections.abc import Iterator, Sequence
from datetime import date
from functools import partial
from typing import Literal

from streamcalc.core.model.field_rules import Count, Float, NonNegative
from streamcalc.review.buffers import buffered
from streamcalc.review.candidates import Candidate, ranked
from streamcalc.review.caps import capped_by_rank
from streamcalc.review.decisions import Decisions
from streamcalc.review.rules import Rules, Selection, Size, caps_in_words
from streamcalc.review.screens import Failure, at_least, at_most, is_true


class Stock(Candidate, frozen=True, kw_only=True):
    in_parent: bool | None
    bse_listed: bool | None
    non_trading_days: NonNegative | None
    advt_6m: NonNegative | None


class IndiaShariah(Rules[Stock], frozen=True, kw_only=True):
    row = Stock
    unread = ("company", "country", "usd_rate")

    max_non_trading_days: NonNegative
    min_advt: NonNegative
    count: Size
    outright_rank: Count
    member_rank: Size
    fill_by: Literal["advt", "float_cap"]
    caps: tuple[Float, ...]

    def problems(self) -> Iterator[str]:
        yield from self.not_empty("caps")
        yield from self.ascending("outright_rank", "count", "member_rank")

    def in_words(self) -> Iterator[tuple[str, str]]:
        yield (
            "Eligible",
            f"Shariah-compliant members of the parent index that trade at least USD {self.min_advt:,f} a "
            f"day, with at most {self.max_non_trading_days} days without a trade.",
        )
        yield (
            "Selected",
            f"{self.count} by value traded: the top {self.outright_rank}, then members down to rank "
            f"{self.member_rank}, then the best of the rest.",
        )
        yield "Weights", "By free-float market cap."
        yield "Caps", caps_in_words(self.caps)

    def select(self, universe: Sequence[Stock], day: date, decisions: Decisions) -> Selection:
        ranking = ranked(decisions.screen(universe, self._screens), by=lambda stock: stock.advt_6m)
        decisions.warn_if_short(len(ranking), self.count)
        fill = ranking if self.fill_by == "advt" else sorted(ranked(ranking), key=lambda s: bool(s.member))
        places = buffered(
            ranking, self.count, outright=self.outright_rank, members_to=self.member_rank, fill=fill
        )
        members: list[Stock] = []
        reserves: list[Stock] = []
        for rank, (stock, chosen, why) in enumerate(places, 1):
            decisions.explain(stock, f"rank {rank} by advt_6m: {why}")
            decisions.note(stock, rank=rank)
            (members if chosen else reserves).append(stock)
        return Selection(members, reserves, partial(capped_by_rank, caps=self.caps))

    def _screens(self, stock: Stock) -> Iterator[Failure]:
        # A member that a monthly Shariah review took out of the parent has stayed until now, and leaves here.
        yield is_true("in_parent", stock.in_parent)
        yield is_true("bse_listed", stock.bse_listed)
        yield at_most("non_trading_days", stock.non_trading_days, self.max_non_trading_days)
        yield at_least("advt_6m", stock.advt_6m, self.min_advt)
