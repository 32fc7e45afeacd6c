"""A table of daily prices, as rows of trading."""

import logging
from datetime import date
from pathlib import Path

import numpy as np

from streamcalc.core.errors import InputError
from streamcalc.core.model.symbols import Symbols
from streamcalc.formats.daily_prices.prices import DailyPrices
from streamcalc.universe.trading import DailyRows

log = logging.getLogger(__name__)

_COARSENESS = 2  # above any bhavcopy's


def daily_rows(path: Path, prices: DailyPrices, symbols: Symbols, last: date) -> DailyRows:
    """Up to `last`. Without a column of value traded, that is the close times the volume."""
    prices = prices.only(np.flatnonzero(prices.day <= last.toordinal()))
    volume = np.full(len(prices), np.nan) if prices.volume is None else prices.volume
    if (bad := (prices.close <= 0) | (volume < 0)).any():
        raise InputError(
            f"{path}, row {prices.row[bad.argmax()]}: needs a close above 0, and no volume below 0"
        )
    value = prices.close * volume
    if prices.value is not None and (both := (value > 0) & (prices.value > 0)).any():
        if 0.5 < np.median(prices.value[both] / value[both]) < 2:
            value = np.where(both, prices.value, value)
        else:
            log.warning(
                "%s: its value traded is in another unit than its closes, so close x volume is used", path
            )
    slots = symbols.member_slots(prices.symbols)[prices.symbol]
    return DailyRows(path, False, prices.day, slots, prices.close, volume, value, _COARSENESS)
