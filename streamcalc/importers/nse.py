"""What NSE's files have in common."""

from datetime import date, datetime, time
from zoneinfo import ZoneInfo

# Best first: the main board, trade-for-trade, the SME board, units of trusts, partly paid shares. The
# other series are bonds, warrants, preference shares and block deals, which may bear an equity's symbol.
EQUITY_SERIES = ("EQ", "BE", "BZ", "SM", "ST", "SZ", "RR", "IV", "E1")


def in_mumbai(day: date, clock: time) -> datetime:
    return datetime.combine(day, clock, ZoneInfo("Asia/Kolkata"))
