"""Runs the manual's `sh` blocks as a reader would, in an empty folder, with one shell for each page.

A `text` block straight after one gives lines that it must print, in order; `...` stands for anything. A block
must succeed, unless its fence says `sh exits 1`. One that only looks is repeated until it agrees, as a reader
would wait for a worker. `console` blocks need a real feed or cluster, and are not run.
"""

import os
import re
import signal
import subprocess
import sys
import time
from contextlib import suppress
from pathlib import Path

import pytest

from tests.support.processes import ROOT, free_port, need

DOCS = ROOT / "docs"
FIRST, LIVE, ON_KAFKA = (DOCS / f"tutorial/{name}.md" for name in ("first-index", "go-live", "live-on-kafka"))
PAGES = [page for kind in ("tutorial", "how-to", "concepts") for page in sorted((DOCS / kind).glob("*.md"))]
_BLOCK = re.compile(r"(?s)```sh(?: exits (\d))?\n(.*?)```\n(?:\n```text\n(.*?)```)?")
_ONLY_LOOKS = re.compile(r"(streamcalc (tail|status)|grep|curl) .*\n")


def shows(output, promised):
    lines = (" ".join(line.split()) for line in promised.splitlines() if line.strip())
    pattern = r"[\s\S]*?".join(re.escape(line).replace(r"\.\.\.", ".*?") for line in lines)
    return re.search(pattern, "\n".join(" ".join(line.split()) for line in output.splitlines()))


class Reader:
    def __init__(self, folder, prefix, replacements):
        self._replacements, self._shown = replacements, folder / "shown"
        (folder := folder / "empty").mkdir()
        path = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
        env = os.environ | {"PATH": path, "STREAMCALC_PREFIX": prefix, "COLUMNS": "200"}
        pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
        self.shell = subprocess.Popen(["bash"], cwd=folder, env=env, process_group=0, **pipes)

    def _ours(self, text):
        for shown, ours in self._replacements.items():
            text = text.replace(shown, ours)
        return text

    def _run(self, script):
        """The status is that of the last command that failed."""
        head = "status=0; trap 'status=$?' ERR"
        self.shell.stdin.write(
            f"{head}\n{{ {self._ours(script)}}} > {self._shown} 2>&1 < /dev/null\necho $status\n"
        )
        self.shell.stdin.flush()
        return int(self.shell.stdout.readline()), self._shown.read_text()

    def follow(self, blocks):
        for exits, script, promised in blocks:
            deadline = time.monotonic() + 90 * bool(_ONLY_LOOKS.fullmatch(script))
            while True:
                status, output = self._run(script)
                if status == int(exits or 0) and shows(output, self._ours(promised)):
                    break
                assert time.monotonic() < deadline, f"{script}exited {status}, and printed:\n{output}"
                time.sleep(0.5)
            assert "Traceback" not in output, output


def blocks_of(page):
    return _BLOCK.findall(page.read_text())


def groundwork(page):
    """Of a page that another goes on from: only its files, its worker and the wait for its levels."""
    blocks = _BLOCK.findall(page.read_text().partition("## 3. Enter a corporate action")[0])
    lasting = (re.sub(r"(?m)^streamcalc (check|replay|explain|audit).*\n", "", block[1]) for block in blocks)
    kept = [(script, block) for script, block in zip(lasting, blocks, strict=True) if "results" not in script]
    return [block if script == block[1] else ("", script, "") for script, block in kept if script]


@pytest.mark.parametrize("page", [page for page in PAGES if blocks_of(page)], ids=lambda page: page.stem)
def test_a_page_does_what_it_says(page, tmp_path, prefix, request):
    text = page.read_text()
    lives = [
        each
        for each in (LIVE, ON_KAFKA)
        if re.search(rf"goes on from \[.*?\]\(../tutorial/{each.name}", text)
    ]
    replacements = {"prefix streamcalc": f"prefix {prefix}", ":9464": f":{free_port()}"}
    if ON_KAFKA in lives or ":9092" in "".join(block[1] for block in blocks_of(page)):
        replacements["127.0.0.1:9092"] = request.getfixturevalue("broker")
    if "curl" in text:
        need("curl", "apt-get install curl")
    reader = Reader(tmp_path, prefix, replacements)
    try:
        if page != FIRST and (lives or page == ON_KAFKA or FIRST.name in text):
            reader.follow(groundwork(FIRST))
        for live in lives:
            reader.follow(groundwork(live))
        reader.follow(blocks_of(page))
    finally:
        with suppress(ProcessLookupError):
            os.killpg(reader.shell.pid, signal.SIGKILL)
        reader.shell.communicate()
