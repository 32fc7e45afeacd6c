"""Writes that the kernel refuses: past a limit on a file's size, or to /dev/full."""

import errno
import os
import subprocess
from pathlib import Path

import pytest

from streamcalc.formats.files.full_disk import writing_to
from tests.support.feeds import encoded, kite
from tests.support.processes import STREAMCALC, cli, no_room

needs_dev_full = pytest.mark.skipif(not Path("/dev/full").exists(), reason="there is no /dev/full")
ENV = {"PYTHONDONTWRITEBYTECODE": "1", "STREAMCALC_SCANNER": "off"}
BUFFERED = os.environ | {"PYTHONUNBUFFERED": ""}


@pytest.fixture(scope="module")
def inputs(tmp_path_factory):
    folder = tmp_path_factory.mktemp("inputs")
    cli("init", "custom", folder / "design")
    cli("demo", "--save", folder / "demo")
    (folder / "kite.jsonl").write_bytes(encoded(kite(1, 1.0)) + b"\n")
    (folder / "rates.csv").write_text("Date,USD\n2024-01-08,1.25\n")
    return folder


@pytest.mark.parametrize(
    "command",
    [
        "replay demo --levels-only --out",
        "backtest design/custom.toml design/data --universes design/universes --out",
        "import ecb rates.csv --out",
        "ingest kite --from kite.jsonl --out",
        "init india-futures",
        "demo --save",
        "schemas",
    ],
)
def test_a_command_names_the_path_that_it_was_given_and_leaves_nothing(inputs, tmp_path, command):
    out = tmp_path / "new" / "out.jsonl"
    done = cli(*command.split(), out, status=1, cwd=inputs, env=ENV, preexec_fn=no_room)
    assert done.stderr.endswith(f"streamcalc: {out}: cannot be written: File too large\n")
    assert not list(tmp_path.iterdir())


def test_a_replay_whose_sorting_finds_no_room_blames_the_temporary_folder(inputs, tmp_path):
    with (tmp_path / "ticks.jsonl").open("w") as ticks:  # more than a spill keeps in memory
        line = '{"type":"trade","ts":%d,"symbol":"A","price":%d}\n'
        ticks.writelines(line % (1_704_688_200_000 + n, 100 + n) for n in range(600_000))
    flags = "--indices", inputs / "demo" / "indices", "--out", tmp_path / "out"
    env = ENV | {"TMPDIR": str(inputs)}
    done = cli("replay", ticks.name, *flags, status=1, env=env, preexec_fn=lambda: no_room(1 << 20))
    assert done.stderr.startswith(f"streamcalc: {inputs}: cannot be written: File too large; TMPDIR")


@needs_dev_full
@pytest.mark.parametrize(
    ("command", "place"),
    [
        ("--version", "standard output"),
        ("import ecb rates.csv", "standard output"),
        ("ingest kite --from kite.jsonl --out -", "standard output"),
        ("ingest kite --from kite.jsonl --out /dev/full", "/dev/full"),
    ],
)
def test_a_full_device_is_named(inputs, command, place):
    with Path("/dev/full").open("wb") as full:
        done = subprocess.run(
            [*STREAMCALC, *command.split()],
            stdout=full,
            stderr=subprocess.PIPE,
            text=True,
            cwd=inputs,
            env=BUFFERED,
        )
    assert done.stderr.endswith(f"streamcalc: {place}: cannot be written: No space left on device\n")
    assert done.returncode == 1


def test_a_reader_that_has_gone_is_no_failure():
    reading, writing = os.pipe()
    os.close(reading)
    done = subprocess.run([*STREAMCALC, "--version"], stdout=writing, stderr=subprocess.PIPE, env=BUFFERED)
    os.close(writing)
    assert (done.returncode, done.stderr) == (0, b"")


@needs_dev_full
def test_a_program_still_gets_an_os_error_and_other_errors_are_not_blamed_on_the_output(tmp_path):
    with pytest.raises(OSError, match=r"^inner: ") as full, writing_to("outer"), writing_to("inner"):
        Path("/dev/full").write_bytes(b"x")
    assert full.value.errno == errno.ENOSPC
    with pytest.raises(FileNotFoundError, match="absent"), writing_to("out"):
        (tmp_path / "absent").read_bytes()
