"""What NSE's files have in common."""

from datetime import date, datetime, time
from zoneinfo import ZoneInfo

from streamcalc.core.instants import ONE_DAY
from streamcalc.importers import Event

# Best first: the main board, trade-for-trade, the SME board, units of trusts, partly paid shares. The
# other series are bonds, warrants, preference shares and block deals, which may bear an equity's symbol.
EQUITY_SERIES = ("EQ", "BE", "BZ", "SM", "ST", "SZ", "RR", "IV", "E1")


def in_mumbai(day: date, clock: time) -> datetime:
    return datetime.combine(day, clock, ZoneInfo("Asia/Kolkata"))


def action_event(symbol: str, ex_date: date, action: str, stamp: time) -> Event:
    """Without its terms. NSE gives no time of announcement, so it is stamped on the eve of its ex-date."""
    return {
        "type": "action",
        "ts": in_mumbai(ex_date - ONE_DAY, stamp),
        "id": f"NSE:{symbol}:{ex_date}:{action}",
        "symbol": symbol,
        "ex_date": ex_date,
        "action": action,
    }
