"""`review` and `schedule` read the definition, like any table, in the code page that they are told."""

import pytest

from streamcalc.formats.definitions.catalog import find_definition
from tests.support.processes import cli


@pytest.fixture
def definition(save):
    text = find_definition("india-shariah").read_text(encoding="utf-8")
    return save(f"# Индекс\n{text}".encode("cp1251"), "mine.toml")


def test_schedule(definition):
    assert "--encoding" in cli("schedule", definition, "--year", 2024, status=2).stderr
    listed = cli("schedule", definition, "--year", 2024, "--encoding", "cp1251").stdout
    assert listed == cli("schedule", "india-shariah", "--year", 2024).stdout


def test_review_gets_past_the_definition(definition, tmp_path):
    flags = "--universe", tmp_path / "absent.csv", "--date", "2024-03-01", "--out", tmp_path / "out"
    assert "mine.toml, line 1" in cli("review", definition, *flags, status=2).stderr
    assert (
        "absent.csv: cannot be read"
        in cli("review", definition, *flags, "--encoding=cp1251", status=2).stderr
    )
