"""`streamcalc run --feed`, on the wall clock."""

import json
from urllib.request import urlopen

import pytest
from typer.testing import CliRunner

from streamcalc.cli.app import app
from tests.support.feeds import Vendor, kite, wall
from tests.support.live import today
from tests.support.processes import STREAMCALC, cli, free_port, running, wait_for
from tests.support.scenario import Scenario, index, member


def test_from_a_websocket_to_a_level_through_a_dropped_connection_and_a_kill(tmp_path, save):
    _, tables = today(600)
    members = [member("A", 100, 10), member("B", 100, 10)]
    indices = Scenario(tmp_path).add(members=members, index=[index("PR")], **tables).indices
    out, log, port = tmp_path / "run", tmp_path / "run.log", free_port()
    levels = out / "expected/levels.jsonl"

    def reaches(level):
        wait_for(lambda: b'"level":%d.00' % level in levels.read_bytes(), what=f"the level {level}")

    def get(path):
        return urlopen(f"http://127.0.0.1:{port}/{path}").read().decode()

    with Vendor() as vendor:
        command = [
            *STREAMCALC,
            "run",
            "--indices",
            indices,
            "--feed",
            "kite",
            "--from",
            vendor.url,
            "--out",
            out,
        ]
        command += ["--symbols", save("token,symbol\n1,A\n2,B\n"), "--http", f":{port}"]
        with running(command, log):
            vendor.connected()
            vendor.send(
                [kite(1, 101.0, wall()), kite(2, 102.0, wall())], [kite(1, 109.0, wall() + 19_800_500)]
            )
            reaches(1015)
            vendor.drop()
            vendor.connected(2)
            vendor.send([kite(1, 104.0, wall() - 1000, volume=200), kite(2, 102.0, wall(), volume=200)])
            reaches(1030)
            assert 'streamcalc_ingest_rejects_total{cause="ahead"} 1.0' in get("metrics")
        with running(command, log) as process:
            vendor.connected(3)
            vendor.send([kite(1, 104.0, wall()), kite(2, 106.0, wall())])
            reaches(1050)
            wait_for(lambda: b'"firm"' in levels.read_bytes().splitlines()[-1], what="a firm level")
            wait_for(lambda: "1050.00" in get("api/board"))
            process.terminate()
            assert process.wait(60) == 0, log.read_text()

    records = [json.loads(line) for line in levels.read_bytes().splitlines()]
    assert [record["seq"] for record in records] == list(range(1, len(records) + 1))
    assert (records[-1]["level"], records[-1]["status"]) == (1050, "firm")
    [reject] = map(json.loads, (out / "expected/rejects.jsonl").read_bytes().splitlines())
    assert reject["reason"].startswith("time: is 5:") and "ahead of its arrival" in reject["reason"]
    cli("replay", out, "--out", tmp_path / "again")
    assert (tmp_path / "again/levels.jsonl").read_bytes().startswith(levels.read_bytes())


@pytest.mark.parametrize(
    ("arguments", "problem"),
    [
        ("", "--kafka HOST:PORT is needed"),
        ("--feed kite --from -", "--feed needs --out"),
        ("--out x --kafka 127.0.0.1:1", "goes with neither --kafka nor --live"),
        ("--kafka 127.0.0.1:1 --keep-days 3", "--keep-days is for a run with --out"),
        ("--kafka 127.0.0.1:1 --from -", "--from and --out go with --feed"),
    ],
)
def test_wrong_usage(arguments, problem):
    assert problem in str(CliRunner().invoke(app, ["run", "--indices", "x", *arguments.split()]).exception)
