"""The commands of the how-to pages, in an empty folder. They guard the pages against change."""

import re
import shlex
from pathlib import Path

import pytest
from typer.testing import CliRunner

from streamcalc.cli.app import app
from tests.support.processes import ROOT


@pytest.mark.parametrize("name", ["design-an-index", "compare"])
def test_a_page_shows_what_its_commands_print(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    page, printed = (ROOT / f"docs/how-to/{name}.md").read_text(), ""
    for line in "".join(re.findall(r"(?s)```sh\n(.*?)```", page)).splitlines():
        program, *words = shlex.split(line.partition("|")[0])
        if program == "head":
            printed += Path(words[-1]).read_text()
            continue
        brief = ["--levels-only"] if words[0] in ("replay", "backtest") else []
        result = CliRunner().invoke(app, words + brief)
        assert result.exit_code == ("||" in line), result.exception
        printed += f"{result.stdout}streamcalc: {result.exception}\nexit status {result.exit_code}\n"
    for promised in "".join(re.findall(r"(?s)```text\n(.*?)```", page)).splitlines():
        assert promised in printed
    assert CliRunner().invoke(app, ["check", "mine"]).exit_code == 0
