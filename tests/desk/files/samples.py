"""Synthetic files in NSE's and the ECB's layouts."""

import io
import zipfile

from tests.support.live import line
from tests.support.scenario import member

PAIR = [member("KOEL", 100, 10), member("MYNA", 100, 10)]


def bhavcopy(day, **closes):
    rows = (f"{symbol},EQ,{price},{day:%d-%b-%Y},\n" for symbol, price in closes.items())
    return "SYMBOL,SERIES,CLOSE,TIMESTAMP,\n" + "".join(rows)


def export(*lines):
    rows = (f'"{symbol}","EQ","{purpose}","10","{day:%d-%b-%Y}"\n' for symbol, purpose, day in lines)
    return '"SYMBOL","SERIES","PURPOSE","FACE VALUE","EX-DATE"\n' + "".join(rows)


def ecb(*days):
    return "Date,USD,INR,\n" + "".join(f"{day},1.25,100,\n" for day in days)


def jsonl(*events):
    return "".join(line(event) + "\n" for event in events)


def untimed(event):
    return {key: value for key, value in event.items() if key != "ts"}


def daily_list(*lines):
    """The Bc file of NSE's archive, which has a row for each series."""
    rows = (
        f"{series},{symbol},{symbol} Mills, Ltd,{day:%d/%m/%Y}, , ,{day:%d/%m/%Y}, , ,{purpose:25}\r\n"
        for symbol, purpose, day in lines
        for series in ("BE", "BL", "EQ", "T0")
    )
    header = "SERIES,SYMBOL,SECURITY,RECORD_DT,BC_STRT_DT,BC_END_DT,EX_DT,ND_STRT_DT,ND_END_DT,PURPOSE\r\n"
    return header + "".join(rows) + "N0,9BOND,Bond, , , , , , ,INT PYMNT/PART RDMPTN\r\n"


def zipped(**files):
    with zipfile.ZipFile(packed := io.BytesIO(), "w") as archive:
        for name, text in files.items():
            archive.writestr(f"{name}.csv", text)
    return packed.getvalue()
