"""When the scanner comes into use. Nothing waits for its compiler: meanwhile msgspec reads the same ticks.

STREAMCALC_SCANNER is `auto`; or `off`; or `wait`, to use it from the first byte however long that takes.
"""

import logging
import os
import subprocess
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from streamcalc.core.errors import InputError
from streamcalc.formats.events.scanner.machine_code import Kernels, cached, unsealed

log = logging.getLogger(__name__)

WORTHWHILE_BYTES = 4 << 20  # msgspec reads this in about twice the time that linking takes
_COMPILE_SECONDS = 600


class Loader:
    def __init__(self) -> None:
        self._bytes = 0
        self._code: bytes | None = None  # until it is linked
        self._kernels: Kernels | None = None
        self._started, self._lock = False, threading.Lock()
        self._compiler = threading.Thread(target=self._compile, name="scanner", daemon=True)

    def kernels(self, coming: int = 0) -> Kernels | None:
        """If they are ready. `coming` counts bytes towards the amount that is worth loading them for."""
        mode = os.environ.get("STREAMCALC_SCANNER") or "auto"
        if mode not in ("auto", "off", "wait"):
            raise InputError(f"STREAMCALC_SCANNER: must be auto, off or wait, got {mode!r}")
        if mode == "off":
            return None
        if mode == "wait":
            return self.wait()
        self._bytes += coming
        return self._linked() if self._bytes >= WORTHWHILE_BYTES else self._kernels

    def expect_much(self) -> None:
        """For a live run, where a pause to link is best had at the start. It never starts the compiler."""
        if not self._started and cached():
            self.kernels(WORTHWHILE_BYTES)

    def wait(self) -> Kernels | None:
        """None if they cannot be had."""
        if not self._linked() and self._compiler.is_alive():
            self._compiler.join()
        return self._linked()

    def _linked(self) -> Kernels | None:
        """On the caller's thread: another would take ten times as long, in waiting for the GIL."""
        with self._lock:
            if not self._started:
                self._started, self._code = True, cached()
                if not self._code:
                    self._compiler.start()
            if code := self._code:
                self._code = None
                with _or_warn():
                    self._kernels = Kernels(code)
            return self._kernels

    def _compile(self) -> None:
        with _or_warn():
            self._code = _compiled()


@contextmanager
def _or_warn() -> Iterator[None]:
    try:
        yield
    except (OSError, ImportError, RuntimeError, subprocess.SubprocessError) as error:
        log.warning("ticks are read more slowly, since the scanner cannot be had: %s", error)


def _compiled() -> bytes:
    """In another process, which takes nothing from our GIL, and fills the cache even if we end first."""
    if sys.byteorder != "little" or sys.maxsize < 2**32 or not sys.executable:
        raise RuntimeError("it needs a 64-bit, little-endian Python")
    paths = os.pathsep.join([str(Path(__file__).parents[4]), *filter(None, sys.path)])
    settings = os.environ | {"PYTHONPATH": paths}
    command = [sys.executable, "-P", "-m", f"{__package__}.build", "--pipe"]
    done = subprocess.run(
        command, env=settings, stdin=subprocess.DEVNULL, capture_output=True, timeout=_COMPILE_SECONDS
    )
    if not (code := unsealed(done.stdout)):
        said = done.stderr.decode(errors="replace").strip().rpartition("\n")[2]
        raise RuntimeError(said or f"its compiler ended with status {done.returncode}")
    return code


LOADER = Loader()
