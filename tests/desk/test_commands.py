"""hold, resume, override, confirm and status, against real workers."""

from datetime import UTC, datetime, time, timedelta

import pytest

from streamcalc.core.errors import InputError
from streamcalc.core.instants import instant
from streamcalc.desk.commands.proposal import read_until
from tests.support.either_log import embedded_when_long, kafka_when_long
from tests.support.live import today
from tests.support.processes import wait_for
from tests.support.scenario import INDIA, MON, action, at, fx, index, member, trade

BECAUSE = ("--why", "checking", "--who", "asha")
WHY = (*BECAUSE, "--yes")
PAIR = [member("KOEL", 100, 10), member("MYNA", 100, 10)]


def states(status):
    return {family["family"]: family["state"] for family in status["families"]}


@embedded_when_long
def test_a_family_is_held_and_resumed_on_one_of_two_shards_under_the_wall_clock(run, scenario):
    opens, tables = today(600)
    lax = {"coverage": 0, "silence_seconds": 0}
    for shard, name in enumerate(("large", "small")):
        scenario.add(name, PAIR, shard=shard, index=[index(name.upper())], checks=lax, **tables)
    worker = run.worker(scenario.indices, "--shards", 2, "--partitions", 1, clock="wall")
    run.status_once(lambda status: states(status) == {"large": "firm", "small": "firm"})

    assert "the nearest: small" in run.do("hold", "large", "smal", *WHY, status=2)
    assert "nothing was sent" in run.do("hold", "small", *BECAUSE, typed="n\n", status=1)
    assert not run.read("events")
    shown = run.do("hold", "small", *BECAUSE, typed="y\n")
    assert "stops the levels of small" in shown and shown.endswith("small is held.\n")
    held = run.status(status=1)
    assert states(held) == {"large": "firm", "small": "held"}
    assert held["attention"][0]["reason"] == "small is held by asha: checking"

    assert run.do("resume", "small", *WHY).endswith("small is resumed.\n")
    wait_for(lambda: [r["type"] for r in run.records(1) if r["index"] == "SMALL"][-1] == "intraday")
    own = [record for record in run.records(1) if record["index"] == "SMALL"]
    notices = [record for record in own if record["type"] == "notice"]
    assert [n["cause"] for n in notices] == ["hold", "resume"] and notices[1]["seq"] == notices[0]["seq"] + 1
    day = run.status("--date", opens.date(), status=1)
    assert [(i["kind"], i["what"], i["who"]) for i in day["interventions"]] == [
        ("hold", "small", "asha"),
        ("resume", "small", "asha"),
    ]

    assert "for 2 families" in run.do("override", "KOEL", 120, "--until", "5m", *WHY)
    wait_for(lambda: {r["index"] for r in run.records(1) if r.get("level") == 1100} == {"LARGE", "SMALL"})

    assert run.do("hold", "large", "small", *BECAUSE, typed="y\n").count("Send it?") == 1
    assert states(run.status(status=1)) == {"large": "held", "small": "held"}

    run.stop(worker)
    shown = run.do("status", status=1)
    assert "no worker is running shard 0" in shown and "no worker is running shard 1" in shown
    assert "not in force yet: no worker" in run.do("hold", "large", *WHY, "--wait", 0, status=1)


@kafka_when_long
def test_status_offers_a_confirm_of_a_silent_exchange_which_every_shard_takes(run, scenario):
    for shard, name in enumerate(("large", "small")):
        scenario.add(name, PAIR, shard=shard, index=[index(name.upper())], schedule={"until": time(11)})
    run.worker(scenario.indices, "--shards", 2, "--partitions", 1)
    run.send("ticks", *(trade(at(MON, "09:30"), symbol, 100) for symbol in ("KOEL", "MYNA")))
    run.heartbeat(at(MON, "10:00"))
    run.status_once(lambda status: set(states(status).values()) == {"indicative"})
    assert "streamcalc confirm XNSE --until 1h" in run.do("status", status=1)

    assert "the nearest: XNSE" in run.do("confirm", "NSE", *WHY, status=2)
    assert "is an exchange" in run.do("override", "XNSE", 1, *WHY, status=2)
    shown = run.do("confirm", "XNSE", "--until", "10:20", *WHY)
    assert "In doubt now: XNSE is silent" in shown and "for 2 families" in shown
    for clock, status in (("10:20", "firm"), ("10:21", "indicative")):
        run.heartbeat(at(MON, clock))
        assert [run.last(name, at(MON, clock))["status"] for name in ("LARGE", "SMALL")] == [status] * 2


@kafka_when_long
def test_a_price_is_overridden_and_a_jump_confirmed_while_event_time_stands_still(run, scenario):
    tables = {"schedule": {"until": time(10, 30)}, "checks": {"silence_seconds": 0}}
    scenario.add("large", PAIR, shard=0, index=[index("LARGE")], **tables)
    small = [member("KOEL", 100, 10), member("PITTA", 100, 30)]
    usd = {"index": [index("SMALL", currency="USD")], "start": {"fx": {"USDINR": 80}}}
    scenario.add("small", small, shard=1, **usd, **tables)
    worker = run.worker(scenario.indices, "--shards", 2, "--partitions", 1)
    run.send("ticks", *(trade(at(MON, "10:00"), symbol, 100) for symbol in ("KOEL", "MYNA", "PITTA")))
    run.send("fx", fx(at(MON, "10:00"), "USDINR", 80))
    run.heartbeat(at(MON, "10:00"))
    run.last("SMALL", at(MON, "10:00"))

    assert "the nearest: KOEL" in run.do("override", "koal", 110, *WHY, status=2)
    assert "is a currency pair" in run.do("override", "USDINR", 81, *WHY, status=2)
    shown = run.do("override", "KOEL", 110, "--until", "10:20", *WHY)
    assert "Its last price is 100 INR" in shown and "for 2 families" in shown
    rows = [line.split() for line in shown.splitlines()]
    assert ["LARGE", "50.00%", "1000.00", "1050.00", "+50.00", "+5.00%"] in rows
    assert ["SMALL", "25.00%", "1000.00", "1025.00", "+25.00", "+2.50%"] in rows

    assert "large is not held" in run.do("resume", "large", *WHY, status=1)

    run.send("ticks", trade(at(MON, "10:01"), "MYNA", 140))
    run.heartbeat(at(MON, "10:01"))
    assert [run.last(name, at(MON, "10:01"))["level"] for name in ("LARGE", "SMALL")] == [1050, 1025]
    assert "+200.00" in run.do("confirm", "MYNA", *WHY)
    run.heartbeat(at(MON, "10:02"))
    level = run.last("LARGE", at(MON, "10:02"))
    assert (level["level"], level["status"]) == (1250, "firm")

    # A new worker goes on under the stored definition, and still knows who overrode, and why.
    run.stop(worker)
    scenario.add("large", PAIR, shard=0, index=[index("LARGE", currency="USD")], **tables)
    run.send("events", action("gift", "PITTA", MON + timedelta(1)))
    run.worker(scenario.indices)
    run.heartbeat(at(MON, "10:03"))
    status = run.status_once(lambda status: len(status["attention"]) == 4)
    assert [(each["kind"], each["subject"], each["needs_person"]) for each in status["attention"]] == [
        ("refused", "large", True),
        ("action", "PITTA", True),
        ("reject", "", True),
        ("override", "KOEL", False),
    ]
    [override] = status["overrides"]
    assert (override["who"], override["why"], override["until"]) == (
        "asha",
        "checking",
        "2024-01-08T04:50:00Z",
    )


@kafka_when_long
def test_without_a_run_status_needs_a_person_and_nothing_is_sent(run):
    assert "no worker is running" in run.do("status", status=1)
    assert "No close of 2024-01-08 is known" in run.do("status", "--date", MON, status=1)
    assert f"check {'--prefix' if run.address else 'that --live'}" in run.do("hold", "demo", *WHY, status=1)


@pytest.mark.parametrize(
    "text",
    ["90m", "11:30", "2024-01-08 11:30", "2024-01-08T06:00:00Z", "2024-01-08T11:30:00+0530", "1704693600000"],
)
def test_ways_to_write_until(text):
    assert read_until(text, instant(at(MON, "10:00")), INDIA) == instant(datetime(2024, 1, 8, 6, tzinfo=UTC))


@pytest.mark.parametrize("text", ["09:00", "25:00", "soon", "", "0m", "9999-01-01", "1704693600"])
def test_an_until_that_is_past_or_no_time_is_refused(text):
    with pytest.raises(InputError, match="--until"):
        read_until(text, instant(at(MON, "10:00")), INDIA)
