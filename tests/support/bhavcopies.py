"""Synthetic bhavcopies, in each of NSE's three layouts."""

from pathlib import Path

_UDIFF = (
    "TradDt,BizDt,Sgmt,Src,FinInstrmTp,FinInstrmId,ISIN,TckrSymb,SctySrs,XpryDt,FininstrmActlXpryDt,StrkPric,"
    "OptnTp,FinInstrmNm,OpnPric,HghPric,LwPric,ClsPric,LastPric,PrvsClsgPric,UndrlygPric,SttlmPric,OpnIntrst,"
    "ChngInOpnIntrst,TtlTradgVol,TtlTrfVal,TtlNbOfTxsExctd,SsnId,NewBrdLotQty,Rmks,Rsvd1,Rsvd2,Rsvd3,Rsvd4"
)
_OLD = "SYMBOL,SERIES,OPEN,HIGH,LOW,CLOSE,LAST,PREVCLOSE,TOTTRDQTY,TOTTRDVAL,TIMESTAMP,TOTALTRADES,ISIN,"
_FULL = (
    "SYMBOL, SERIES, DATE1, PREV_CLOSE, OPEN_PRICE, HIGH_PRICE, LOW_PRICE, LAST_PRICE, CLOSE_PRICE, "
    "AVG_PRICE, TTL_TRD_QNTY, TURNOVER_LACS, NO_OF_TRADES, DELIV_QTY, DELIV_PER"
)
LAYOUTS = ("old", "full", "udiff")


def write_bhavcopy(folder, day, rows, layout):
    """Each row is a symbol, a series, a close, a volume, and a value in whole thousands of rupees."""
    named = f"{day:%d-%b-%Y}"
    if layout == "old":
        name, header, named = f"cm{day:%d%b%Y}bhav.csv", _OLD, named.upper()
        lines = (f"{s},{x},{c},{c},{c},{c},{c},{c},{n},{v},{named},9,INE000A01010," for s, x, c, n, v in rows)
    elif layout == "full":
        name, header = f"sec_bhavdata_full_{day:%d%m%Y}.csv", _FULL
        lines = (
            f"{s}, {x}, {named}, {c}, {c}, {c}, {c}, {c}, {c}, {c}, "
            f"{n}, {v // 10**5}.{v // 1000 % 100:02}, 9, -, -"
            for s, x, c, n, v in rows
        )
    else:
        name, header, start = f"BhavCopy_NSE_CM_0_0_0_{day:%Y%m%d}_F_0000.csv", _UDIFF, f"{day},{day}"
        lines = (
            f"{start},CM,NSE,STK,1,INE000A01010,{s},{x},,,,,{s} LTD,"
            f"{c},{c},{c},{c},{c},{c},,{c},,,{n},{v},9,F1,1,,,,,"
            for s, x, c, n, v in rows
        )
    (path := Path(folder) / name).write_text("\n".join([header, *lines, ""]))
    return path
