"""When the scanner comes into use. Nothing waits for its compiler: meanwhile msgspec reads the same ticks.

STREAMCALC_SCANNER is `auto`; or `off`; or `wait`, to use it from the first byte however long that takes.
"""

import atexit
import logging
import os
import subprocess
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import TYPE_CHECKING

from streamcalc.core.errors import InputError
from streamcalc.formats.events.scanner.cache import cached, is_sound, scratch_folder, unpack

if TYPE_CHECKING:
    from streamcalc.formats.events.scanner.kernels.compiling import Kernels

log = logging.getLogger(__name__)

WORTHWHILE_BYTES = 32 << 20  # msgspec reads this in about the time that loading takes
_COMPILE_SECONDS = 600


class Loader:
    def __init__(self) -> None:
        self._bytes = 0
        self._kernels: Kernels | None = None
        self._is_started = self._is_live = False
        self._starting, self._loading = threading.Lock(), threading.Lock()
        self._background = threading.Thread(target=self._compile_and_load, name="scanner", daemon=True)

    def kernels(self, coming: int = 0) -> "Kernels | None":
        """If they are ready. `coming` counts bytes towards the amount that is worth loading them for."""
        if (mode := _mode()) != "auto":
            return self.wait() if mode == "wait" else None
        self._bytes += coming
        if self._bytes >= WORTHWHILE_BYTES:
            self._start()
        return self._kernels

    def expect_much(self) -> None:
        """For a live run, which may pause to load them now, and never later. It never starts the compiler."""
        if _mode() != "off" and not (self._is_started or self._is_live) and cached():
            self._start()
        self._is_live = True

    def wait(self) -> "Kernels | None":
        """None if they cannot be had."""
        self._start(is_patient=True)
        if self._background.is_alive():
            self._background.join()
        return self._kernels

    def _start(self, *, is_patient: bool = False) -> None:
        """Loading is for the caller's thread if it can pause: another is ten times as slow, for the GIL."""
        with self._starting, _or_warn():
            if self._is_started:
                return
            self._is_started = True
            if is_patient and not _can_write():
                self._kernels = _imported()(None)  # only this process can have what it compiles
            elif not self._is_live and (pack := cached()):
                self._load(pack)
            else:
                atexit.register(self._loading.acquire)  # LLVM must not be at work while the process ends
                self._background.start()

    def _compile_and_load(self) -> None:
        with _or_warn():
            self._load(cached() or _compiled())

    def _load(self, pack: bytes) -> None:
        with self._loading, scratch_folder() as folder:
            unpack(pack, Path(folder))
            self._kernels = _imported()(Path(folder))


def _imported() -> "type[Kernels]":
    """Only now is numba imported."""
    if sys.byteorder != "little" or sys.maxsize < 2**32:
        raise RuntimeError("it needs a 64-bit, little-endian Python")
    from streamcalc.formats.events.scanner.kernels.compiling import Kernels

    return Kernels


def _can_write() -> bool:
    with suppress(OSError), scratch_folder():
        return True
    return False


def _mode() -> str:
    mode = os.environ.get("STREAMCALC_SCANNER") or "auto"
    if mode not in ("auto", "off", "wait"):
        raise InputError(f"STREAMCALC_SCANNER: must be auto, off or wait, got {mode!r}")
    return mode


@contextmanager
def _or_warn() -> Iterator[None]:
    try:
        yield
    except (OSError, ImportError, RuntimeError, subprocess.SubprocessError) as error:
        log.warning("ticks are read more slowly, since the scanner cannot be had: %s", error)


def _compiled() -> bytes:
    """In another process, which takes nothing from our GIL, and fills the cache even if we end first."""
    paths = os.pathsep.join([str(Path(__file__).parents[4]), *filter(None, sys.path)])
    settings = os.environ | {"PYTHONPATH": paths}
    command = [sys.executable or "python3", "-P", "-m", f"{__package__}.build", "--pipe"]
    done = subprocess.run(
        command, env=settings, stdin=subprocess.DEVNULL, capture_output=True, timeout=_COMPILE_SECONDS
    )
    if not is_sound(done.stdout):
        said = done.stderr.decode(errors="replace").strip().rpartition("\n")[2]
        raise RuntimeError(said or f"its compiler ended with status {done.returncode}")
    return done.stdout


LOADER = Loader()
