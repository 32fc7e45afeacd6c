"""Runs the commands of docs/tutorial.md as they are written, but on a free port."""

import os
import re
import signal
import subprocess
import sys
from contextlib import suppress
from pathlib import Path

from tests.support.processes import ROOT, free_port, need

# A reader takes a while between steps. A script has to wait for the levels.
PAUSE = "until [ $(streamcalc tail --to-end | wc -l) = 4 ]; do sleep 0.5; done\n"


def test_the_tutorial_from_a_bhavcopy_to_a_live_index(tmp_path):
    need("java", "install Java 17 and Maven (apt-get install maven)")
    need("mvn", "apt-get install maven")
    page = (ROOT / "docs/tutorial.md").read_text()
    script = "".join(re.findall(r"(?s)```sh\n(.*?)```", page)).replace("9092", str(free_port()))
    script = script.replace("streamcalc tail", PAUSE + "streamcalc tail")
    for name in ("deploy", "replay_data"):
        (tmp_path / name).symlink_to(ROOT / name)
    env = os.environ | {"PATH": f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"}
    with (tmp_path / "shown").open("w") as shown:
        shell = subprocess.Popen(
            ["bash", "-ec", script], cwd=tmp_path, env=env, stdout=shown, stderr=shown, process_group=0
        )
        try:
            status = shell.wait(240)
        finally:
            with suppress(ProcessLookupError):
                os.killpg(shell.pid, signal.SIGKILL)
    output = (tmp_path / "shown").read_text()
    assert status == 0, output
    assert all(promised.strip() in output for promised in re.findall(r"(?s)```text\n(.*?)```", page))
    # A million BULBUL at 505, 240,000 KOEL at 1245 and a million MYNA at 202, against a billion at the start.
    assert f'"seq":4,"level":{(505e6 + 240_000 * 1245 + 202e6) / 1e6:.2f}' in output
