"""Synthetic files in NSE's and the ECB's layouts."""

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
