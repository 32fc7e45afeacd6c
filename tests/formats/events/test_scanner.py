"""The scanner must give, bit for bit, what the general reader gives; and must take what producers send."""

import json
import random
from datetime import datetime, timedelta, timezone

import numpy as np
import pytest

from streamcalc.core.limits import MAX_FRAME_ROWS, MAX_RECORD_BYTES
from streamcalc.core.model.symbols import Symbols
from streamcalc.core.model.ticks import BAD, ROW_BITS
from streamcalc.formats.event_files import jsonl
from streamcalc.formats.event_files.data_folder import read_events
from streamcalc.formats.events.decode import Decoder, joined_in_order
from streamcalc.formats.events.general_reader import GeneralReader
from streamcalc.formats.events.scanner.loading import LOADER
from streamcalc.formats.events.scanner.scanning import Spans, names_of, scan, split_lines
from streamcalc.formats.files.read_options import AS_WRITTEN

T = 1704688200000
NAMES = ["A", "M&M", "12345678", "123456789", "12345678A", "NIFTY24JAN21500CE", "A B", "L" * 128, "null"]
PAIRS = ["USDINR", "EURUSD"]
FIELDS = {
    "trade": ("symbol price", "size id block"),
    "quote": ("symbol bid ask", ""),
    "fx": ("pair rate", ""),
    "close": ("symbol date price", ""),
    "cancel": ("symbol id", ""),
    "heartbeat": ("", ""),
}
KEYS = ["ts", "type", "symbol", "price", "size", "bid", "rate", "pair", "id", "block", "date", "early"]
UNKNOWN = ['"NSE"', '""', "-1.5e-7", "0", "1E+22", "true", "false", "null", "[]", '["@", 4,null]', '"}{,:"']
_ODD = r"""
    null true false 0 0.0 -0 -1 00 01 1. .5 1.e1 1e2 1E-400 1e99999999999999999999 +1 0x1 1_0 NaN
    Infinity nul 9007199254740992 9007199254740993 0.30000000000000004 0.00000000000000001
    0.0000000000000000001 999999999999999999 1000000000000000001 9223372036854775808
    18446744073709551617 1704688200 1704688200000.0 315532799999 315532800000 7258118399999
    7258118400000 "" "0" "01" "1." "1e2" "null" "NULL" "true" "1 "A\"" "\u0041" "\ud800" "é" "B"
    "USDUSD" "USDINRX" "usdinr" "heartbeats" "heartbeax" "trades" "Trade" "action" "fx" "quote" "close"
    "heartbeat" [] [1] [1,] [,1] [[1]] [1,2,3] {} {"a":1} "2024-01-08" "2024-01-09" "2024-1-8"
    "1979-12-31" "2023-02-29" "2024-01-00" "2024-13-01" "2024-01-08T10:00:00" "2024-01-08T10:00Z"
    "2024-01-08T24:00:00Z" "2024-01-08T10:60:00Z" "2016-12-31T23:59:60Z" "2100-02-29T10:00:00Z"
    "2024-01-08T10:00:00.Z" "2024-01-08T10:00:00.1234567891Z" "2024-01-08T10:00:00+24:00"
    "2024-01-08T10:00:00+05:60" "2024-01-08T10:00:00+05" "2024-01-08T10:00:00+05:30:00"
    "2024-01-08_10:00:00Z" "1980-01-01T00:00:00+00:01" "1979-12-31T23:00:00-05:00"
    "2199-12-31T23:59:59-00:01" "2024-01-07T09:59:59Z" "2024-01-07T10:00:00Z"
"""
ODD = [*_ODD.split(), f'"{"L" * 129}"', '" A"', "9" * 5000]


@pytest.fixture(scope="module")
def kernels():
    assert LOADER.wait()
    return LOADER.wait()


@pytest.fixture
def symbols():
    symbols = Symbols()
    for name in [*NAMES, *PAIRS, "USDUSD", "USDINRX", "usdinr", "é"]:
        symbols[name]
    return symbols


def number(draw):
    text = str(draw.randrange(1, 10 ** draw.randint(1, 15)))
    if places := draw.randint(0, 15):
        text = text.zfill(places + 1)
        text = f"{text[:-places]}.{text[-places:]}"
    return f'"{text}"' if draw.random() < 0.2 else text


def time(draw):
    if draw.random() < 0.5:
        return draw.choice(["%d", '"%d"']) % draw.randrange(T, 7258118400000)
    zone = timezone(timedelta(minutes=draw.choice([0, 330, draw.randint(-1439, 1439)])))
    text = datetime.fromtimestamp(draw.randrange(T // 1000, 7258000000), zone).isoformat(draw.choice("TTt "))
    fraction = "." + "".join(draw.choices("0123456789", k=draw.randint(1, 9)))
    offset = draw.choice([text[19:], text[19:].replace(":", ""), "Z", "z"])
    return f'"{text[:19]}{draw.choice(["", fraction])}{offset}"'


def value(draw, field):
    match field:
        case "ts":
            return time(draw)
        case "symbol" | "pair":
            return json.dumps(draw.choice(NAMES if field == "symbol" else PAIRS))
        case "id":
            return json.dumps(draw.choice([0, draw.randrange(10**18), "007", *NAMES]))
        case "block":
            return draw.choice(["true", "false", "null"])
        case "date":
            return draw.choice(['"1980-01-01"', '"2000-02-29"', '"2023-12-31"'])
        case "size" | "bid" | "ask" if draw.random() < 0.2:
            return draw.choice(["0", "0.00", '"0"', "null" if field == "size" else "0"])
    return number(draw)


def event(draw, *, odd=0, spaces=" \t\r\n"):
    """Sound JSON of a sound event, but for `odd` changes."""
    kind = draw.choice(list(FIELDS))
    needed, optional = map(str.split, FIELDS[kind])
    rows = draw.choice([0, 0, 1, 3]) if kind in ("trade", "quote", "fx") else 0
    names = ["ts", *needed, *(name for name in optional if draw.random() < 0.5)]
    fields = [[name, [value(draw, name) for _ in range(rows or 1)], rows] for name in names]
    fields.append(["type", [f'"{kind}"'], 0])
    for name in draw.sample(["venue", "", "symbols", "typ", "a key of some length"], draw.randint(0, 2)):
        fields.append([name, [draw.choice(UNKNOWN)], 0])
    for _ in range(odd):
        field, change = draw.choice(fields), draw.randrange(8)
        if change == 0:
            fields.remove(field) if len(fields) > 1 else None
        elif change == 1:
            field[2] = not field[2]
        elif change == 2:
            name = draw.choice(KEYS)
            fields.append([name, [draw.choice([value(draw, name), draw.choice(ODD)])], 0])
        else:
            field[1][draw.randrange(len(field[1]))] = draw.choice(ODD)
    draw.shuffle(fields)
    tokens = ["{"]
    for name, values, is_array in fields:
        listed = ["[", *(token for each in values for token in (each, ","))][:-1]
        tokens += [f'"{name}"', ":", *([*listed, "]"] if is_array else values[:1]), ","]
    gaps = draw.choice([[""], ["", " "], ["", spaces, *spaces]])
    return "".join(draw.choice(gaps) + token for token in [*tokens[:-1], "}", ""]).encode()


def broken(draw, record):
    at = draw.randrange(len(record))
    stray = bytes([draw.choice([draw.randrange(256), *b'"\\,:[]{}.-+e019 \0\x0b\x7f'])])
    return record[:at] + draw.choice([b"", stray]) + record[at + draw.randint(0, 1) :]


def mixed(draw, count, **settings):
    makers = [
        lambda: event(draw, **settings),
        lambda: event(draw, odd=draw.randint(1, 2), **settings),
        lambda: broken(draw, event(draw, **settings)),
    ]
    return [draw.choice(makers)() for _ in range(count)]


def carefully(records, numbers, symbols):
    reader = GeneralReader(symbols, "test line")
    for number in numbers:
        reader.read(records[number], number << ROW_BITS)
    return joined_in_order([reader.batch()])


def rows(ticks):
    ids = [None] * len(ticks) if ticks.ids is None else ticks.ids
    bits = (column.view(f"u{column.itemsize}").tolist() for column in ticks.columns)
    return list(zip(*bits, (None if each is None else str(each) for each in ids), strict=True))


def checked(kernels, records, symbols):
    """The places of the records that the scanner left, once those that it took are found right."""
    ticks, left = scan(
        kernels, Spans.of(records), np.arange(len(records)), names_of(kernels, symbols), trade_ids=True
    )
    expected = carefully(records, np.delete(np.arange(len(records)), left).tolist(), symbols)
    assert (expected.rejects, expected.events) == ([], [])
    assert rows(ticks) == rows(expected.ticks)
    return left.tolist()


def test_it_takes_every_sound_event_in_any_order_and_spacing(kernels, symbols):
    draw = random.Random(1)
    records = [event(draw) for _ in range(8000)]
    assert [records[n] for n in checked(kernels, records, symbols)] == []


@pytest.mark.parametrize("seed", range(3))
def test_what_it_takes_of_odd_and_broken_bytes_it_reads_as_the_general_reader_does(kernels, symbols, seed):
    records = mixed(random.Random(seed), 10_000)
    assert 3000 < len(checked(kernels, records, symbols)) < 6500


@pytest.mark.parametrize("kind", FIELDS)
def test_every_odd_value_in_every_field(kernels, symbols, kind):
    sound = {"type": f'"{kind}"', "ts": T, "symbol": '"A"', "pair": '"USDINR"', "date": '"2024-01-08"'}
    sound |= dict.fromkeys(["price", "size", "rate", "bid", "ask", "id", "other"], 2)
    events = [sound | {name: odd} for name in [*sound, "block", "early"] for odd in ODD]
    records = [("{" + ",".join(f'"{k}":{v}' for k, v in each.items()) + "}").encode() for each in events]
    assert 0 < len(checked(kernels, records, symbols)) < len(records)


def test_no_part_of_a_record_passes_though_the_rest_lies_beside_it(kernels, symbols):
    draw = random.Random(2)
    wholes = [event(draw).strip() for _ in range(150)]
    halves = [half for each in wholes for at in range(1, len(each)) for half in (each[:at], each[at:])]
    records = [*halves, *(each + each for each in wholes), b""]
    assert checked(kernels, records, symbols) == list(range(len(records)))


def test_the_limits_hold_to_the_last_row_and_byte(kernels, symbols):
    def frame(count):
        columns = {"ts": [315532800000] * count, "symbol": ["A"] * count, "price": [1] * count}
        return json.dumps({"type": "trade"} | columns, separators=(",", ":")).encode()

    assert checked(kernels, [frame(MAX_FRAME_ROWS)], symbols) == []
    padded = [frame(1).ljust(MAX_RECORD_BYTES + more) for more in (0, 1)]
    assert checked(kernels, [frame(MAX_FRAME_ROWS + 1), *padded], symbols) == [0, 2]


def test_symbols_keep_their_slots_as_the_table_grows(kernels):
    symbols, names = Symbols(), [f"{'PREFIX__' * (n % 3)}{n * 7919}" for n in range(6000)]
    records = [b'{"type":"cancel","ts":%d,"id":1,"symbol":"%b"}' % (T, name.encode()) for name in names]
    for known in (0, 1, 2, 50, 60, 3000, 6000):
        symbols.slots(names[:known]) if known else None
        ticks, left = scan(
            kernels, Spans.of(records), np.arange(6000), names_of(kernels, symbols), trade_ids=False
        )
        assert (ticks.slot.tolist(), left.tolist()) == (list(range(known)), list(range(known, 6000)))


def test_a_column_that_is_too_short_is_an_error_and_is_not_overrun(kernels, symbols, monkeypatch):
    monkeypatch.setattr("streamcalc.formats.events.scanner.scanning._SHORTEST_ROW", 1000)
    records = Spans.of([b'{"type":"heartbeat","ts":%d}' % T] * 100)
    with pytest.raises(IndexError):
        scan(kernels, records, np.arange(100), names_of(kernels, symbols), trade_ids=False)


def test_lines_are_split_as_python_splits_them(kernels):
    draw = random.Random(3)
    for _ in range(2000):
        text = bytes(
            draw.choices(b"\na\x0b\x8a\0", [draw.choice([1, 50]), 30, 9, 9, 9], k=draw.randrange(200))
        )
        assert list(split_lines(kernels, text)) == text.split(b"\n")


def test_a_decoder_gives_the_same_with_the_scanner_as_without(symbols, monkeypatch):
    records, found = mixed(random.Random(4), 5000), []
    for mode in ("wait", "off"):
        monkeypatch.setenv("STREAMCALC_SCANNER", mode)
        batch = Decoder(symbols, "test line").decode(records, np.arange(len(records)))
        found.append((rows(batch.ticks), batch.events, batch.rejects))
    assert found[0] == found[1] and (batch.ticks.kind == BAD).sum() > 1000


def test_a_file_gives_the_same_wherever_its_blocks_end(symbols, monkeypatch, save):
    draw = random.Random(5)
    path = save(b"\n".join([b"", *mixed(draw, 200, spaces=" \t\r")]), "ticks.jsonl")

    def read(mode, block):
        monkeypatch.setenv("STREAMCALC_SCANNER", mode)
        monkeypatch.setattr(jsonl, "_BLOCK", block)
        batches = list(read_events(path, symbols, AS_WRITTEN))
        return [row for b in batches for row in rows(b.ticks)], [r for b in batches for r in b.rejects]

    expected = read("off", 1 << 20)
    assert len(expected[0]) > 200 and expected[1]
    for block in (7, 64, 1 << 20, *draw.sample(range(100, 3000), 5)):
        assert read("wait", block) == expected
