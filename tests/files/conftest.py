import json
from decimal import Decimal

import pytest
from typer.testing import CliRunner

from streamcalc.cli.app import app


@pytest.fixture
def save(tmp_path):
    """Writes text or bytes, exactly as given, and returns the path."""

    def write(content, name="table.csv", encoding="utf-8"):
        path = tmp_path / name
        path.write_bytes(content if isinstance(content, bytes) else content.encode(encoding))
        return path

    return write


@pytest.fixture
def run_import(caplog):
    """Runs `streamcalc import` in this process, and returns its stdout."""
    caplog.set_level("INFO")

    def run(*args):
        result = CliRunner().invoke(app, ["import", *map(str, args)], catch_exceptions=False)
        assert result.exit_code == 0, result.output
        return result.stdout

    return run


@pytest.fixture
def imported(run_import):
    """The events that `streamcalc import` writes."""
    return lambda *args: [json.loads(line, parse_float=Decimal) for line in run_import(*args).splitlines()]
