"""Finds the token of each instrument that the indices need."""

from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field

from streamcalc.core.groups.needs import Need
from streamcalc.core.instants import MILLISECOND
from streamcalc.feeds.needs.tokens import Tokens
from streamcalc.feeds.needs.wanted import Renames


@dataclass
class Matched:
    table: dict[str, str] = field(default_factory=dict)  # symbols by token, for the converter
    wanted: dict[str, str] = field(default_factory=dict)  # those that are needed, the most needed first
    renames: Renames = field(default_factory=dict)
    found: set[str] = field(default_factory=set)
    lacking: list[Need] = field(default_factory=list)


def _names(need: Need) -> list[str]:
    return list(dict.fromkeys([need.symbol, *(name for _, name in need.coming), *need.former]))


def _pairs(pair: str) -> Iterator[str]:
    """Those that can convert: itself and its legs through the dollar, each either way up."""
    source, target = pair[:3], pair[3:]
    for one, other in ((source, target), (source, "USD"), ("USD", target)):
        yield from (one + other, other + one) if one != other else ()


def _companies(needs: Sequence[Need]) -> Iterator[Need]:
    """A waiting list may have a member under its old symbol, or its new one. That is no second company."""
    seen = set()
    for need in needs:
        last = need.coming[-1][1] if need.coming else need.symbol
        if need.role == "member" or last not in seen:
            yield need
        seen.add(last)


def match(needs: Sequence[Need], tokens: Tokens) -> Matched:
    """`needs` has the most needed first.

    The list may be older or newer than a rename, so a company is looked for under each of its symbols. One
    that another company has also had comes last, since the list's row for it may be that other's.
    """
    matched, companies = Matched(), list(_companies(needs))
    wanted = matched.wanted
    claims = Counter(name for need in companies if need.role != "rate" for name in _names(need))
    later: dict[str, str] = {}
    for need in companies:
        if need.role == "rate":
            wanted |= {token: pair for pair in _pairs(need.symbol) for token in tokens.find(pair, need)}
            continue
        names = sorted(_names(need), key=lambda name: claims[name] > 1)
        free = {
            name: own for name in names if (own := [t for t in tokens.find(name, need) if t not in wanted])
        }
        if not free:
            matched.lacking += [] if need.role == "reserve" else [need]
            continue
        taken = next(iter(free))
        wanted |= dict.fromkeys(free[taken], need.symbol)
        matched.found.add(need.symbol)
        # A new symbol with a row beside the old one's needs no help: its ticks come under its own token.
        apart = [n for _, n in need.coming if taken == need.symbol != n and n in free and claims[n] == 1]
        later |= {token: name for name in apart for token in free[name]}
        if need.coming and not apart:
            matched.renames[need.symbol] = [(since // MILLISECOND, name) for since, name in need.coming]
    in_reserve = {need.symbol for need in companies if need.role == "reserve"}
    reserves = {token: symbol for token, symbol in wanted.items() if symbol in in_reserve}
    matched.wanted = {t: s for t, s in wanted.items() if t not in reserves} | later | reserves
    # Another exchange's row must not price a member, and no row may price one under a symbol that it had.
    numbers = {tokens.numbers[t]: symbol for t, symbol in matched.wanted.items() if t in tokens.numbers}
    others = {token: symbol for token, symbol in tokens.table.items() if symbol not in claims}
    matched.table = others | numbers | matched.wanted
    return matched
