"""Indxx India Infrastructure: the largest infrastructure companies, a few from each industry."""

from collections import Counter
from collections.abc import Iterator, Sequence
from datetime import date
from decimal import Decimal
from functools import partial
from typing import Literal

from streamcalc.core.exact import ONE, ZERO, trusted
from streamcalc.core.model.field_rules import (
    Country,
    Float,
    Fraction,
    Name,
    NonNegative,
    Positive,
    Words,
)
from streamcalc.review.candidates import Candidate, folded, grouped, ranked
from streamcalc.review.caps import capped_by_rank
from streamcalc.review.decisions import Decisions
from streamcalc.review.rules import Rules, Selection, Size, caps_in_words
from streamcalc.review.screens import Failure, at_least, below, given, is_false, is_true, one_of


class Stock(Candidate, frozen=True, kw_only=True):
    infrastructure: bool | None
    industry: Words | None
    security_type: Name | None
    advt_6m: NonNegative | None
    traded_share: Fraction | None
    months_listed: NonNegative | None
    fii_room: Fraction | None
    restricted: bool | None


class IndiaInfrastructure(Rules[Stock], frozen=True, kw_only=True):
    row = Stock

    countries: tuple[Country, ...]
    security_types: tuple[Name, ...]
    min_market_cap: NonNegative
    member_market_cap: NonNegative
    min_advt: NonNegative
    member_advt: NonNegative
    min_traded_share: Fraction
    min_months_listed: NonNegative
    min_free_float: Fraction
    min_fii_room: Fraction
    price_limit: Positive
    count: Size
    per_industry: Size
    counted: Literal["companies", "securities"] = "companies"  # by those two limits
    cap: Float

    def problems(self) -> Iterator[str]:
        yield from self.not_empty("countries", "security_types")
        yield from self.ascending("member_market_cap", "min_market_cap")
        yield from self.ascending("member_advt", "min_advt")

    def group_columns(self) -> list[str]:
        return ["industry"]

    def in_words(self) -> Iterator[tuple[str, str]]:
        yield (
            "Eligible",
            f"Infrastructure companies of {', '.join(self.countries)} that are worth at least USD "
            f"{self.min_market_cap:,f} and trade at least USD {self.min_advt:,f} a day, with lower limits "
            "for members. Further screens are on free float, listing, price and room for foreign investors.",
        )
        chosen = "largest companies" if self.counted == "companies" else "securities of the largest companies"
        yield "Selected", f"The {self.count} {chosen}, at most {self.per_industry} to an industry."
        yield "Weights", "By free-float market cap."
        yield "Caps", caps_in_words([self.cap])

    def select(self, universe: Sequence[Stock], day: date, decisions: Decisions) -> Selection:
        company_caps = {
            company: trusted(sum((stock.market_cap for stock in classes), ZERO))
            for company, classes in grouped(universe, by=lambda stock: stock.issuer).items()
        }
        eligible = decisions.screen(universe, lambda stock: self._screens(stock, company_caps[stock.issuer]))
        ranking = ranked(eligible, by=lambda stock: company_caps[stock.issuer])
        members: list[Stock] = []
        reserves: list[Stock] = []
        taken: Counter[str] = Counter()
        for rank, classes in self._claims(ranking):
            industry = folded(classes[0].industry)
            if taken[industry] == self.per_industry:
                basket, why = reserves, f"industry {classes[0].industry!r} has its {self.per_industry}"
            elif taken.total() == self.count:
                basket, why = reserves, f"all {self.count} places are taken"
            else:
                taken[industry] += 1
                basket, why = members, f"takes place {taken.total()} of {self.count}"
            for stock in classes:
                decisions.explain(stock, f"rank {rank} by company market cap: {why}")
                decisions.note(stock, rank=rank, company_market_cap=company_caps[stock.issuer])
                basket.append(stock)
        return Selection(members, reserves, partial(capped_by_rank, caps=[self.cap]))

    def _claims(self, ranking: list[Stock]) -> Iterator[tuple[int, list[Stock]]]:
        """What would take one place, best first, with its company's rank."""
        for rank, classes in enumerate(grouped(ranking, by=lambda stock: stock.issuer).values(), 1):
            if self.counted == "companies":
                yield rank, classes
            else:
                yield from ((rank, [stock]) for stock in classes)

    def member_tests(self, stock: Stock) -> Iterator[Failure]:
        """The Index Review Process: liquidity and trading limits."""
        yield at_least("advt_6m", stock.advt_6m, self.member_advt)
        yield at_least("traded_share", stock.traded_share, self.min_traded_share)
        yield at_least("fii_room", stock.fii_room, self.min_fii_room)
        yield is_false("restricted", stock.restricted)

    def _screens(self, stock: Stock, company_cap: Decimal) -> Iterator[Failure]:
        yield is_true("infrastructure", stock.infrastructure)
        yield given("company", stock.company)
        yield given("industry", stock.industry)
        yield one_of("country", stock.country, self.countries)
        yield one_of("security_type", stock.security_type, self.security_types)
        if stock.member:
            yield at_least("company market cap", company_cap, self.member_market_cap)
            yield at_least("advt_6m", stock.advt_6m, self.member_advt)
        else:
            yield at_least("company market cap", company_cap, self.min_market_cap)
            yield at_least("advt_6m", stock.advt_6m, self.min_advt)
            yield below("price in USD", stock.in_usd(ONE), self.price_limit)
        yield at_least("months_listed", stock.months_listed, self.min_months_listed)
        yield at_least("traded_share", stock.traded_share, self.min_traded_share)
        yield at_least("free_float", stock.free_float, self.min_free_float)
        yield at_least("fii_room", stock.fii_room, self.min_fii_room)
        yield is_false("restricted", stock.restricted)
