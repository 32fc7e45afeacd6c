"""The same events give the same levels in every kind of file, in any order, in bounded memory."""

import gzip
import json
import random
from datetime import date, timedelta
from decimal import Decimal

import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from streamcalc.core.errors import InputError
from streamcalc.formats.event_files import jsonl
from streamcalc.formats.event_files import time_order as timeline
from tests.support.live import line
from tests.support.scenario import MON, TUE, Scenario, action, at, close, fx, index, member, through, trade

EVENTS = [
    action("split", "B", TUE, new=2, held=1),
    trade(at(MON, "10:00"), "A", 101.55, size=5),
    trade(at(MON, "10:01"), "A", 110, size=0),
    trade(at(MON, "10:01"), "B", 111, block=True),
    fx(at(MON, "10:01:30"), "USDINR", 82),
    close(at(MON, "15:30"), "B", MON, 104),
    trade(at(TUE, "10:00"), "B", 53),
    through(TUE),
]


@pytest.fixture
def scenario(tmp_path):
    members = [member("A", 100, 10), member("B", 100, 10)]
    return Scenario(tmp_path).add(
        members=members, index=[index("USD", currency="USD")], start={"fx": {"USDINR": 80}}
    )


def assert_levels(run):
    usd = Decimal(80) / 82
    monday = [Decimal("1007.75"), Decimal("1007.75"), Decimal("1007.75") * usd]
    tuesday = [5 * (Decimal("101.55") + 2 * 53) * usd] * 3
    assert run.levels("USD") == [round(level, 2) for level in monday + tuesday]
    assert run.close("USD", MON) == round(5 * (Decimal("101.55") + 104) * usd, 2)


def write_parquet(scenario, events, **types):
    names = list(dict.fromkeys(key for event in events for key in event))
    columns = {name: pa.array([event.get(name) for event in events]) for name in names}
    columns |= {name: change(columns[name]) for name, change in types.items()}
    pq.write_table(pa.table(columns), scenario.data / "events.parquet", row_group_size=3)


@pytest.mark.parametrize(
    "types",
    [
        {},
        {"ts": lambda ts: ts.cast(pa.timestamp("ms", "UTC")).cast(pa.int64())},
        {"ts": lambda ts: pa.array([moment.isoformat() for moment in ts.to_pylist()])},
        {"price": lambda price: price.cast(pa.float32())},
        {"price": lambda price: price.cast(pa.decimal128(12, 4))},
        {
            "price": lambda price: price.cast(pa.string()),
            "size": lambda size: size.cast(pa.float64()).fill_null(float("nan")),
        },
        {
            "symbol": lambda symbol: symbol.dictionary_encode(),
            "date": lambda day: day.cast(pa.timestamp("s")),
        },
    ],
)
def test_parquet_in_its_several_types(scenario, types):
    write_parquet(scenario, EVENTS, **types)
    run = scenario.run()
    assert run.rejects == []
    assert_levels(run)


@pytest.mark.parametrize("kind", [pa.date32(), pa.timestamp("ns"), pa.string()], ids=str)
def test_a_parquet_close_is_judged_by_its_date(scenario, kind):
    odd = [close(at(MON, "15:31"), "B", day, 999) for day in (TUE + timedelta(1), None, date(1969, 1, 1))]
    write_parquet(scenario, [*EVENTS, *odd], date=lambda day: day.cast(kind))
    run = scenario.run()
    assert_levels(run)
    assert [(r["origin"].rpartition("parquet ")[2], r["reason"].split(":")[0]) for r in run.rejects] == [
        (f"row {n}", "date") for n in (9, 10, 11)
    ]


def test_a_bad_parquet_row_is_rejected_by_its_number(scenario):
    write_parquet(
        scenario,
        [*EVENTS, trade(at(MON, "10:00"), "A", -1), trade(at(MON, "10:00"), None, 5), trade(None, "A", 5)],
    )
    run = scenario.run()
    assert_levels(run)
    assert [(r["origin"].rpartition("parquet ")[2], r["reason"].split(":")[0]) for r in run.rejects] == [
        ("row 9", "price"),
        ("row 10", "symbol"),
        ("row 11", "ts"),
    ]


@pytest.mark.parametrize(
    ("ts", "flag"),
    [(pa.timestamp("us"), "--timezone"), (pa.int64(), "--epoch")],
    ids=["no zone", "microseconds"],
)
def test_ambiguous_parquet_times_name_their_flag(scenario, ts, flag):
    write_parquet(scenario, EVENTS, ts=lambda column: column.cast(ts))
    with pytest.raises(InputError, match=flag):
        scenario.run()


TEXT = "".join(line(event) + "\n" for event in EVENTS)


@pytest.mark.parametrize(
    "content",
    [
        TEXT.encode("utf-8-sig"),
        TEXT.encode("utf-16"),
        TEXT.replace("\n", "\r\n\r\n").encode(),
        TEXT.replace("\n", "\r").encode(),
        TEXT.strip().encode(),
        gzip.compress(TEXT.encode()),
    ],
    ids=["bom", "utf-16", "crlf and blank lines", "cr", "no last line end", "gzip"],
)
def test_json_lines_as_people_save_them(scenario, content):
    (scenario.data / "events.jsonl").write_bytes(content)
    run = scenario.run()
    assert run.rejects == []
    assert_levels(run)


@pytest.mark.parametrize("name", ["events.jsonl.gz", "events.parquet"])
def test_a_file_cut_short_is_refused_whole(scenario, name):
    (scenario.data / name).write_bytes(gzip.compress(TEXT.encode())[:-20])
    with pytest.raises(InputError, match=name):
        scenario.run()


def test_limits_on_a_line_and_on_a_files_unpacked_size(scenario, monkeypatch):
    (scenario.data / "events.jsonl.gz").write_bytes(
        gzip.compress(b"x" * 30_000_000 + b"\n" + TEXT.encode(), 1)
    )
    run = scenario.run()
    assert_levels(run)
    assert [r["reason"] for r in run.rejects] == ["the record is over the limit of 4,194,304 bytes"]
    monkeypatch.setattr(jsonl, "MAX_UNPACKED_BYTES", 1_000_000)
    with pytest.raises(InputError, match="more than the limit of 1,000,000 bytes"):
        scenario.run()


def test_an_event_far_in_the_future_is_rejected_and_opens_no_day(scenario):
    run = scenario.run(EVENTS, trade(at(MON, "10:00").replace(year=2025), "A", 1))
    assert_levels(run)
    [reject] = run.rejects
    assert reject["origin"].endswith("line 9") and "360 days" in reject["reason"]


def test_events_long_after_the_start_are_refused_with_what_to_do(scenario):
    with pytest.raises(InputError, match="--state"):
        scenario.run(trade(at(MON, "10:00").replace(year=2025), "A", 1))


def test_merging_many_small_blocks_keeps_the_order_of_ties(scenario, monkeypatch):
    draw = random.Random(3)
    times = [at(MON, "09:59:50") + timedelta(seconds=10 * draw.randrange(14)) for _ in range(600)]
    events = [trade(ts, "A", 100 + n / 100) for n, ts in enumerate(times)]
    for n, name in enumerate(("a.jsonl", "b/z.jsonl", "c.jsonl")):
        (scenario.data / name).parent.mkdir(exist_ok=True)
        scenario.write(events[200 * n : 200 * (n + 1)], file=name)
    for name, size in (("_RUN", 20), ("_BLOCK", 7), ("_WINDOW", 10)):
        monkeypatch.setattr(timeline, name, size)
    monkeypatch.setattr(jsonl, "_BLOCK", 1000)
    in_order = sorted(events, key=lambda event: event["ts"])
    last = [[e for e in in_order if e["ts"] <= at(MON, f"10:0{n}")][-1]["price"] for n in range(3)]
    assert scenario.run().levels("USD") == [5 * (100 + Decimal(json.dumps(price))) for price in last]
