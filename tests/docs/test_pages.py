import re
import shlex

import pytest
import typer

from streamcalc.cli.app import app
from tests.docs.generate import PAGES, PARTS, regenerated
from tests.support.processes import ROOT

ALL = [*ROOT.glob("*.md"), *PAGES, ROOT / "replay_data/README.md"]
EACH = pytest.mark.parametrize("page", ALL, ids=lambda page: page.relative_to(ROOT).as_posix())


def prose(page):
    return re.sub(r"(?s)```.*?```", "", page.read_text())


def anchors(page):
    headings = re.findall(r"(?m)^#+ (.*)", prose(page))
    return {re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings}


def links(page):
    found = re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", prose(page))
    return [((page.parent / path).resolve() if path else page, anchor) for path, anchor in found]


def test_what_comes_from_the_code_is_up_to_date():
    texts = {page.name: page.read_text() for page in PAGES if "<!-- generated" in page.read_text()}
    assert [name for name, text in texts.items() if regenerated(text) != text] == [], "run: make docs"
    assert sorted(re.findall(r"<!-- generated: (.+) -->", "".join(texts.values()))) == sorted(PARTS)


@EACH
def test_links_lead_somewhere(page):
    assert [(to, at) for to, at in links(page) if not to.exists() or (at and at not in anchors(to))] == []


def test_the_contents_list_every_page():
    assert set(PAGES) - {to for to, _ in links(ROOT / "docs/README.md")} == {ROOT / "docs/README.md"}


def test_pages_that_the_code_names_exist():
    files = [
        *(ROOT / "streamcalc").rglob("*.py"),
        *(ROOT / "streamcalc").rglob("*.toml"),
        *(ROOT / "deploy").rglob("*.y*ml"),
    ]
    named = {name for file in files for name in re.findall(r"docs/[\w/-]+\.md", file.read_text())}
    assert named and [name for name in named if not (ROOT / name).exists()] == []


def test_every_command_line_that_is_shown_parses(monkeypatch):
    """Those that need a real feed or cluster are never run."""
    blocks = [block for page in ALL for block in re.findall(r"(?s)```(?:sh|console).*?```", page.read_text())]
    lines = re.findall(
        r"(?m)^(?:\$ )?streamcalc (.*?)(?: +[#|&>]| 2>|$)", "\n".join(blocks).replace("\\\n", "")
    )
    for line in lines:
        command, words = typer.main.get_command(app), shlex.split(line)
        while hasattr(command, "commands"):
            command = command.commands[words.pop(0)]
        assert command.make_context("streamcalc", words).args == [], line
    assert len(lines) > 50
