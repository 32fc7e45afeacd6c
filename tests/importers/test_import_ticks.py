from itertools import count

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
    "when",
    [
        "Tue Mar  4 10:00:56 2031",
        "Tue Mar 04 10:00:56 IST 2031",
        "Tue Mar 4 10:00:56 +0530 2031",
        "Tue Mar 04 2031 10:00:56 GMT+0530 (India Standard Time)",
        "Tue, 04 Mar 2031 10:00:56 +0530",
        "Tuesday, March 4, 2031 10:00:56 AM",
    ],
)
def test_times_with_a_weekday(save, imported, when):
    [event] = imported("ticks", save(f'time,ltp\n"{when}",5\n'), "--symbol=A", *IST)
    assert event["ts"] == "2031-03-04T10:00:56+05:30"


ONE_TICK = "date,last\n2031-03-14T04:00:00Z,5\n"


@pytest.mark.parametrize(
    ("name", "symbol"),
    [
        ("B&B_2031-03-14_.csv", "B&B"),
        ("ACME-I.NFO.CSV", "ACME-I.NFO"),
        ("ACME-AUTO-14-03-2031.csv", "ACME-AUTO"),
        ("14Mar2031-ACME.csv", "ACME"),
        ("ACME20310314.csv", "ACME"),
        ("ACME.2031-03-14T09-15-00.csv", "ACME"),
        ("ACME Mar 14, 2031 - Copy (2).csv", "ACME"),
        ("20310314_091500_NSE_EQ_360ACME.csv", "360ACME"),
        ("nse-ACME-ticks(1).csv", "ACME"),
        ("ticks_ACME_part2.csv", "ACME"),
        ("ACME_morning.csv", "ACME"),
        ("NFO_ACME27MAR31FUT.csv", "ACME27MAR31FUT"),
        ("BSE_599999_14032031.csv", "599999"),
        ("NSE_BSE.csv", "BSE"),
    ],
)
def test_the_symbol_from_the_files_name(save, imported, name, symbol):
    [event] = imported("ticks", save("date,last\n2031-03-14T04:00:00Z,5\n", name), "--symbol-from-name")
    assert event["symbol"] == symbol


@pytest.mark.parametrize(
    "names",
    [
        ["ACME_AUTO.csv"],
        ["Acme Steel.csv"],
        ["NSE_2031-03-14.csv"],
        ["ticks (1).csv"],
        ["ACME-310314.csv"],
        ["ACME_steel.csv", "ACME_motors.csv"],
        ["NSE_ACME.csv", "BSE_ACME.csv"],
        ["INDEX_50.csv", "INDEX_500.csv"],
        ["ACME/today.csv", "BREAD/today.csv"],
    ],
)
def test_names_that_could_put_two_companies_under_one_symbol(tmp_path, imported, names):
    paths = [tmp_path / name for name in names]
    for path in paths:
        path.parent.mkdir(exist_ok=True)
        path.write_text(ONE_TICK)
    with pytest.raises(InputError, match=r"its name .* import it alone with --symbol"):
        imported("ticks", *paths, "--symbol-from-name")


@pytest.fixture
def totals(save, imported):
    """Each file is rows of `day time total`. Gives (the row's number, counted from 1, its size)."""

    def run(*files):
        paths, numbers = [], count(1)
        for n, rows in enumerate(files):
            cells = (row.split(" ") for row in rows)
            body = "".join(f"2031-03-{day} {clock},{next(numbers)},{total}\n" for day, clock, total in cells)
            paths.append(save("time,ltp,volume\n" + body, f"ACME_{n}.csv"))
        events = imported("ticks", *paths, "--symbol-from-name", "--cumulative-volume", *IST)
        return [(event["price"], event.get("size")) for event in events]

    return run


def test_a_running_total_is_per_symbol_and_day_and_a_stale_row_adds_nothing(save, imported, caplog):
    rows = [("A", 14, 100), ("B", 14, 7), ("A", 14, 130), ("A", 14, 120), ("A", 14, 135), ("A", 17, 20)]
    lines = (f"{s},2031-03-{d} 10:0{n},5,{v}\n" for n, (s, d, v) in enumerate(rows))
    events = imported("ticks", save("symbol,time,ltp,volume\n" + "".join(lines)), "--cumulative-volume", *IST)
    assert [event["size"] for event in events] == [100, 7, 30, 0, 5, 20]
    assert "1 rows are behind the day's volume" in caplog.text


def test_a_file_that_runs_newest_first(totals):
    rows = ["14 10:02 95", "14 10:01 70", "14 10:01 70", "14 10:01 55", "14 10:00 40"]
    assert totals(rows) == [(5, 40), (4, 15), (3, 15), (2, 0), (1, 25)]


def test_files_that_overlap_and_are_given_out_of_order(totals):
    later, earlier = ["14 10:01 55", "14 10:02 95"], ["14 10:00 40", "14 10:01 55"]
    assert totals(later, earlier) == [(3, 40), (1, 15), (4, 0), (2, 40)]


def test_an_empty_total_is_a_price_with_no_size(totals):
    assert totals(["14 10:00 40", "14 10:00 ", "14 10:02 95"]) == [(1, 40), (2, None), (3, 55)]


@pytest.mark.parametrize(
    ("rows", "sizes"),
    [
        (["14 08:50 700", "14 08:58 700", "14 09:15 40", "14 15:00 900"], [0, 0, 40, 860]),
        (["14 08:50 30", "14 09:15 40"], [0, 40]),
        (["14 08:50 690", "14 09:02 700", "14 09:15 600", "14 09:16 800"], [0, 0, 600, 200]),
        (["14 09:02 30", "14 09:05 0", "14 09:15 40"], [0, 0, 40]),
        (["14 11:00 700", "14 11:01 0", "14 11:02 40"], [0, 0, 40]),
        (["14 11:00 700", "14 11:01 500", "14 11:02 600"], [0, 500, 100]),
        (["13 15:00 700", "14 09:10 700", "14 09:15 900"], [700, 0, 900]),
        (["14 09:08 700", "14 09:15 900"], [700, 200]),
        (["14 07:00 700", "14 07:01 900"], [700, 200]),
        (["14 11:00 700", "14 11:01 690", "14 11:02 710", "14 11:03 730"], [700, 0, 10, 20]),
    ],
)
def test_yesterdays_total_is_no_trade_and_an_early_one_of_today_is(totals, rows, sizes):
    assert [size for _, size in totals(rows)] == sizes


def test_sizes_taken_for_a_running_total_are_refused(totals):
    with pytest.raises(InputError, match="no running total"):
        totals([f"14 10:0{n} {size}" for n, size in enumerate([50, 5, 80, 10, 25, 1])])


def test_a_backward_file_without_totals_is_pointed_out(save, imported, caplog):
    imported("ticks", save("time,ltp\n2031-03-14 10:01,5\n2031-03-14 10:00,6\n"), "--symbol=A", *IST)
    assert "runs newest first" in caplog.text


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
        (f"ts,ltp,volume{ROW}5,x", ["--symbol=A", "--cumulative-volume"], "row 2, column volume"),
        (f"ts,ltp,ticker{ROW}5,A{ROW}5,B", ["--symbol=A"], "row 3, column ticker: .* not all A"),
        ("ts,ltp\nMon Mar 4 10:00:56 UTC 2031,5", ["--symbol=A"], "2031-03-04 is a Tuesday"),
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
