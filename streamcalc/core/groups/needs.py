"""The instruments whose prices some indices need, now or soon. A feed subscribes to them."""

from collections.abc import Iterable, Iterator
from datetime import date
from typing import Literal, get_args

from msgspec import Struct

from streamcalc.core.model.currencies import in_major
from streamcalc.core.model.definitions import Family

# The most needed first. A child has been spun off, or is about to be, and has not traded yet.
Role = Literal["member", "contract", "parent", "next_contract", "rate", "entrant", "child", "reserve"]
_RANKS = {role: n for n, role in enumerate(get_args(Role))}


class Need(Struct, frozen=True, omit_defaults=True):
    symbol: str  # of a rate, the pair
    role: Role
    exchange: str = ""  # a MIC. Empty where none is known, as for a contract or a rate.
    expiry: date | None = None  # of a contract
    former: tuple[str, ...] = ()  # its earlier symbols, the latest first
    coming: tuple[tuple[int, str], ...] = ()  # its later symbols, each with the instant from which it counts


def most_needed_first(needs: Iterable[Need]) -> list[Need]:
    """Each symbol once, since it has one price. Where indices differ on its exchange, NSE comes first."""
    found: dict[str, Need] = {}
    for need in sorted(needs, key=lambda n: (_RANKS[n.role], n.exchange != "XNSE", n.symbol, n.exchange)):
        found.setdefault(need.symbol, need)
    return list(found.values())


def derived_needs(family: Family) -> Iterator[Need]:
    """Its parents that are not ours, and the spot rates of the currencies that it names to hedge."""
    yield from (Need(symbol, "parent") for symbol in family.outside_parents)
    for index in (index for index in family.index if index.currencies):
        yield from rates_between(index.currencies or (), [index.currency])


def rates_between(sources: Iterable[str], targets: Iterable[str]) -> Iterator[Need]:
    ours, theirs = ({in_major(currency)[0] for currency in side} for side in (sources, targets))
    return (Need(source + target, "rate") for source in ours for target in theirs if source != target)
