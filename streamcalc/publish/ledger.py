"""The records of `P.ledger`: what changed in each family's baskets, and what they held at each close."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from decimal import Decimal
from functools import partial
from operator import attrgetter
from typing import Any, TypeVar

import msgspec
from msgspec.structs import replace

from streamcalc.core.exact import ONE, trusted
from streamcalc.core.model.members import Packed, ones, pack, unpack
from streamcalc.core.model.records import Changed, ClosedBaskets, ClosedChains, ForLedger, Output, Struck
from streamcalc.core.numbering import Numbering
from streamcalc.formats.files.json_text import as_json
from streamcalc.publish import messages
from streamcalc.publish.descriptions import as_time

MOST_BYTES = 800_000  # of a record; Kafka's own limit is a little over a million

LEDGER_FILE = "ledger.jsonl"  # in the output of a replay

decode_ledger = msgspec.json.Decoder[messages.LedgerRecord](messages.LedgerRecord).decode

_MARKET = attrgetter("exchange", "currency")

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
    for closed in struck.families():
        own = partial(head, family=closed.family, decimals=closed.rules.decimals)
        yield own(indices=_chains(closed)) if isinstance(closed, ClosedChains) else _baskets(closed, own)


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


def _baskets(closed: ClosedBaskets, record: partial[messages.Closing]) -> messages.Closing:
    rules, securities, columns = closed.rules, closed.securities, Numbering[str]()
    markets, all_ones = Numbering[tuple[str, str]](), ones(len(securities))
    market = list(map(markets.__getitem__, map(_MARKET, securities)))
    quoted = sorted({currency for _, currency in markets}.union(*(basket.cash for basket in closed.baskets)))
    seen: list[tuple[Sequence[Decimal], int]] = []
    rates, rates_of = Numbering[str](), dict[str, tuple[int | None, int | None]]()

    def column(packed: Packed) -> int:
        has_exponents = "E" in packed or "e" in packed
        return columns[" ".join([f"{each:f}" for each in unpack(packed)]) if has_exponents else packed]

    def prices(numbers: Sequence[Decimal]) -> int:
        """To compare a family's few columns of prices is much quicker than to write each."""
        for known, place in seen:
            if known == numbers:
                return place
        seen.append((numbers, place := column(pack(numbers))))
        return place

    def factors(packed: Packed) -> int | None:
        return None if packed == all_ones else column(packed)

    def fx(target: str) -> tuple[int | None, int | None]:
        if target not in rates_of:
            both = ([rate(source, target) for source in quoted] for rate in (closed.fx, closed.previous_fx))
            now, before = (None if set(each) == {ONE} else rates[pack(each)] for each in both)
            rates_of[target] = now, before
        return rates_of[target]

    indices: list[Any] = [
        messages.ClosedBasket(
            index.id,
            _plain(basket.divisor),
            prices(basket.prices),
            prices(basket.previous),
            column(basket.shares),
            factors(basket.free_floats),
            factors(basket.cap_factors),
            *fx(index.currency),
            {currency: _plain(cash) for currency, cash in basket.cash.items()},
        )
        for index, basket in zip(rules.index, closed.baskets, strict=True)
    ]
    return record(
        indices=indices,
        symbols=[each.symbol for each in securities],
        markets=list(markets),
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
