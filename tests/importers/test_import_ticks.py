import pytest

from streamcalc.core.errors import InputError

IST = ("--timezone", "Asia/Kolkata")


def test_usual_columns_need_no_option(save, imported):
    path = save("Ticker,Date,Time,LTP,LTQ\nACME,14/03/2031,09:15:00.250,250,7\n")
    assert imported("ticks", path, *IST) == [
        {"type": "trade", "ts": "2031-03-14T09:15:00.250+05:30", "symbol": "ACME", "price": 250, "size": 7}
    ]


def test_named_columns_and_quotes(save, imported):
    path = save("When;What;Paid;Best Bid;Best Ask\n1931226300;ACME;250;249;251\n1931226301;ACME;252;0;253\n")
    names = {"time": "when", "symbol": "WHAT", "price": "Paid", "bid": "best bid", "ask": "Best Ask"}
    flags = [f"--{role}-column={name}" for role, name in names.items()]
    assert imported("ticks", path, "--epoch", "s", *flags) == [
        {"type": "trade", "ts": 1931226300000, "symbol": "ACME", "price": 250},
        {"type": "quote", "ts": 1931226300000, "symbol": "ACME", "bid": 249, "ask": 251},
        {"type": "trade", "ts": 1931226301000, "symbol": "ACME", "price": 252},
    ]


@pytest.mark.parametrize(
    ("name", "symbol"), [("B&B_2031-03-14_.csv", "B&B"), ("ACME-I.NFO.CSV", "ACME-I.NFO")]
)
def test_the_symbol_from_the_files_name(save, imported, name, symbol):
    [event] = imported("ticks", save("date,last\n2031-03-14T04:00:00Z,5\n", name), "--symbol-from-name")
    assert event["symbol"] == symbol


def test_a_running_total_is_per_symbol_and_day_and_a_stale_row_adds_nothing(save, imported):
    rows = [("A", 14, 100), ("B", 14, 7), ("A", 14, 130), ("A", 14, 120), ("A", 14, 135), ("A", 17, 20)]
    content = "symbol,time,ltp,volume\n" + "".join(f"{s},2031-03-{d} 10:00,5,{v}\n" for s, d, v in rows)
    events = imported("ticks", save(content), "--cumulative-volume", *IST)
    assert [event["size"] for event in events] == [100, 7, 30, 0, 5, 20]


ROW = "\n2031-03-14T04:00:00Z,"


@pytest.mark.parametrize(
    ("content", "flags", "complaint"),
    [
        (f"ts,ltp{ROW}5", [], "give --symbol, --symbol-from-name or --symbol-column"),
        (f"ts,ltp{ROW}5", ["--symbol=A", "--symbol-from-name"], "only one of"),
        (f"ts,paid{ROW}5", ["--symbol=A"], "give --price-column, one of: ts, paid"),
        (f"ts,ltp{ROW}5", ["--symbol=A", "--size-column=lots"], "no column lots"),
        (f"ts,ltp,price{ROW}5,6", ["--symbol=A"], "ltp or price may be the price"),
        (f"ts,ltp,volume{ROW}5,6", ["--symbol=A"], "--cumulative-volume or --size-column volume"),
        (f"ts,ltp,volume{ROW}5,6{ROW}5,2", ["--symbol=A", "--cumulative-volume"], "no running total"),
        (f"ts,ltp,volume{ROW}5,", ["--symbol=A", "--cumulative-volume"], "row 2, column volume"),
        (f"ts,ltp{ROW}5{ROW}0", ["--symbol=A"], "row 3, column ltp: .*--skip-bad-rows"),
        ("ts,ltp\n2031-03-14 09:15,5", ["--symbol=A", "--skip-bad-rows"], "give --timezone"),
        (f"ts,ltp{ROW}5", ["--timezone=Mumbai"], "--timezone: must be a time zone"),
        (f"ts,ltp{ROW}5", ["--encoding=rot13"], "--encoding: must be an encoding"),
    ],
)
def test_what_is_open_to_doubt_is_asked(save, imported, content, flags, complaint):
    with pytest.raises(InputError, match=complaint):
        imported("ticks", save(content), *flags)


def test_skipped_rows_are_counted_and_cannot_flood_the_log(save, imported, caplog):
    assert (
        len(imported("ticks", save(f"ts,ltp{ROW}5" + f"{ROW}x" * 500), "--symbol=A", "--skip-bad-rows")) == 1
    )
    assert len(caplog.records) == 21
    assert "1 trades; 500 bad rows left out" in caplog.text
