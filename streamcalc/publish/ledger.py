"""The records of `P.ledger`: what changed in each family's baskets, and what they held at each close."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from decimal import Decimal
from functools import cache, lru_cache, partial
from itertools import compress
from operator import ne
from typing import Any, TypeVar

import msgspec
from msgspec.structs import replace

from streamcalc.core.exact import ONE, trusted
from streamcalc.core.model.members import LATELY_USED, Packed, Security, ones, pack, unpack
from streamcalc.core.model.records import Changed, ClosedBaskets, ClosedChains, ForLedger, Output, Struck
from streamcalc.core.numbering import Numbering
from streamcalc.formats.files.json_text import as_json
from streamcalc.publish import messages
from streamcalc.publish.descriptions import as_time

MOST_BYTES = 800_000  # of a record; Kafka's own limit is a little over a million

LEDGER_FILE = "ledger.jsonl"  # in the output of a replay

decode_ledger = msgspec.json.Decoder[messages.LedgerRecord](messages.LedgerRecord).decode

_Fx = Callable[[str, str], Decimal]
_RatesOf = Callable[[_Fx, tuple[str, ...], str], Packed | None]
_R = TypeVar("_R", bound=messages.LedgerRecord)


def for_ledger(outputs: Iterable[Output]) -> list[ForLedger]:
    return [output for output in outputs if isinstance(output, ForLedger)]


def encode_ledger(outputs: Iterable[ForLedger]) -> Iterator[tuple[str, bytes]]:
    """Each record with its family."""
    for output in outputs:
        for record in _closings(output) if isinstance(output, Struck) else [_adjustments(output)]:
            for part in _in_parts(record):
                yield record.family, part


def _in_parts(record: messages.LedgerRecord) -> list[bytes]:
    if len(whole := as_json(record)) <= MOST_BYTES:
        return [whole]
    return numbered(list(_small_enough(record)), record.revision)


def numbered(parts: Sequence[messages.LedgerRecord], revision: int) -> list[bytes]:
    return [as_json(replace(p, revision=revision, part=n, parts=len(parts))) for n, p in enumerate(parts, 1)]


def _small_enough(record: _R) -> Iterator[_R]:
    if len(as_json(record)) <= MOST_BYTES:
        yield record
    else:
        for half in _halves(record):
            yield from _small_enough(half)


def _half(entries: Sequence[Any], n: int) -> list[Any]:
    middle = len(entries) // 2
    return list(entries[middle:] if n else entries[:middle])


def _halves(record: Any) -> Iterator[Any]:
    if isinstance(record, messages.Adjustments):
        divide: Callable[[Any, int], Any] = _adjustments_half
    else:
        divide = _members_half if len(record.symbols) > len(record.indices) else _indices_half
    for n in (0, 1):
        if (half := divide(record, n)) == record:
            raise ValueError(f"a record of {record.family} for {record.date} cannot be made small enough")
        yield half


# Adjustments


def _adjustments(changed: Changed) -> messages.Adjustments:
    rows, reasons = changed.adjustments, Numbering[str]()
    return messages.Adjustments(
        family=changed.family,
        date=changed.date,
        ts=as_time(changed.ts),
        revision=0,
        index=[row.index for row in rows],
        symbol=[row.symbol for row in rows],
        field=[row.field for row in rows],
        before=[_plain(row.before) for row in rows],
        after=[_plain(row.after) for row in rows],
        why=[reasons[row.why] for row in rows],
        reasons=list(reasons),
        renamed=list(changed.renamed),
        points=[(index, p.symbol, p.source, p.points) for index, own in changed.points.items() for p in own],
    )


def _plain(number: Decimal) -> Decimal:
    """As the CSV files have it: without working error, and 1000 for 1E+3."""
    return Decimal(f"{trusted(number):f}")


def _adjustments_half(record: messages.Adjustments, n: int) -> messages.Adjustments:
    names = "index", "symbol", "field", "before", "after", "points"
    columns: dict[str, Any] = {name: _half(getattr(record, name), n) for name in names}
    reasons = Numbering[str]()
    why = [reasons[record.reasons[place]] for place in _half(record.why, n)]
    return replace(record, **columns, why=why, reasons=list(reasons), renamed=[] if n else record.renamed)


# Closing compositions


def _closings(struck: Struck) -> Iterator[messages.Closing]:
    head = partial(messages.Closing, date=struck.date, ts=as_time(struck.ts), revision=0)
    rates_of = cache(_rates)  # few families differ in theirs
    for closed in struck.families():
        own = partial(head, family=closed.family, decimals=closed.rules.decimals)
        if isinstance(closed, ClosedChains):
            yield own(indices=_chains(closed))
        else:
            yield _baskets(closed, own, rates_of)


def _chains(closed: ClosedChains) -> list[Any]:
    return [
        messages.ClosedDerived(
            index.id,
            _plain(chain.level),
            {name: (level, _plain(worth)) for name, (level, worth) in chain.parents.items()},
            [(each.symbol, each.source, each.points) for each in chain.points],
            chain.runs_on,
        )
        for index, chain in zip(closed.rules.index, closed.chains, strict=True)
    ]


@lru_cache(LATELY_USED)
def _listed(securities: tuple[Security, ...]) -> tuple[list[str], list[tuple[str, str]], list[int]]:
    """Their symbols, their exchanges with currencies, and the place of each among those."""
    markets = Numbering[tuple[str, str]]()
    places = [markets[each.exchange, each.currency] for each in securities]
    return [each.symbol for each in securities], list(markets), places


def _rates(fx: _Fx, quoted: tuple[str, ...], target: str) -> Packed | None:
    rates = [fx(source, target) for source in quoted]
    return None if set(rates) == {ONE} else pack(rates)


def _are_equal(one: Packed, other: Packed) -> bool:
    """However they are spelt. Their first numbers nearly always tell."""
    if Decimal(one.partition(" ")[0] or 0) != Decimal(other.partition(" ")[0] or 0):
        return False
    both = one.split(), other.split()
    return all(Decimal(a) == Decimal(b) for a, b in compress(zip(*both, strict=True), map(ne, *both)))


def _baskets(
    closed: ClosedBaskets, record: partial[messages.Closing], rates_of: _RatesOf
) -> messages.Closing:
    symbols, markets, market = _listed(tuple(closed.securities))
    rules, columns, rates, all_ones = closed.rules, Numbering[str](), Numbering[str](), ones(len(symbols))
    quoted = sorted({currency for _, currency in markets}.union(*(basket.cash for basket in closed.baskets)))
    seen: dict[Packed, int] = {}

    def column(packed: Packed) -> int:
        has_exponents = "E" in packed or "e" in packed
        return columns[" ".join([f"{each:f}" for each in unpack(packed)]) if has_exponents else packed]

    def prices(packed: Packed) -> int:
        if packed not in seen:
            alike = [place for other, place in seen.items() if _are_equal(other, packed)]
            seen[packed] = alike[0] if alike else column(packed)
        return seen[packed]

    def factors(packed: Packed) -> int | None:
        return None if packed == all_ones else column(packed)

    def fx(source: _Fx, target: str) -> int | None:
        return None if (packed := rates_of(source, tuple(quoted), target)) is None else rates[packed]

    indices: list[Any] = [
        messages.ClosedBasket(
            index.id,
            _plain(basket.divisor),
            prices(basket.prices),
            prices(basket.previous),
            column(basket.shares),
            factors(basket.free_floats),
            factors(basket.cap_factors),
            fx(closed.fx, index.currency),
            fx(closed.previous_fx, index.currency),
            {currency: _plain(cash) for currency, cash in basket.cash.items()},
        )
        for index, basket in zip(rules.index, closed.baskets, strict=True)
    ]
    return record(
        indices=indices,
        symbols=symbols,
        markets=markets,
        market=market if len(markets) > 1 else [],
        columns=list(columns),
        quoted=quoted,
        rates=list(rates),
        divisor_decimals=rules.rounding.divisor if rules.method == "divisor" else None,
        shares_decimals=rules.rounding.shares if rules.method == "shares" else None,
    )


def _members_half(record: messages.Closing, n: int) -> messages.Closing:
    return replace(
        record,
        indices=[replace(each, cash={}) for each in record.indices] if n else record.indices,
        symbols=_half(record.symbols, n),
        market=_half(record.market, n),
        columns=[" ".join(_half(column.split(), n)) for column in record.columns],
    )


def _indices_half(record: messages.Closing, n: int) -> messages.Closing:
    columns, indices = Numbering[str](), []
    for each in _half(record.indices, n):
        names = "prices", "previous", "shares", "free_floats", "cap_factors"
        places = {name: place for name in names if (place := getattr(each, name, None)) is not None}
        indices.append(replace(each, **{name: columns[record.columns[at]] for name, at in places.items()}))
    return replace(record, indices=indices, columns=list(columns))
