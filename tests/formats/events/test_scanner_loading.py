"""Nothing waits for the scanner, and nothing fails for want of it."""

import os
import shutil
import subprocess
import sys
import threading
from pathlib import Path

import pytest

import streamcalc
from streamcalc import InputError
from streamcalc.formats.events.scanner import layout, loading, machine_code
from streamcalc.formats.events.scanner.loading import WORTHWHILE_BYTES, Loader
from streamcalc.formats.events.scanner.scanning import split_lines

DATA = Path(__file__).parents[2] / "stored/v1/data"


@pytest.fixture(autouse=True)
def by_default(monkeypatch):
    monkeypatch.delenv("STREAMCALC_SCANNER", raising=False)


def python(*args, **settings):
    done = subprocess.run([sys.executable, *map(str, args)], capture_output=True, text=True, **settings)
    assert done.returncode == 0, done.stderr
    return done


def test_help_check_and_a_small_replay_import_no_compiler(tmp_path):
    for command in (["--help"], ["check", DATA / "indices"], ["replay", DATA, "--out", tmp_path / "out"]):
        imported = python("-X", "importtime", "-m", "streamcalc", *command).stderr
        assert "typer" in imported and "numba" not in imported and "llvmlite" not in imported


def test_it_loads_once_enough_has_come_and_reading_goes_on_meanwhile(monkeypatch):
    assert loading.LOADER.wait()
    code, asked, compiled = machine_code.cached(), threading.Event(), threading.Event()

    def slow_compiler():
        asked.set()
        compiled.wait(60)
        return code

    monkeypatch.setattr(loading, "cached", lambda: None)
    monkeypatch.setattr(loading, "_compiled", slow_compiler)
    loader = Loader()
    assert loader.kernels(WORTHWHILE_BYTES - 1) is None and not asked.wait(0.1)
    assert loader.kernels(1) is None and asked.wait(60) and loader.kernels(1) is None
    compiled.set()
    assert loader.wait() is loader.kernels()
    assert list(split_lines(loader.kernels(), b"a line\nanother")) == [b"a line", b"another"]


def test_it_is_compiled_and_used_where_nothing_can_be_written(tmp_path):
    """Files stand where the cache's folders would go, which stops root too."""
    copy = tmp_path / "streamcalc"
    shutil.copytree(Path(streamcalc.__file__).parent, copy, ignore=shutil.ignore_patterns("__pycache__"))
    for blocked in (copy / "formats/events/scanner/__pycache__", tmp_path / "home"):
        blocked.touch()
    script = (
        "import sys; from streamcalc.formats.events.scanner import loading, machine_code, scanning;"
        "print(*scanning.split_lines(loading.LOADER.wait(), b'a line\\nanother'),"
        "machine_code.cached(), 'numba' in sys.modules)"
    )
    settings = {"PATH": os.environ["PATH"], "HOME": str(tmp_path / "home"), "NUMBA_DISABLE_JIT": "1"}
    done = python("-B", "-c", script, cwd=tmp_path, env=settings)
    assert (done.stdout, done.stderr) == ("b'a line' b'another' None False\n", "")


def test_a_compiler_that_fails_is_one_warning(monkeypatch, caplog):
    monkeypatch.setattr(loading, "cached", lambda: None)
    monkeypatch.setattr(sys, "executable", shutil.which("false"))
    loader = Loader()
    assert loader.wait() is None and loader.kernels(WORTHWHILE_BYTES) is None
    assert ["ended with status 1" in message for message in caplog.messages] == [True]


def test_damaged_or_outdated_code_is_not_used(monkeypatch, save):
    current = next(machine_code.cache_files())
    monkeypatch.setattr(layout, "MAX_NAME", 127)
    assert next(machine_code.cache_files()) != current

    whole = machine_code.sealed(b"code")
    files = [save(data, str(n)) for n, data in enumerate([b"", whole[:-1], whole[:-1] + b"E", whole])]
    monkeypatch.setattr(machine_code, "cache_files", lambda: files[:-1])
    assert machine_code.cached() is None
    monkeypatch.setattr(machine_code, "cache_files", lambda: files)
    assert machine_code.cached() == b"code"


def test_the_setting_turns_it_off_and_is_checked(monkeypatch):
    assert loading.LOADER.wait()
    monkeypatch.setenv("STREAMCALC_SCANNER", "off")
    assert loading.LOADER.kernels(WORTHWHILE_BYTES) is None
    monkeypatch.setenv("STREAMCALC_SCANNER", "of")
    with pytest.raises(InputError, match="must be auto, off or wait"):
        loading.LOADER.kernels()
