"""Nothing waits for the scanner, and nothing fails for want of it."""

import os
import random
import shlex
import shutil
import subprocess
import sys
import threading
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from pathlib import Path

import pytest

import streamcalc
from streamcalc import InputError
from streamcalc.formats.events.scanner import cache, layout, loading
from streamcalc.formats.events.scanner.loading import WORTHWHILE_BYTES, Loader
from streamcalc.formats.events.scanner.scanning import split_lines

DATA = Path(__file__).parents[2] / "stored/v1/data"
DECODE = """
import numpy as np
from streamcalc.core.model.symbols import Symbols
from streamcalc.formats.events.decode import Decoder
from streamcalc.formats.events.scanner.loading import LOADER, WORTHWHILE_BYTES

kernels, decoder = LOADER.kernels(WORTHWHILE_BYTES), Decoder(Symbols(), "line")
trade = b'{"type":"trade","ts":1705650000000,"symbol":"A","price":1.5}'
prices = [decoder.decode([trade], np.array([n])).ticks.low.item() for n in (1, 2)]
print(prices, "absent" if not kernels else "compiled" if kernels.scan.stats.cache_misses else "loaded")
"""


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


@pytest.fixture
def pack():
    assert loading.LOADER.wait()
    return cache.cached()


def test_it_loads_once_enough_has_come_and_reading_goes_on_meanwhile(monkeypatch, pack):
    asked, compiled = threading.Event(), threading.Event()

    def slow_compiler():
        asked.set()
        compiled.wait(60)
        return pack

    monkeypatch.setattr(loading, "cached", lambda: None)
    monkeypatch.setattr(loading, "_compiled", slow_compiler)
    loader = Loader()
    assert loader.kernels(WORTHWHILE_BYTES - 1) is None and not asked.wait(0.1)
    assert loader.kernels(1) is None and asked.wait(60) and loader.kernels(1) is None
    compiled.set()
    assert loader.wait() is loader.kernels()
    assert list(split_lines(loader.kernels(), b"a line\nanother")) == [b"a line", b"another"]
    assert not any(kernel.stats.cache_misses for kernel in vars(loader.kernels()).values())


def test_a_live_run_loads_it_at_its_start_or_else_without_a_pause(monkeypatch, pack):
    threads = []
    monkeypatch.setattr(Loader, "_load", lambda *_: threads.append(threading.current_thread().name))
    Loader().expect_much()

    late = Loader()
    monkeypatch.setattr(loading, "cached", lambda: None)
    late.expect_much()
    monkeypatch.setattr(loading, "cached", lambda: pack)  # another process has compiled it
    late.expect_much()
    late.kernels(WORTHWHILE_BYTES)
    late.wait()
    assert threads == [threading.current_thread().name, "scanner"]


def read_only(*but, mode="auto"):
    """Decodes in a process for which every file system is read-only, as in a container."""
    if not shutil.which("unshare") or subprocess.run(["unshare", "-m", "true"]).returncode:
        pytest.skip("this user cannot have mounts of its own")
    mounts = {line.split()[1] for line in Path("/proc/mounts").read_text().splitlines()} - set(but)
    script = "".join(f"mount -o remount,bind,ro {shlex.quote(each)} 2>/dev/null; " for each in mounts)
    command = ["unshare", "-m", "sh", "-c", script + 'exec "$@"', "sh", sys.executable, "-c", DECODE]
    done = subprocess.run(
        command, capture_output=True, text=True, env=os.environ | {"STREAMCALC_SCANNER": mode}
    )
    return done.stdout, done.stderr


def test_a_read_only_container_uses_what_was_compiled_into_its_image(pack):
    assert read_only("/dev/shm") == ("[1.5, 1.5] loaded\n", "")


def test_with_nowhere_at_all_to_write_it_says_so_and_reads_the_same(pack):
    out, err = read_only()
    assert out == "[1.5, 1.5] absent\n"
    assert err.endswith("the scanner cannot be had: there is no folder that can be written to\n")


def test_with_nowhere_at_all_to_write_it_can_still_be_waited_for():
    assert read_only(mode="wait") == ("[1.5, 1.5] compiled\n", "")


@pytest.mark.long
def test_two_processes_that_start_at_once_mend_a_damaged_cache(tmp_path):
    copy = tmp_path / "streamcalc"
    shutil.copytree(Path(streamcalc.__file__).parent, copy, ignore=shutil.ignore_patterns("__pycache__"))
    settings = {"PATH": os.environ["PATH"], "HOME": str(tmp_path), "STREAMCALC_SCANNER": "wait"}
    run = partial(python, cwd=tmp_path, env=settings)
    kept = Path(run("-m", "streamcalc.formats.events.scanner.build").stdout.strip())
    assert kept.is_relative_to(copy)
    kept.write_bytes(kept.read_bytes()[:-1000])
    with ThreadPoolExecutor() as pool:
        both = [(done.stdout, done.stderr) for done in pool.map(run, ["-c"] * 2, [DECODE] * 2)]
    assert both == [("[1.5, 1.5] loaded\n", "")] * 2
    assert cache.is_sound(kept.read_bytes())


def test_a_compiler_that_fails_is_one_warning(monkeypatch, caplog):
    monkeypatch.setattr(loading, "cached", lambda: None)
    monkeypatch.setattr(sys, "executable", shutil.which("false"))
    loader = Loader()
    assert loader.wait() is None and loader.kernels(WORTHWHILE_BYTES) is None
    assert ["ended with status 1" in message for message in caplog.messages] == [True]


def test_a_damaged_cache_is_passed_over(monkeypatch, save, pack):
    flipped = bytearray(pack)
    flipped[len(pack) // 2] ^= 1
    damaged = [b"", pack[:20], pack[:-1], bytes(flipped), random.Random(1).randbytes(len(pack))]
    files = [save(data, str(n)) for n, data in enumerate([*damaged, pack])]
    monkeypatch.setattr(cache, "cache_files", lambda: files[:-1])
    assert cache.cached() is None
    monkeypatch.setattr(cache, "cache_files", lambda: files)
    assert list(split_lines(Loader().wait(), b"a line\nanother")) == [b"a line", b"another"]


def test_a_change_of_a_constant_or_of_numbas_settings_outdates_the_cache(monkeypatch):
    names = [cache.cache_files()[0].name]
    monkeypatch.setattr(layout, "MAX_NAME", 127)
    names.append(cache.cache_files()[0].name)
    monkeypatch.setenv("NUMBA_OPT", "1")
    assert cache.cache_files()[0].name not in names and len(set(names)) == 2


@pytest.mark.parametrize("setting", [("NUMBA_BOUNDSCHECK", "0"), ("NUMBA_DISABLE_JIT", "1")])
def test_it_is_never_used_without_bounds_checks_or_its_compiler(monkeypatch, caplog, setting):
    monkeypatch.setenv(*setting)
    assert Loader().wait() is None and setting[0] in caplog.text


def test_the_setting_turns_it_off_and_is_checked(monkeypatch):
    assert loading.LOADER.wait()
    monkeypatch.setenv("STREAMCALC_SCANNER", "off")
    assert loading.LOADER.kernels(WORTHWHILE_BYTES) is None
    monkeypatch.setenv("STREAMCALC_SCANNER", "of")
    with pytest.raises(InputError, match="must be auto, off or wait"):
        loading.LOADER.kernels()
