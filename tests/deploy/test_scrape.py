"""One worker on real Kafka, seen through its HTTP port, its log and a real Prometheus."""

import json
import socket
import time
from datetime import UTC, date, datetime
from types import SimpleNamespace

import pytest

from tests.deploy.servers import Prometheus, Worker
from tests.deploy.shipped import ALERTS, PANELS
from tests.support.broker import read_topic, write_topic
from tests.support.desk_servers import Mosquitto
from tests.support.processes import cli, free_port, wait_for
from tests.support.scenario import MON, Scenario, at, event, index, member, operator, trade

FRAMES, ROWS, LATE, BAD_PRICES = 40, 10_000, 3, 2_000
LAST_YEAR = 2099


def ms(clock):
    return int(at(MON, clock).timestamp()) * 1000


def define(folder, more_families=0):
    """Only A trades, which covers about 60% of PR, NTR and GTR. `idle` has no coverage, and will be held."""
    scenario, schedule = Scenario(folder), {"calendar": "DESK"}
    members = [member("A", 100, 6), member("B", 100, 4)]
    scenario.add("demo", members, schedule=schedule)
    scenario.add("idle", members[1:], schedule=schedule, index=[index("IDLE")])
    for n in range(more_families):
        scenario.add(f"more-{n}", members, schedule=schedule, index=[index(f"I{n}-{k}") for k in range(10)])
    (scenario.indices / "calendars").mkdir()
    years = "".join(f"{year} = []\n" for year in range(2024, LAST_YEAR + 1))
    (scenario.indices / "calendars/DESK.toml").write_text(f"[years]\n{years}")
    (scenario.indices / "calendars/XNSE.toml").write_text(f"[years]\n{years}")
    return scenario.indices


def send(broker, topic, *events):
    write_topic(broker, topic, [each if isinstance(each, str) else json.dumps(each) for each in events])


def send_the_morning(broker, prefix):
    """Three cuts."""
    end = event("heartbeat", ms("10:02"))
    send(
        broker,
        f"{prefix}.ticks",
        trade(ms("09:59"), "A", 101),
        event("heartbeat", ms("10:00")),
        *[trade(ms("09:59:30"), "A", 102)] * LATE,
        *[trade(ms("10:00:30"), "A", -1)] * BAD_PRICES,
        '{"type": "trade", "ts',
        event("rumour", ms("10:00:30")),
        end,
    )
    send(broker, f"{prefix}.events", operator("hold", ms("09:00"), family="idle"), end)
    send(broker, f"{prefix}.fx", end)


@pytest.fixture(scope="module")
def run(broker, tmp_path_factory):
    """A worker that was behind at its start, with what was seen of it then, and has since made its cuts."""
    folder, prefix = tmp_path_factory.mktemp("scrape"), f"scrape-{time.time_ns()}"
    worker, prometheus = Worker(folder), Prometheus(folder)
    with prometheus.scraping(worker), Mosquitto(folder) as mqtt:
        kafka = "--kafka", broker, "--prefix", prefix
        (folder / "nothing.jsonl").touch()
        cli("feed", folder / "nothing.jsonl", *kafka, "--partitions", 1)  # makes the topics
        # A worker reads only so far ahead of its silent partitions, so it stays behind until they speak.
        send(broker, f"{prefix}.ticks", *[trade([ms("09:58")] * ROWS, ["A"] * ROWS, [100] * ROWS)] * FRAMES)
        with worker.running("--indices", define(folder), *kafka, "--mqtt", mqtt.url):
            behind = SimpleNamespace(
                lag=prometheus.eventually(f"0 < streamcalc_consumer_lag_records < {FRAMES}"),
                ready=wait_for(lambda: "shard" in (answer := worker.get("/readyz"))[1] and answer),
                health=worker.get("/healthz"),
                samples=worker.samples(),
            )
            released_at = time.time()
            send_the_morning(broker, prefix)
            prometheus.eventually('streamcalc_records_total{kind="levels"} >= 9')
            yield SimpleNamespace(
                worker=worker,
                prometheus=prometheus,
                behind=behind,
                prefix=prefix,
                mqtt=mqtt,
                released_at=released_at,
            )


def test_a_worker_that_is_behind_shows_lag_and_is_healthy_but_not_ready(run):
    assert run.behind.lag.keys() == {"0"}
    assert run.behind.ready == (503, "shard 0 is not caught up")
    assert run.behind.health == (200, "ok")


def test_it_is_ready_once_caught_up(run):
    wait_for(lambda: run.worker.get("/readyz") == (200, "ready"), what="readiness")
    assert run.worker.get("/healthz") == (200, "ok")
    assert run.prometheus.eventually("streamcalc_consumer_lag_records == 0") == {"0": 0}


def test_without_an_answer_from_kafka_it_is_healthy_but_not_ready(tmp_path):
    with socket.create_server(("127.0.0.1", free_port())) as silent:
        kafka = f"127.0.0.1:{silent.getsockname()[1]}"
        with Worker(tmp_path).running("--indices", define(tmp_path), "--kafka", kafka) as worker:
            assert worker.get("/readyz") == (503, "not connected to Kafka")
            assert worker.get("/healthz") == (200, "ok")


def test_a_port_in_use_is_refused_plainly(run, broker, tmp_path):
    address = f"127.0.0.1:{run.worker.port}"
    done = cli("run", "--indices", define(tmp_path), "--kafka", broker, "--http", address, status=2)
    assert f"--http: cannot listen on {address}" in done.stderr


@pytest.mark.parametrize(
    ("metric", "value"),
    [
        ("events_total", FRAMES * ROWS + 1 + LATE + BAD_PRICES + 2 + 1),  # a trade, two broken, the hold
        ("late_ticks_total", LATE),
        ('records_total{kind="levels"}', 9),
        ("cut_latency_seconds_count", 3),
        ("cut_overdue_seconds", 0),
        ("coverage_min_ratio", 0.6047),  # 6 shares at 102, and 4 at 100
        ("indices_indicative", 3),
        ("families_held", 1),
        ("shards", 1),
        ("shards_owned", 1),
    ],
)
def test_prometheus_has_the_value(run, metric, value):
    assert list(run.prometheus.eventually(f"streamcalc_{metric}").values()) == [value]


def test_notices_are_counted_as_the_topic_has_them(run, broker):
    types = [json.loads(line)["type"] for line in read_topic(broker, f"{run.prefix}.levels")]
    counted = run.prometheus.eventually('streamcalc_records_total{kind="notices"} > 0')
    assert counted == {"0": types.count("notice")}


def test_rejects_are_counted_by_reason(run):
    found = run.prometheus.eventually("streamcalc_rejects_total > 0", "reason")
    assert found == {"price": BAD_PRICES, "json": 1, "type": 1}


def test_latency_and_age_run_from_the_cuts_and_not_from_event_time_or_the_start(run):
    latency = run.prometheus.eventually("streamcalc_cut_latency_seconds_sum / 3")["0"]
    age = run.prometheus.eventually("streamcalc_last_level_age_seconds")["0"]
    since_release = time.time() - run.released_at
    assert 0 < latency < since_release
    assert 0 < age < since_release


def test_calendar_days_run_from_today(run):
    days = run.prometheus.eventually("streamcalc_calendar_days_left", "calendar")
    left = (date(LAST_YEAR, 12, 31) - datetime.now(UTC).date()).days
    # Midnight may have passed since the scrape.
    assert days in [dict.fromkeys(("DESK", "XNSE"), n) for n in (left, left + 1)]


@pytest.mark.parametrize("panel", PANELS, ids=lambda panel: panel["title"])
def test_a_panel_has_data(run, panel):
    [target] = panel["targets"]
    assert run.prometheus.eventually(target["expr"].replace("$__rate_interval", "10m"))


def test_prometheus_evaluates_every_alert_and_the_right_ones_fire(run):
    def states():
        rules = [rule for group in run.prometheus.api("rules")["groups"] for rule in group["rules"]]
        return {rule["name"]: rule["state"] for rule in rules if rule["health"] == "ok"}

    expected = dict.fromkeys(ALERTS, "inactive") | {
        "StreamcalcFamilyHeld": "firing",
        "StreamcalcRejects": "firing",
        "StreamcalcCoverageLow": "pending",
    }
    del expected["StreamcalcCutsSlow"]  # which depends on the machine
    wait_for(lambda: expected.items() <= states().items(), what=expected)
    assert states().keys() == ALERTS.keys()


def test_series_exist_before_they_first_rise(run):
    assert run.behind.samples.keys() == run.worker.samples().keys()


def test_a_thousand_more_indices_add_no_series(run, broker, prefix, tmp_path):
    options = "--kafka", broker, "--prefix", prefix, "--mqtt", run.mqtt.url
    with Worker(tmp_path).running("--indices", define(tmp_path, more_families=100), *options) as large:
        wait_for(lambda: large.get("/readyz")[0] == 200, what="readiness")
        send_the_morning(broker, prefix)
        wait_for(lambda: large.samples()["streamcalc_records_total", "levels", "0"] == 3 * 1003)
        assert large.samples().keys() == run.worker.samples().keys()


def test_each_log_line_is_json(run):
    lines = [json.loads(line) for line in run.worker.log.read_text().splitlines()]
    assert {tuple(line) for line in lines} == {("time", "level", "message")}
    assert {line["level"] for line in lines} == {"info", "warning"}
    assert {datetime.fromisoformat(line["time"]).tzinfo for line in lines} == {UTC}


def test_a_flood_of_bad_events_reaches_the_topic_and_not_the_log(run, broker):
    assert len(read_topic(broker, f"{run.prefix}.rejects")) == BAD_PRICES + 2
    log = run.worker.log.read_text()
    assert log.count('"rejected ') in range(10, 21)  # the flood may straddle two minutes
    assert log.count("\n") < 50
