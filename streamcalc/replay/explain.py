"""How one level came about."""

from collections.abc import Iterable
from decimal import Decimal

import numpy as np
from msgspec import Struct

from streamcalc.core.compositions import Composition, at_last_cut
from streamcalc.core.engine import Engine
from streamcalc.core.equities import Equities
from streamcalc.core.exact import as_decimal, exactly
from streamcalc.core.futures import RollingFutures
from streamcalc.core.records import Levels, Output
from streamcalc.core.tape import COUNTED, VERDICTS
from streamcalc.formats.encode import encode_levels


class Trade(Struct, frozen=True):
    ts: int
    id: object
    price: Decimal
    verdict: str


class Contract(Struct, frozen=True):
    symbol: str
    weight: Decimal
    previous_reference: Decimal
    price: Decimal | None  # the last price; at a close, the reference
    twap: Decimal | None
    trades: list[Trade]


class Explanation(Struct, frozen=True):
    record: bytes
    composition: Composition | None = None
    contracts: list[Contract] = []


def explain(instants: Iterable[tuple[Engine, list[Output]]], index: str, at: int) -> Explanation | None:
    """The last level of `index` up to `at`. While an instant is held, its engine stands there."""
    best, references = None, dict[str, Decimal]()
    for engine, outputs in instants:
        for levels in outputs[::-1]:
            row = _row(levels, index) if isinstance(levels, Levels) and levels.ts <= at else None
            if row is None or not isinstance(levels, Levels):
                continue
            session = engine.session_of[levels.series[row].family]
            if isinstance(session, RollingFutures) and not levels.close:
                references = dict(session.chain.references)
            if levels.close or session.next_after(levels.ts) > at:
                ids, records = encode_levels(levels)
                record = records[ids.index(index)]
                if isinstance(session, Equities):
                    best = Explanation(record, at_last_cut(session, row))
                elif isinstance(session, RollingFutures):
                    best = Explanation(record, contracts=_contracts(session, levels, references))
            else:
                best = None  # a later cut is due by then; if none comes, the family was held
            break
        if engine.now > at:
            break
    return best


def _row(levels: Levels, index: str) -> int | None:
    row = next((n for n, series in enumerate(levels.series) if series.id == index), None)
    return row if row is not None and (levels.published is None or levels.published[row]) else None


@exactly
def _contracts(session: RollingFutures, levels: Levels, references: dict[str, Decimal]) -> list[Contract]:
    prices, day = session.prices, levels.date
    start, end = prices.window(day)
    contracts = []
    for symbol, weight in session.weights.items():
        trades = []
        if tape := prices.tapes.get((symbol, day)):
            judged = tape.judged()
            rows = judged.trades
            ids = np.full(len(rows), None) if rows.ids is None else rows.ids
            for ts, trade_id, price, verdict in zip(
                rows.ts.tolist(), ids, rows.low, judged.verdicts.tolist(), strict=True
            ):
                outside = verdict == COUNTED and not start <= ts <= end
                if ts <= levels.ts:
                    trades.append(
                        Trade(
                            ts,
                            trade_id,
                            as_decimal(price),
                            "outside the window" if outside else VERDICTS[verdict],
                        )
                    )
        last = prices.used(symbol)
        price = prices.reference(symbol, day) if levels.close else last.price if last else None
        contracts.append(
            Contract(symbol, weight, references[symbol], price, prices.twap(symbol, day), trades)
        )
    return contracts
