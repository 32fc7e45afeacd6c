"""MVIS Digital India: most of the market value of India's digital companies. Numbers are its sections."""

from collections.abc import Callable, Iterator, Sequence
from datetime import date
from decimal import Decimal
from functools import partial
from typing import Annotated

from streamcalc.core.exact import trusted
from streamcalc.core.model.field_rules import Country, Float, Fraction, Name, NonNegative, rule
from streamcalc.review.buffers import Cumulative, cumulative_shares
from streamcalc.review.candidates import Candidate, Mic, folded, grouped, ranked, total_float_cap
from streamcalc.review.caps import capped_by_rank
from streamcalc.review.decisions import Decisions
from streamcalc.review.rules import Rules, Selection, Size, caps_in_words
from streamcalc.review.screens import (
    Failure,
    above,
    any_of,
    at_least,
    at_most,
    enough_of,
    given,
    none_of,
    one_of,
    percent,
)

RECEIPTS = ("adr", "gdr")
ADVT = ("advt_3m", "advt_3m_q1", "advt_3m_q2")  # this quarter first
MONTHLY_SHARES = ("monthly_shares", "monthly_shares_q1", "monthly_shares_q2")

Rank = Annotated[Decimal, rule("a whole number, 1 or more", lambda x: 1 <= x < 10**9 and x == int(x))]


class Stock(Candidate, frozen=True, kw_only=True):
    security_type: Name | None
    theme_revenue: Fraction | None
    telecom_revenue: Fraction | None
    telecom_rank: Rank | None
    advt_3m: NonNegative | None
    advt_3m_q1: NonNegative | None
    advt_3m_q2: NonNegative | None
    monthly_shares: NonNegative | None
    monthly_shares_q1: NonNegative | None
    monthly_shares_q2: NonNegative | None
    new_listing: bool | None
    share_class: Name | None = None

    def each_at_least(self, columns: Sequence[str], limit: Decimal) -> list[Failure]:
        return [at_least(column, getattr(self, column), limit) for column in columns]


class DigitalIndia(Rules[Stock], frozen=True, kw_only=True):
    row = Stock

    countries: tuple[Country, ...]
    min_revenue: Fraction
    member_revenue: Fraction
    telecom_rank: Rank
    security_types: tuple[Name, ...]
    excluded_exchanges: tuple[Mic, ...]
    min_free_float: Fraction
    min_market_cap: NonNegative
    min_advt: NonNegative
    min_monthly_shares: NonNegative
    member_free_float: Fraction
    member_market_cap: NonNegative
    member_advt_twice: NonNegative
    member_advt_once: NonNegative
    member_monthly_shares: NonNegative
    share_class_margin: NonNegative
    us_exchanges: tuple[Mic, ...]
    london_exchanges: tuple[Mic, ...]
    home_exchanges: tuple[Mic, ...]
    cumulative: Cumulative
    outright_coverage: Float
    target_coverage: Float
    member_coverage: Float
    min_count: Size
    caps: tuple[Float, ...]

    def problems(self) -> Iterator[str]:
        yield from self.not_empty("countries", "security_types", "caps")
        yield from self.ascending("member_revenue", "min_revenue")
        yield from self.ascending("member_free_float", "min_free_float")
        yield from self.ascending("member_market_cap", "min_market_cap")
        yield from self.ascending("outright_coverage", "target_coverage", "member_coverage")

    def in_words(self) -> Iterator[tuple[str, str]]:
        yield (
            "Eligible",
            f"Companies of {', '.join(self.countries)} with at least {percent(self.min_revenue)} of their "
            f"revenue from the theme, and large telecoms. They must be worth over USD "
            f"{self.min_market_cap:,f} and trade at least USD {self.min_advt:,f} a day, or less if members.",
        )
        yield (
            "Selected",
            f"The top {percent(self.outright_coverage)} of free-float market cap, then members within "
            f"{percent(self.member_coverage)}, then the largest others, up to "
            f"{percent(self.target_coverage)} and at least {self.min_count} members.",
        )
        yield "Weights", "By free-float market cap."
        yield "Caps", caps_in_words(self.caps)

    def select(self, universe: Sequence[Stock], day: date, decisions: Decisions) -> Selection:
        components = {stock.issuer for stock in universe if stock.member}
        investable = decisions.screen(universe, lambda s: self._screens(s, s.issuer in components))
        companies = grouped(ranked(investable), by=lambda stock: stock.issuer).values()
        ranking = ranked(self._one_listing(listings, decisions) for listings in companies)
        decisions.warn_if_short(len(ranking), self.min_count)
        chosen = self._cover(ranking, components, decisions)
        return Selection(
            [stock for stock in ranking if stock.symbol in chosen],
            [stock for stock in ranking if stock.symbol not in chosen],
            partial(capped_by_rank, caps=self.caps),
        )

    def _screens(self, stock: Stock, is_component: bool) -> Iterator[Failure]:
        """1.1 and 1.2"""
        revenue = self.member_revenue if is_component else self.min_revenue
        yield given("company", stock.company)
        yield one_of("country", stock.country, self.countries)
        yield any_of(
            at_least("theme_revenue", stock.theme_revenue, revenue),
            at_least("telecom_revenue", stock.telecom_revenue, revenue),
            at_most("telecom_rank", stock.telecom_rank, self.telecom_rank),
        )
        yield one_of("security_type", stock.security_type, self.security_types)
        yield none_of("exchange", stock.exchange, self.excluded_exchanges)
        # A member too new to have three quarters stays if it would get in.
        if not stock.member:
            yield from self._entry_tests(stock)
        elif not stock.new_listing or any(self._entry_tests(stock)):
            yield from self._member_tests(stock)

    def _entry_tests(self, stock: Stock) -> Iterator[Failure]:
        quarters = 1 if stock.new_listing else 3
        yield at_least("free_float", stock.free_float, self.min_free_float)
        yield above("market cap", stock.market_cap, self.min_market_cap)
        yield from stock.each_at_least(ADVT[:quarters], self.min_advt)
        yield from stock.each_at_least(MONTHLY_SHARES[:quarters], self.min_monthly_shares)

    def _member_tests(self, stock: Stock) -> Iterator[Failure]:
        yield at_least("free_float", stock.free_float, self.member_free_float)
        yield above("market cap", stock.market_cap, self.member_market_cap)
        yield enough_of(2, *stock.each_at_least(ADVT, self.member_advt_twice))
        yield any_of(
            *stock.each_at_least(ADVT, self.member_advt_once),
            *stock.each_at_least(MONTHLY_SHARES, self.member_monthly_shares),
        )

    def _one_listing(self, listings: list[Stock], decisions: Decisions) -> Stock:
        """1.3, for one company's investable listings, largest first."""
        listings = self._one_class(listings, lambda stock: folded(stock.share_class), decisions)
        first = min(map(self._market_order, listings))
        in_market = [stock for stock in listings if self._market_order(stock) == first]
        source = ranked(in_market, by=lambda stock: stock.advt_3m)[0]
        for stock in listings:
            decisions.explain(stock, f"pricing source: {source.symbol} on {source.exchange} goes before it")
        # Two symbols on one exchange are two classes, whether or not the universe names them.
        on_exchange = [stock for stock in in_market if stock.exchange == source.exchange]
        return self._one_class(on_exchange, lambda stock: stock.symbol, decisions)[0]

    def _one_class(
        self, listings: list[Stock], by: Callable[[Stock], str], decisions: Decisions
    ) -> list[Stock]:
        """1.3.1. A class is as large as its largest listing."""
        classes = list(grouped(listings, by).values())
        kept = largest = classes[0]
        why = f"{largest[0].symbol} is larger by free-float market cap"
        held = next((each for each in classes if any(stock.member for stock in each)), largest)
        if held is not largest:
            lead = trusted(largest[0].float_cap / held[0].float_cap) - 1
            why = f"{largest[0].symbol} is {percent(lead)} larger than the member {held[0].symbol}"
            if lead < self.share_class_margin:
                kept, why = held, f"{why}, short of {percent(self.share_class_margin)}"
        for stock in listings:
            if stock not in kept:
                decisions.explain(stock, f"share class: {why}")
        return kept

    def _market_order(self, stock: Stock) -> int:
        """1.3.2. London's International Order Book is known by its trading only depositary receipts."""
        on_order_book = stock.exchange in self.london_exchanges and folded(stock.security_type) in RECEIPTS
        markets = [stock.exchange in self.us_exchanges, on_order_book, stock.exchange in self.home_exchanges]
        return [*markets, True].index(True)

    def _cover(self, ranking: list[Stock], components: set[str], decisions: Decisions) -> set[str]:
        """2.2"""
        shares = cumulative_shares(ranking, self.cumulative)
        places = {}
        for stock, share in zip(ranking, shares, strict=True):
            if self._inside(share, self.outright_coverage):
                places[stock.symbol] = f"inside the top {percent(self.outright_coverage)}"
            elif stock.issuer in components and self._inside(share, self.member_coverage):
                places[stock.symbol] = f"a member inside the top {percent(self.member_coverage)}"

        target = f"{percent(self.target_coverage)} coverage and {self.min_count} members"
        total = total_float_cap(ranking)
        covered = total_float_cap(stock for stock in ranking if stock.symbol in places)
        for rank, (stock, share) in enumerate(zip(ranking, shares, strict=True), 1):
            short = trusted(covered / total) < self.target_coverage or len(places) < self.min_count
            if short and stock.symbol not in places:
                places[stock.symbol] = f"needed to reach {target}"
                covered += stock.float_cap
            why = places.get(stock.symbol, f"{target} are reached without it")
            decisions.explain(stock, f"rank {rank} by free-float market cap, at {percent(share)}: {why}")
            decisions.note(stock, rank=rank, cumulative=share)
        return set(places)

    def _inside(self, share: Decimal, limit: Decimal) -> bool:
        return share < limit if self.cumulative == "before" else share <= limit
