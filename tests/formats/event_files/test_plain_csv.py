"""The quick way through a CSV file must give what the careful way does, or give way to it."""

import gzip
import random
from datetime import date

import pytest

from streamcalc.core.errors import InputError
from streamcalc.core.model.symbols import Symbols
from streamcalc.core.model.ticks import BLOCK, CANCEL, CLOSE, HEARTBEAT, ROW_BITS, TRADE, ZERO_SIZE
from streamcalc.formats.event_files import data_folder, plain_csv
from streamcalc.formats.event_files.csv_rows import EventRows
from streamcalc.formats.files.read_options import Reading

TS = "2024-07-05T15:45:00+05:30"
USUAL = {
    "type": ["close", "trade", "Trade", "quote", "fx", "heartbeat", "cancel", "settlement"],
    "ts": [TS, "2024-07-05 15:46:00+05:30", "1720174500000"],
    "symbol": ["AAA", "M&M", "NIFTY 50", "100%s", "A\\B", "'=X", "{"],
    "date": ["2024-07-05", "05-Jul-2024", "13/06/2024"],
    "price": ["10", "1.234", "0.5", "007.50", "1234.567"],
    "size": ["0", "100", ""],
    "ex_date": ["2024-07-08", ""],
    "bid": ["9.5", ""],
    "ask": ["10.5", ""],
    "pair": ["usd/inr", ""],
    "rate": ["83.125", ""],
    "block": ["no", "TRUE", ""],
    "id": ["7", "x", ""],
    "remark": ["", "as sent"],
    "": ["0", "41", "r1"],
}
ODD = [
    *("", " ", " 12 ", "-3", "1e3", "1.", ".5", "1.2.3", "45%", "abc", "05/07/2024", "1720174500", "é", "\t"),
    *(
        "0",
        "0.0",
        "null",
        "NaN",
        "2024-07-05T15:45:00",
        "2030-01-01",
        "9" * 25,
        "0.1234567890123456789",
        '""',
    ),
    *('"1,234"', '"12,5"', '"a""b"', '"', '"two\nlines"', ' "7"', "a,b", "\r", "Total", "Source: NSE"),
]
ODD_LINES = ["", ",,,", "Source: NSE", "* provisional", "Total,5", "type,ts"]


def a_file(seed):
    rng = random.Random(seed)
    names = [
        "type",
        "ts",
        "symbol",
        "price",
        *rng.sample(sorted({*USUAL} - {"type", "ts", "symbol", "price"}), 6),
    ]
    rng.shuffle(names)
    quote = '"{}"' if rng.random() < 0.2 else "{}"
    rows = [names] + [[rng.choice(USUAL[name]) for name in names] for _ in range(rng.randint(1, 70))]
    rows = [list(map(quote.format, row)) for row in rows]
    for _ in range(rng.choice([0, 0, 1, 2])):
        rng.choice(rows[1:])[rng.randrange(len(names))] = rng.choice(ODD)
    if rng.random() < 0.2:
        line = rng.choice(ODD_LINES).split(",")
        padded = line + [""] * (len(names) - len(line)) * rng.randint(0, 1)
        rows.insert(rng.choice([0, len(rows), len(rows), rng.randrange(len(rows))]), padded)
    end = rng.choice(["\n", "\n", "\r\n"])
    return (rng.choice(["", "", "\ufeff"]) + end.join(map(",".join, rows)) + end * rng.randint(0, 2)).encode()


@pytest.fixture(autouse=True)
def every_file_is_large(monkeypatch):
    monkeypatch.setattr(data_folder, "_WORTH_ARROW", 1)


def everything_in(path, reading):
    """Each tick with its row, and each event and reject; or else the error."""
    symbols, ticks, others = Symbols(), [], []
    try:
        for batch in data_folder.read_events(path, symbols, reading):
            ids = [None] * len(batch.ticks) if batch.ticks.ids is None else batch.ticks.ids
            for ts, kind, slot, low, high, position, trade_id in zip(*batch.ticks.columns, ids, strict=True):
                name = symbols.names[slot] if kind < HEARTBEAT else None
                is_trade = kind in (TRADE, ZERO_SIZE, BLOCK, CANCEL)
                ticks.append(
                    (position >> ROW_BITS, ts, kind, name, low, high, trade_id if is_trade else None)
                )
            others += map(repr, (*batch.events, *batch.rejects))
    except InputError as error:
        return error.args
    return ticks, sorted(others)


def test_both_ways_agree_on_files_with_oddities(tmp_path, monkeypatch):
    monkeypatch.setattr(plain_csv, "_BLOCK", 512)
    path, begun_again = tmp_path / "events.csv", []
    carry_on = EventRows.after
    for seed in range(600):
        path.write_bytes(a_file(seed))
        reading = Reading(decimal=[None, None, "comma", "point"][seed % 4])
        with monkeypatch.context() as patch:
            patch.setattr(
                EventRows, "after", lambda rows, line: begun_again.append(line) or carry_on(rows, line)
            )
            quick = everything_in(path, reading)
        with monkeypatch.context() as patch:
            patch.setattr(data_folder, "_is_large", lambda path: False)
            assert quick == everything_in(path, reading), seed
    assert 600 - len(begun_again) > 100  # read the quick way to the end
    assert sum(line > 1 for line in begun_again) > 50  # handed over part of the way down


@pytest.mark.parametrize("pack", [bytes, gzip.compress])
@pytest.mark.parametrize(
    "text",
    [
        f"type,ts,symbol,date,price\nclose,{TS},AAA,2024-07-05,1.234\n",
        f",type,ts,symbol,date,price\r\n0,close,{TS.replace('T', ' ')},AAA,2024-07-05,1.234\r\n\r\n",
        f'"","symbol","type","ts","date","price"\n"1","AAA","close","{TS}","2024-07-05",1.234',
    ],
    ids=["plain", "pandas on Windows", "R"],
)
def test_what_programs_write_needs_no_step_for_each_row(tmp_path, monkeypatch, pack, text):
    monkeypatch.delattr(EventRows, "as_json")
    (path := tmp_path / "events.csv").write_bytes(pack(text.encode()))
    close = 2, 1720174500 * 10**9, CLOSE, "AAA", 1.234, date(2024, 7, 5).toordinal(), None
    assert everything_in(path, Reading()) == ([close], [])


def test_a_decimal_comma_far_below_still_puts_a_plain_row_in_doubt(tmp_path):
    path = tmp_path / "events.csv"
    path.write_text(
        "type,ts,symbol,price\n" + f"trade,{TS},AAA,1.234\n" * 20_000 + f'trade,{TS},BBB,"12,5"\n'
    )
    with pytest.raises(InputError, match=r"row 2, column price: .*stands among decimal commas"):
        list(data_folder.read_events(path, Symbols(), Reading()))
