import csv
import json
import os
import pty
import re
import signal
import subprocess
import sys
import urllib.request

from tests.support.processes import ROOT, STREAMCALC, cli


def get(url):
    with urllib.request.urlopen(url) as reply:
        return json.load(reply)


def test_without_a_terminal_it_ends_by_itself_with_the_expected_closes(tmp_path):
    shown = cli("demo", "--seconds", 0, cwd=tmp_path).stdout
    expected = csv.DictReader(
        (ROOT / "replay_data/five-rulebooks/expected/closes.csv").read_text().splitlines()
    )
    closes = {row["index"]: row["level"] for row in expected if row["date"] == "2024-03-12"}
    assert dict(re.findall(r"(?m)^(\S+) +2024-03-12 +([\d.]+)", shown)) == closes and len(closes) == 16
    assert "synthetic" in shown and not list(tmp_path.iterdir())


def test_on_a_terminal_the_monitor_stays_up_until_interrupted():
    ours, theirs = pty.openpty()
    with subprocess.Popen([*STREAMCALC, "demo", "--seconds", "0"], stdout=theirs, stderr=theirs) as demo:
        os.close(theirs)
        try:
            shown = b""
            while not (found := re.search(rb"stays up at (\S+) until", shown)):
                shown += os.read(ours, 65536)
            with urllib.request.urlopen(found[1].decode() + "healthz") as reply:
                assert reply.status == 200
            own = found[1].decode() + "v1/indices/"
            for listed in get(own[:-1])["data"]:
                closes, why = (get(f"{own}{listed['index']}/{route}") for route in ("closes", "attribution"))
                assert len(closes["data"]) >= (2 if listed["method"] in ("futures", "derived") else 30)
                assert why["data"] and "gaps" not in why | closes, why
        finally:
            demo.send_signal(signal.SIGINT)
    os.close(ours)
    assert demo.returncode == 0


def test_help_loads_no_heavy_library():
    probe = "import sys, streamcalc.cli.app; print(*sys.modules)"
    loaded = subprocess.run(
        [sys.executable, "-c", probe], capture_output=True, text=True, check=True
    ).stdout.split()
    assert "typer" in loaded and not {"numpy", "aiokafka", "aiohttp", "pyarrow", "pandas"} & set(loaded)
