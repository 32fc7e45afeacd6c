"""`streamcalc run --mqtt`, from ticks in the log to a subscriber of Mosquitto."""

import json
import signal

from tests.support.either_log import embedded_when_long
from tests.support.processes import STREAMCALC, cli, running, wait_for
from tests.support.scenario import MON, at, index, member, operator

FAMILY = """
name = "Example"
method = "divisor"
decimals = 2
schedule = { calendar = "weekdays", timezone = "UTC", open = 09:00:00, until = 09:10:00 }
start = { date = 2024-01-19, members = "example.csv" }
index = [{ id = "EXAMPLE", return = "price", currency = "INR", level = 1000 }]
"""
RECORDS_A_DAY = 42  # a cut every 15 seconds, both ends included, and the close


@embedded_when_long
def test_mqtt_carries_the_logs_bytes_and_never_holds_the_log_up(live, mosquitto, tmp_path):
    (indices := tmp_path / "indices").mkdir()
    (indices / "example.toml").write_text(FAMILY)
    (indices / "example.csv").write_text(
        "symbol,exchange,currency,country,price,shares\nA,XNSE,INR,IN,100,1000\n"
    )
    where = live.options

    def play(day):
        """Feeds the nth day, and returns all that the log holds once it has that day's close."""
        (folder := tmp_path / f"day-{day}").mkdir()
        trade = {"type": "trade", "ts": f"2024-01-{21 + day}T09:05:00Z", "symbol": "A", "price": 100 + day}
        end = {"type": "heartbeat", "ts": f"2024-01-{21 + day}T10:00:00Z"}
        (folder / "events.jsonl").write_text(f"{json.dumps(trade)}\n{json.dumps(end)}\n")
        cli("feed", folder, *where, "--speed", "max")
        wait_for(lambda: len(live.read("levels")) == day * RECORDS_A_DAY)
        return live.read("levels")

    topic, log = f"{live.prefix}/levels/EXAMPLE", tmp_path / "run.log"
    command = [*STREAMCALC, "run", "--indices", indices, *where, "--clock", "event", "--mqtt", mosquitto.url]
    with running(command, log) as worker:
        with mosquitto.subscriber(topic) as heard:
            published = play(1)
            wait_for(lambda: len(heard()) >= RECORDS_A_DAY)
            assert [payload for _, payload in heard()] == published

        mosquitto.process.send_signal(signal.SIGSTOP)
        play(2)
        mosquitto.stop()
        published = play(3)

        mosquitto.start()
        with mosquitto.subscriber(topic) as heard:
            wait_for(lambda: heard()[-1:] == [(topic, published[-1])])

            fix = {"type": "trade", "ts": "2024-01-24T09:05:00Z", "symbol": "A", "price": 104}
            (fixes := tmp_path / "fixes.jsonl").write_text(json.dumps(fix))
            cli("restate", fixes, "--from", "2024-01-24", "--who", "desk", "--why", "typo", "--yes", *where)
            fixes.write_text('{"type": "heartbeat", "ts": "2024-01-25T09:00:00Z"}')
            cli("feed", fixes, *where)
            wait_for(
                lambda: any(
                    b'"revision":1' in payload and b'"level":1040.00' in payload for _, payload in heard()
                )
            )
        worker.terminate()
        assert worker.wait(60) == 0
    assert "Traceback" not in log.read_text()


def test_what_was_retained_is_back_after_the_worker_and_mosquitto_both_restart(live, pair, mosquitto):
    pair.add("held", members=[member("A", 100, 10)], index=[index("HELD")])
    worker = live.worker(pair.indices, "--partitions", 2)
    live.send("events", operator("hold", at(MON, "10:00:30"), family="held"))
    live.heartbeat(at(MON, "16:00"), ticks=2)
    wait_for(lambda: any(record["type"] == "close" for record in live.records(1)))
    live.stop(worker)
    expected = {}
    for topic in ("directory", "levels"):
        for record in live.read(topic):
            kind = "notices" if json.loads(record)["type"] == "notice" else topic
            expected[f"{live.prefix}/{kind}/{json.loads(record)['index']}"] = record
    assert len(expected) == 5
    live.worker(pair.indices, "--mqtt", mosquitto.url)

    def retained():
        with mosquitto.subscriber(f"{live.prefix}/#") as heard:
            return expected.items() <= dict(heard()).items()

    wait_for(retained, 30)
