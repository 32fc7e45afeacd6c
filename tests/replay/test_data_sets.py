"""The synthetic days that ship with the project, and real market data where it is at hand."""

import ast
import gzip
import subprocess
import sys
from pathlib import Path

import pytest

from streamcalc.demo.market import write_data
from tests.support import reference
from tests.support.processes import ROOT, SHARED, real_data
from tests.support.scenario import replay

FIVE = ROOT / "replay_data" / "five-rulebooks"
OF_CLOSES = [f"nifty50-{span}" for span in ("2021q3", "2022q3", "2023q1", "2024q1", "years", "futures-index")]
OF_CLOSES += ["nifty50-leverage", "sp500-risk-control"]
ON_THE_DATA_OF = {"nifty50-years": ["nifty50-dividend-points"]}  # which adds a derived family


@pytest.mark.parametrize("name", ["nifty50-ticks", "futures-nifty", "futures-taifex", *OF_CLOSES])
def test_real_data_is_within_its_limits(tmp_path, name):
    sets = [real_data(each) for each in (name, *ON_THE_DATA_OF.get(name, ()))]
    indices = sets[-1] / "indices"
    run = replay(sets[0], tmp_path, indices=indices, closes_only=name in OF_CLOSES, levels_only=True)
    for data in sets:
        command = [sys.executable, SHARED / "compare", data, tmp_path / "levels.jsonl"]
        compared = subprocess.run(command, capture_output=True, text=True)
        assert compared.returncode == 0, compared.stdout + compared.stderr
    assert run.rejects == []
    closes = [record for record in run.records if record["type"] == "close"]
    doubted = {record["date"] for record in closes if record["status"] != "firm"}
    assert doubted <= {"2023-02-01", "2023-02-02"}  # ADANIENT fell by more than a quarter on each


def test_replay_gives_the_expected_closes_of_all_five_rulebooks(tmp_path):
    run = replay(FIVE, tmp_path, closes_only=True, levels_only=True)
    closes = sorted(f"{record['date']},{record['index']},{record['level']}" for record in run.records)
    assert closes == (FIVE / "expected/closes.csv").read_text().splitlines()[1:]
    assert ({record["status"] for record in run.records}, run.rejects) == ({"firm"}, [])


def test_the_expected_closes_are_the_references():
    assert reference.closes_csv(FIVE) == (FIVE / "expected/closes.csv").read_text()


def test_the_reference_shares_no_code_with_the_product():
    nodes = list(ast.walk(ast.parse(Path(reference.__file__).read_text())))
    modules = [node.module for node in nodes if isinstance(node, ast.ImportFrom)]
    modules += [name.name for node in nodes if isinstance(node, ast.Import) for name in node.names]
    assert set(modules) <= sys.stdlib_module_names


def test_the_generator_reproduces_the_committed_days(tmp_path):
    def contents(folder):
        """Unpacked, since zlib's bytes differ between versions."""
        paths = [*folder.glob("*.gz"), *folder.glob("indices/*")]
        return {
            p.name: gzip.decompress(p.read_bytes()) if p.suffix == ".gz" else p.read_bytes() for p in paths
        }

    write_data(tmp_path)
    assert contents(tmp_path) == contents(FIVE)
