"""How one level came about."""

from collections.abc import Iterable
from datetime import date
from decimal import Decimal

from msgspec import Struct

from streamcalc.core.cuts.compositions import Composition, at_last_cut
from streamcalc.core.cuts.cut_group import CutGroup
from streamcalc.core.cuts.equity_group import EquityGroup
from streamcalc.core.cuts.futures_group import FuturesGroup
from streamcalc.core.engine import Engine
from streamcalc.core.exact import as_decimal, exactly
from streamcalc.core.futures.contract_prices import ContractPrices
from streamcalc.core.futures.twap_trades import COUNTED, VERDICTS
from streamcalc.core.model.records import Levels, Output
from streamcalc.formats.output.encode import encode_levels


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
    ts: int
    day: date
    composition: Composition | None = None
    contracts: list[Contract] = []


def explain(instants: Iterable[tuple[Engine, list[Output]]], index: str, at: int) -> Explanation | None:
    """The level of `index` that stood at `at`. While an instant is held, its engine stands there."""
    best = None
    for engine, outputs in instants:
        for levels in reversed([each for each in outputs if isinstance(each, Levels) and each.ts <= at]):
            if (row := _row(levels, index)) is not None:
                group = engine.group_of[levels.series[row].family]
                # If a later level was due by then and none comes, the family was held or the data has ended.
                next_due = group.timetable.opens_at if levels.close else group.next_after(levels.ts)
                best = _explanation(group, levels, row) if next_due > at else None
                break
        if engine.now > at:
            break
    return best


def _row(levels: Levels, index: str) -> int | None:
    row = next((n for n, series in enumerate(levels.series) if series.id == index), None)
    return row if row is not None and (levels.published is None or levels.published[row]) else None


@exactly
def _explanation(group: CutGroup, levels: Levels, row: int) -> Explanation:
    ids, records = encode_levels(levels)
    record = records[ids.index(levels.series[row].id)]
    if isinstance(group, EquityGroup):
        return Explanation(record, levels.ts, levels.date, at_last_cut(group, row))
    assert isinstance(group, FuturesGroup) and levels.contracts
    prices, day, contracts = group.prices, levels.date, []
    for symbol, weight in levels.contracts.weights.items():
        last = prices.used(symbol)
        price = prices.reference(symbol, day) if levels.close else last.price if last else None
        previous, trades = levels.contracts.previous_references[symbol], _trades(prices, symbol, levels)
        contracts.append(Contract(symbol, weight, previous, price, prices.twap(symbol, day), trades))
    return Explanation(record, levels.ts, day, contracts=contracts)


def _trades(prices: ContractPrices, symbol: str, levels: Levels) -> list[Trade]:
    if not (of_day := prices.twap_trades.get((symbol, levels.date))):
        return []
    judged, (start, end) = of_day.judged(), prices.window(levels.date)
    rows, trades = judged.trades, []
    for n, (ts, verdict) in enumerate(zip(rows.ts.tolist(), judged.verdicts.tolist(), strict=True)):
        words = "outside the window" if verdict == COUNTED and not start <= ts <= end else VERDICTS[verdict]
        if ts <= levels.ts:
            trades.append(
                Trade(ts, None if rows.ids is None else rows.ids[n], as_decimal(rows.low[n]), words)
            )
    return trades
