"""Running streamcalc and the servers that it is tested against."""

import os
import random
import resource
import shutil
import socket
import subprocess
import sys
import time
from contextlib import contextmanager
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[2]
SHARED = ROOT.parent / "shared"
STREAMCALC = [sys.executable, "-m", "streamcalc"]


def need(program, how):
    """The path of a program. Without it a test skips; under CI it fails."""
    path = shutil.which(program, path=os.environ["PATH"] + os.pathsep + "/usr/sbin")
    if not path:
        (pytest.fail if os.environ.get("CI") == "true" else pytest.skip)(f"{program} is not installed: {how}")
    return path


def real_data(name):
    path = SHARED / "data" / name
    if not path.exists():
        pytest.skip(f"real market data is not shipped; {path} is absent")
    return path


def cli(*args, status=0, env=None, timeout=180, **settings):
    """Runs streamcalc to its end and checks its exit status."""
    done = subprocess.run(
        [*STREAMCALC, *map(str, args)],
        capture_output=True,
        text=True,
        timeout=timeout,
        env=os.environ | (env or {}),
        **settings,
    )
    assert "Traceback" not in done.stderr, done.stderr
    assert done.returncode == status, done.stdout + done.stderr
    return done


def no_room(size=16):
    """As a `preexec_fn`: the kernel refuses to write past `size` bytes of any file, as on a full disk."""
    resource.setrlimit(resource.RLIMIT_FSIZE, (size, size))


@contextmanager
def running(command, log, env=None):
    """A process in the background, with its output in the file `log`."""
    with Path(log).open("ab") as output:
        process = subprocess.Popen(
            list(map(str, command)), stdout=output, stderr=output, env=os.environ | (env or {})
        )
    try:
        yield process
    finally:
        process.kill()
        process.wait()


def free_port():
    """Below the ephemeral range, so that no client socket takes it while its server is down."""
    while True:
        port = random.SystemRandom().randrange(20000, 32000)
        with socket.socket() as probe:
            try:
                probe.bind(("127.0.0.1", port))
            except OSError:
                continue
        return port


def listening(port):
    with socket.socket() as probe:
        return probe.connect_ex(("127.0.0.1", port)) == 0


def wait_for(condition, seconds=90, what=None, every=0.1):
    """Polls until `condition()` is true, and returns it."""
    deadline = time.monotonic() + seconds
    while not (result := condition()):
        assert time.monotonic() < deadline, f"gave up waiting for {what or condition}"
        time.sleep(every)
    return result
