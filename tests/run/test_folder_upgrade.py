"""The folder of a run without a broker, as release 0.2 left it, goes on in place."""

import json
import shutil
import sys
from datetime import datetime, timedelta

import pytest

import streamcalc
from streamcalc.logs.embedded.folder import claimed
from tests.support.broker import write_topic
from tests.support.either_log import embedded
from tests.support.feeds import Vendor, encoded, kite, parsed, rows, wall
from tests.support.host_clock_steps import SteppedHost
from tests.support.live import line, today
from tests.support.processes import ROOT, cli, no_room, running, wait_for
from tests.support.releases import unpacked
from tests.support.scenario import MON, at, close, index, member

pytestmark = embedded
WHY = ("--who", "asha", "--why", "checking", "--yes")


def contents(folder):
    return {path.relative_to(folder): path.read_bytes() for path in folder.rglob("*") if path.is_file()}


@pytest.fixture
def old(live, request):
    """It was killed after a trade at 10:01 that its checkpoint does not have."""
    sample = ROOT / "tests/stored" / getattr(request, "param", "v3") / "without-a-broker"
    return shutil.copytree(sample, live.path)


def assert_is_provable(live):
    published = live.levels_file.read_bytes()
    assert published.splitlines() == live.read("levels")
    assert [record["seq"] for record in live.records(1)] == list(range(1, published.count(b"\n") + 1))
    assert f"ok: {len(published.splitlines()):,} records" in live.do("audit")
    cli("replay", live.path, "--out", out := live.folder / "replayed")
    assert (out / "levels.jsonl").read_bytes() == published


@pytest.mark.parametrize("old", ["v2", "v3"], indirect=True)
def test_a_stored_folder_goes_on_and_can_be_restated(live, old):
    before = live.levels_file.read_bytes()
    worker = live.worker(old / "indices")
    live.heartbeat(at(MON, "16:00"), ticks=4)
    # The basket starts at 5,000, and has ten shares of A.
    assert [record["level"] for record in live.records(4)] == [1002, 1004, 1004, 1004]
    live.stop(worker)
    (fix := live.folder / "fix.jsonl").write_text(line(close(at(MON, "15:30"), "A", MON, 105)))
    live.do("restate", fix, "--from", MON, *WHY)
    assert live.records(5)[-1]["level"] == 1010 and live.levels_file.read_bytes().startswith(before)
    assert_is_provable(live)


def test_lines_that_a_kill_cut_short_are_made_whole(live, old):
    whole = live.levels_file.read_bytes()
    live.levels_file.write_bytes(whole[:-100])
    for name in (f"events/{MON}.jsonl", "expected/rejects.jsonl"):
        with (old / name).open("ab") as file:
            file.write(b'{"type":"trade","ts":17')
    assert "ok: 2 records" in live.do("audit")
    assert (live.levels_file.read_bytes(), (old / "expected/rejects.jsonl").read_bytes()) == (whole, b"")


def test_a_level_that_was_edited_is_kept_as_published_and_fails_the_audit(live, old):
    live.levels_file.write_text(live.levels_file.read_text().replace("1004", "1005"))
    assert "PR differs, after 1 record" in live.do("audit", status=1)


def test_an_upgrade_that_cannot_be_made_changes_nothing(live, old):
    before = contents(old)
    with claimed(old):
        assert "another run is writing" in live.do("status", status=2)
    said = cli("audit", *live.options, status=1, preexec_fn=lambda: no_room(70_000)).stderr
    assert str(old) in said.splitlines()[-1] and "the disk is full" in said
    with pytest.raises(streamcalc.StreamcalcError, match="from an earlier release"):
        streamcalc.Ingest("kite", live.place)
    assert contents(old) == before
    live.levels_file.write_bytes(b"")
    assert "levels.jsonl: is shorter than the run left it" in live.do("audit", status=2)


def test_audit_takes_the_folder_by_its_name(old):
    assert "ok: 2 records" in cli("audit", old).stdout


@pytest.fixture
def release(tmp_path, live):
    """Starts `run --feed` of release 0.2."""
    source = unpacked("d6317cb", "0.2.0", tmp_path / "old")

    def start(*flags, env=None):
        paths = ":".join(filter(None, [str(source), (env or {}).get("PYTHONPATH")]))
        command = [sys.executable, "-P", "-m", "streamcalc", "run", *flags, "--out", live.path]
        return live.enter_context(running(command, tmp_path / "old.log", {"PYTHONPATH": paths}))

    return start


def last_level(live):
    found = live.levels_file.read_bytes().split(b"\n")[:-1] if live.levels_file.exists() else []
    return found and json.loads(found[-1]).get("level")


@pytest.mark.long
@pytest.mark.parametrize("ending", ["terminate", "kill"])
def test_days_of_the_real_release_go_on_with_no_level_repeated_or_missing(
    live, scenario, release, save, ending
):
    """Its first two days are run under a host's clock that is set back."""
    opens, tables = today(900, lead=-20)
    days = [opens.date() - timedelta(n) for n in (2, 1, 0)]
    tables["schedule"]["open_days"], tables["start"]["date"] = days, days[0] - timedelta(1)
    scenario.add(members=[member("A", 100, 10), member("B", 100, 10)], index=[index("PR")], **tables)
    host, symbols = SteppedHost(live.folder / "host"), save("token,symbol\n1,A\n2,B\n")
    with Vendor() as vendor:
        flags = "--indices", scenario.indices, "--feed", "kite", "--from", vendor.url, "--symbols", symbols
        for n, back in enumerate((2 * 86_400, 86_400, 0), 1):
            host.set_fast(-back)
            process, now = release(*flags, "--checkpoint-every", 3, env=host.env), wall() - back * 1000
            vendor.connected(n)
            vendor.send([kite(1, 100.0 + n, now - 5000), kite(2, 100.0, now)], {"odd": n})
            wait_for(lambda: last_level(live) == 1000 + 5 * n)  # noqa: B023
            vendor.send([kite(2, 110.0, now + 1000, volume=200)])
            wait_for(lambda: last_level(live) == 1050 + 5 * n)  # noqa: B023
            getattr(process, ending)()
            process.wait(60)
        before, rejects = live.levels_file.read_bytes(), (live.path / "expected/rejects.jsonl").read_bytes()
        [worker] = live.fed_worker(scenario.indices, vendor, symbols)
        vendor.send([kite(1, 106.0, wall(), volume=300)])
        assert live.after_next_cuts("PR", 1080)["status"] == "firm"
        live.stop(worker)
    assert live.levels_file.read_bytes().startswith(before) and "refused" not in worker.log.read_text()
    assert (live.path / "expected/rejects.jsonl").read_bytes() == rejects and rejects.count(b"\n") == 3
    cuts = [datetime.fromisoformat(r["ts"]) for r in live.records(1) if r["type"] == "intraday"]
    assert cuts == [opens + timedelta(n // 901 - 2, n % 901) for n in range(len(cuts))]
    assert_is_provable(live)

    yesterday = close(opens - timedelta(1, -899), "A", days[1], 104)
    (fix := live.folder / "fix.jsonl").write_text(line(yesterday))
    live.do("restate", fix, "--from", days[1], *WHY)
    assert [(r["date"], r["level"]) for r in live.records(1) if r.get("revision")] == [(str(days[1]), 1070)]
    assert_is_provable(live)


@pytest.mark.long
def test_a_kafka_source_goes_on_from_the_real_releases_offsets(live, scenario, release, broker, prefix):
    scenario.add(members=[member("1", 100, 10)], index=[index("PR")], **today(900)[1])
    flags = "--indices", scenario.indices, "--feed", "kite", "--from", f"kafka://{broker}/{prefix}"

    def send(*prices):
        write_topic(broker, prefix, (encoded(kite(1, float(p), wall(), volume=p)) for p in prices))

    send(101, 102)
    process = release(*flags)
    wait_for(lambda: last_level(live) == 1020)
    process.kill()
    process.wait()
    send(103)
    worker = live.start("run", *flags)
    wait_for(lambda: last_level(live) == 1030)
    live.stop(worker)
    assert [row[3] for row in rows(parsed(live.read("ticks")))] == ["101", "102", "103"]
    assert_is_provable(live)
