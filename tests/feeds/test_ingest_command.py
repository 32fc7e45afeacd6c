"""`streamcalc ingest` and the class `Ingest`, to a file."""

import gzip
import os
import time
from concurrent.futures import ThreadPoolExecutor
from datetime import datetime, timedelta

import pytest
from typer.testing import CliRunner

import streamcalc
from streamcalc.cli.app import app
from streamcalc.feeds.first_look import live_clock_doubts
from tests.support.feeds import T0, encoded, kite, parsed, rows, wall
from tests.support.processes import cli

HOURS_5_30 = 19_800_000
TIMELESS = {"instrument_token": 3, "last_price": 3.0}


def lines(*messages):
    return b"".join(encoded(message) + b"\n" for message in messages)


def events(path):
    return rows(parsed(path.read_bytes().splitlines()))


def test_a_file_gives_events_in_order_with_rejects_on_stderr(save, tmp_path):
    messages = save(
        gzip.compress(lines(kite(2, 2.0, T0 + 1000), b"{broken", b"", kite(1, 1.0))), "m.jsonl.gz"
    )
    out = save("old\n", "out.jsonl")
    done = cli("ingest", "kite", "--from", messages, "--out", out)
    assert events(out) == [("trade", T0 + 1000, "2", "2"), ("trade", T0, "1", "1")]
    assert "m.jsonl.gz line 2: not valid JSON" in done.stderr
    assert done.stdout == "3 messages gave 2 events; rejects: 1 json\n"

    cut_short = save(messages.read_bytes()[:-12], "cut.jsonl.gz")
    assert "cut short" in cli("ingest", "kite", "--from", cut_short, "--out", out, status=2).stderr
    assert len(events(out)) == 2
    cli("ingest", "kite", "--from", save(lines(TIMELESS)), "--out", out, status=1)


def test_a_pipe_is_live_unless_its_times_show_a_recording():
    def piped(*messages):
        done = cli("ingest", "kite", "--from", "-", "--out", "-", input=lines(*messages).decode())
        return rows(parsed(done.stdout.splitlines()))

    began = wall()
    assert began <= piped(kite(1, 1.0, began), TIMELESS)[1][1] <= wall()
    assert piped(kite(1, 1.0), TIMELESS) == [("trade", T0, "1", "1")]


@pytest.mark.parametrize(
    ("arguments", "problem"),
    [
        ("nobody --from - --out x", "not a shipped mapping (angel-one, databento"),
        ("kite --from -", "--out FILE or --kafka"),
        ("kite --out x", "--from SOURCE is needed"),
        ("kite --from - --out x --kafka 127.0.0.1:1", "give one of them"),
        ("kite --from absent.jsonl --out x", "absent.jsonl is no file"),
        ("kite --from mqtt://127.0.0.1:1 --out x", "MQTT topic"),
        (
            "kite --from kafka://127.0.0.1:1/streamcalc.ticks --kafka 127.0.0.1:1",
            "a topic that ingest writes",
        ),
        ("kite --from ws://127.0.0.1:1 --header X:${UNSET_NAME} --out x", "UNSET_NAME is not set"),
    ],
)
def test_wrong_usage(arguments, problem):
    error = CliRunner().invoke(app, ["ingest", *arguments.split()]).exception
    assert isinstance(error, streamcalc.InputError) and problem in str(error)


@pytest.mark.parametrize(
    ("tick", "table", "doubt"),
    [
        (kite(1, 3180.5), None, None),
        (kite(1, 130_000.0), "token,symbol,price\n1,A,129000\n", None),
        (kite(1, 3180.5, T0 - HOURS_5_30), None, "5:30 behind"),
        (kite(1, 3180.5, T0 + HOURS_5_30), None, "5:30 ahead"),
        (kite(1, 318_050), None, "100 times too large"),
        (
            kite(1, 850.0),
            "token,symbol,price\n1,A,8.4\n",
            "100 times too large: A is 850, and the table's is 8.4",
        ),
    ],
)
def test_check_shows_messages_beside_events_and_warns(save, tick, table, doubt):
    options = ["--symbols", str(save(table))] if table else []
    done = cli(
        "ingest", "kite", "--from", save(lines(tick, {"type": "order"}), "m.jsonl"), "--check", *options
    )
    message, event, _, control, _ = done.stdout.splitlines()
    assert '"instrument_token": 1' in message and '"type":"trade"' in event and "1 control" in control
    assert doubt in done.stderr if doubt else done.stderr == ""


def test_a_live_clock_is_judged_by_the_newest_tick():
    assert list(live_clock_doubts([-HOURS_5_30, -900])) == []
    assert "5:30 behind" in next(live_clock_doubts([-(10**8), -HOURS_5_30 - 900]))
    assert "5:30 ahead" in next(live_clock_doubts([HOURS_5_30 - 900]))


@pytest.fixture
def host_in_new_york():
    with pytest.MonkeyPatch.context() as patch:
        patch.setitem(os.environ, "TZ", "EST5")
        time.tzset()
        yield
    time.tzset()


def test_an_sdks_callbacks_on_many_threads_with_times_in_the_hosts_zone(tmp_path, host_in_new_york, caplog):
    local = datetime.fromisoformat("2025-01-06 00:30:00")

    def callback(token):
        tick = kite(token, 1.0)
        for n in range(200):  # one object, changed in place
            tick |= {"last_price": 1.0 + n, "last_trade_time": local + timedelta(seconds=n)}
            feed.send([tick])

    with streamcalc.Ingest("kite", tmp_path / "out.jsonl") as feed, ThreadPoolExecutor(4) as threads:
        list(threads.map(callback, range(4)))
        feed.send(b"\xff\xff")
        feed.send({"too big": 10**30})
    got = events(tmp_path / "out.jsonl")
    for token in "0123":
        assert [row for row in got if row[2] == token] == [
            ("trade", T0 + 1000 * n, token, str(1 + n)) for n in range(200)
        ]
    assert feed.counts == {"messages": 802, "events.trade": 800, "rejects.json": 2}
    assert "reject: callback message 802" in caplog.text
    with pytest.raises(streamcalc.StreamcalcError, match="closed"):
        feed.send("{}")
    with pytest.raises(streamcalc.InputError, match="is a folder"):
        streamcalc.Ingest("kite", tmp_path)
