"""`rulebook = "custom"`: screen, rank, fill the places, weight and cap."""

from collections.abc import Callable, Iterator, Sequence
from datetime import date
from decimal import Decimal

from msgspec import Struct

from streamcalc.core.exact import ONE, ZERO, all_trusted
from streamcalc.core.model.field_rules import Count, Float, Name
from streamcalc.formats.review_files import Extras
from streamcalc.formats.tables.typed_words import keyword
from streamcalc.review.buffers import GroupLimit, buffered
from streamcalc.review.candidates import COUNTS, Candidate, Weights, folded, grouped, ranked_on
from streamcalc.review.caps import CappedGroups, capped_by_rank
from streamcalc.review.custom.columns import Column
from streamcalc.review.custom.screen import Screen, as_text
from streamcalc.review.decisions import Decisions
from streamcalc.review.rules import Rules, Selection, Size, caps_in_words
from streamcalc.review.screens import Failure, above, given, percent


class _ByGroup(Struct, frozen=True):
    column: Name

    @property
    def grouping(self) -> Column:
        return Column.named(self.column)

    def group_of(self) -> Callable[[Candidate], str]:
        """Names a stock's group, such as "sector Energy"."""
        name, read = self.grouping.name, self.grouping.reader()
        return lambda stock: f"{name} {as_text(read(stock))}"


class Limit(_ByGroup, frozen=True):
    count: Size


class GroupCap(_ByGroup, frozen=True):
    cap: Float

    def on(self, members: Sequence[Candidate], key: str) -> CappedGroups:
        name = self.group_of()
        groups = grouped(members, by=lambda stock: folded(name(stock))).values()
        symbols = {name(group[0]): [stock.symbol for stock in group] for group in groups}
        return CappedGroups(f"{key} on {self.grouping.name}", self.cap, symbols)


class Custom(Rules[Candidate], frozen=True, kw_only=True):
    row = Candidate

    screens: tuple[Screen, ...] = ()
    rank_by: Name = "float_cap"
    count: Size | None = None
    outright_rank: Count | None = None
    member_rank: Size | None = None
    limits: tuple[Limit, ...] = ()
    weight_by: Name = "float_cap"
    caps: tuple[Float, ...] = ()
    group_caps: tuple[GroupCap, ...] = ()

    def problems(self) -> Iterator[str]:
        keys = "outright_rank", "count", "member_rank"
        yield from self.ascending(*(key for key in keys if getattr(self, key) is not None))
        if not self._ranking.name:
            yield f"rank_by: must name a column, got {self.rank_by!r}"
        if self.weight_by.startswith("-"):
            yield f"weight_by: must be equal, or a column with no sign before it, got {self.weight_by!r}"
        for key, column in self._columns():
            yield from column.problems_for(key)

    @property
    def _ranking(self) -> Column:
        return Column.named(self.rank_by.removeprefix("-"), Decimal)

    @property
    def _weighting(self) -> Column | None:
        return None if keyword(self.weight_by) == "equal" else Column.named(self.weight_by, Decimal)

    def _columns(self) -> Iterator[tuple[str, Column]]:
        """Each that a rule names, with that rule's key."""
        for n, screen in enumerate(self.screens, 1):
            yield from ((f"screens[{n}]", column) for column in screen.columns)
        yield "rank_by", self._ranking
        if self._weighting:
            yield "weight_by", self._weighting
        for key, rules in (("limits", self.limits), ("group_caps", self.group_caps)):
            yield from ((f"{key}[{n}]", each.grouping) for n, each in enumerate(rules, 1))

    def reads(self) -> Iterator[tuple[str, str]]:
        for key, column in self._columns():
            if key != "rank_by" or self.count or self.limits:  # or else all that pass are selected
                yield from ((name, f"review.{key}") for name in column.sources)
            if column.is_in_usd and key.startswith("screens"):
                yield "usd_rate", f"review.{key}"
        for n, screen in enumerate(self.screens, 1):
            if screen.member_min is not None or screen.member_max is not None:
                yield "member", f"review.screens[{n}]"
        if self.member_rank:
            yield "member", "review.member_rank"
        if len(set(self.caps)) > 1 and not self._weighting:  # equal weights are ranked by size
            yield from ((name, "review.caps") for name in COUNTS)

    def extras(self) -> Extras:
        found: dict[tuple[str, type], str] = {}
        for key, column in self._columns():
            if column.is_extra:
                found.setdefault((column.name, column.kind), f"review.{key}")
        return found

    def group_columns(self) -> list[str]:
        return list(dict.fromkeys(each.grouping.name for each in (*self.group_caps, *self.limits)))

    def in_words(self) -> Iterator[tuple[str, str]]:
        screens = "; ".join(screen.in_words() for screen in self.screens)
        yield "Eligible", f"{screens}. Money is in USD." if screens else "The whole universe."
        end = "smallest" if self.rank_by.startswith("-") else "largest"
        selected = (
            f"The {self.count} {end} by {self._ranking.name}" if self.count else "All that are eligible"
        )
        selected += "".join(f", at most {each.count} to a {each.grouping.name}" for each in self.limits) + "."
        if self.member_rank:
            outright = f"the top {self.outright_rank}, then " if self.outright_rank else ""
            selected += (
                f" Places go to {outright}members down to rank {self.member_rank}, then the best of the rest."
            )
        yield "Selected", selected
        yield "Weights", f"By {self._weighting.name}." if self._weighting else "Equal."
        caps = [caps_in_words(self.caps)] if self.caps else []
        caps += (f"{percent(each.cap)} for each {each.grouping.name}." for each in self.group_caps)
        yield "Caps", " ".join(caps) or "None."

    def select(self, universe: Sequence[Candidate], day: date, decisions: Decisions) -> Selection:
        for warning in (each for screen in self.screens for each in screen.misspellings(universe)):
            decisions.warn(warning)
        tests, read = list(self._tests()), self._ranking.reader()
        eligible = decisions.screen_by(universe, tests)
        sign = -1 if self.rank_by.startswith("-") else 1
        order = self._ranking.name + (", smallest first" if sign < 0 else "")
        values = list(map(read, eligible))
        if is_unknown := any(stock.stand_ins.intersection(self._ranking.sources) for stock in eligible[:1]):
            order, values = "symbol", [ZERO] * len(eligible)
        ranking = ranked_on(eligible, values if sign > 0 else [-value for value in values])
        places = buffered(
            ranking,
            self.count,
            outright=self.outright_rank or 0,
            members_to=self.member_rank or 0,
            limits=[GroupLimit(limit.group_of(), limit.count) for limit in self.limits],
        )
        members: list[Candidate] = []
        reserves: list[Candidate] = []
        ranks = decisions.figures["rank"] = {}
        for rank, (stock, chosen, why) in enumerate(places, 1):
            decisions.reasons[stock.symbol], ranks[stock.symbol] = f"rank {rank} by {order}: {why}", rank
            (members if chosen else reserves).append(stock)
        shown = [None] * len(values) if is_unknown else all_trusted(values)
        decisions.figures["ranked_on"] = dict(zip([s.symbol for s in eligible], shown, strict=True))
        if self.count and reserves and len(members) < self.count:
            decisions.warn(f"review.limits leave room for only {len(members)} of the {self.count} places")
        elif self.count:
            decisions.warn_if_short(len(members), self.count)
        return Selection(members, reserves, self._weigh)

    def _tests(self) -> Iterator[Callable[[Candidate], Failure]]:
        """The screens, and then what ranking, grouping and weighting need."""
        for screen in self.screens:
            yield from screen.tests()
        needed = self._ranking, *(each.grouping for each in (*self.limits, *self.group_caps))
        yield from (_is_given(column) for column in dict.fromkeys(needed) if column.name != "float_cap")
        if (column := self._weighting) and column.is_extra:
            name, read = column.name, column.reader()
            yield lambda stock: above(name, read(stock), ZERO)

    def _weigh(self, members: Sequence[Candidate]) -> Weights:
        read = self._weighting.reader() if self._weighting else lambda stock: ONE
        sizes = {stock.symbol: read(stock) for stock in members}
        by_group = [each.on(members, f"review.group_caps[{n}]") for n, each in enumerate(self.group_caps, 1)]
        return capped_by_rank(members, self.caps or [ONE], sizes, by_group)


def _is_given(column: Column) -> Callable[[Candidate], Failure]:
    read = column.reader()
    return lambda stock: given(column.name, read(stock))
