"""Each member's weight at each close, as one table."""

from datetime import date

import numpy as np
import pyarrow as pa

from streamcalc.core.model.members import unpack_floats
from streamcalc.core.model.records import ClosedBaskets, Struck

_SCHEMA = pa.schema(
    {"date": pa.date32(), "index": pa.string(), "symbol": pa.string(), "weight": pa.float64()}
)


class Weights:
    """Of what each index held all day. A derived index has no members, and so no rows."""

    def __init__(self) -> None:
        self._closes: dict[tuple[date, str], pa.RecordBatch] = {}

    def note(self, struck: Struck) -> None:
        for closed in struck.families():
            if isinstance(closed, ClosedBaskets):
                self._note_family(struck.date, closed)

    def _note_family(self, day: date, closed: ClosedBaskets) -> None:
        symbols = pa.array([each.symbol for each in closed.securities], pa.string())
        currencies = [each.currency for each in closed.securities]
        for index, basket in zip(closed.rules.index, closed.baskets, strict=True):
            rates = {currency: float(closed.fx(currency, index.currency)) for currency in set(currencies)}
            worth = unpack_floats(basket.prices) * np.array([rates[each] for each in currencies])
            for factor in (basket.shares, basket.free_floats, basket.cap_factors):
                worth *= unpack_floats(factor)
            keys = pa.repeat(day, len(symbols)), pa.repeat(index.id, len(symbols))
            columns = [*keys, symbols, pa.array(worth / (worth.sum() or 1))]
            self._closes[day, index.id] = pa.record_batch(columns, schema=_SCHEMA)

    def table(self) -> pa.Table:
        return pa.Table.from_batches(self._closes.values(), _SCHEMA).combine_chunks()
