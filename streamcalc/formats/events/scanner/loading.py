"""When the scanner comes into use. Nothing waits for it: until it is there, msgspec reads the same ticks.

STREAMCALC_SCANNER is `auto`; or `off`; or `wait`, to use it from the first byte however long that takes.
"""

import atexit
import logging
import os
import subprocess
import sys
import threading
from pathlib import Path

from streamcalc.core.errors import InputError
from streamcalc.formats.events.scanner.machine_code import Kernels, cached, unsealed

log = logging.getLogger(__name__)

WORTHWHILE_BYTES = 4 << 20  # less is read by msgspec about as soon as the scanner could be linked
_COMPILE_SECONDS = 600


class Loader:
    def __init__(self) -> None:
        self._kernels: Kernels | None = None
        self._bytes = 0
        self._thread: threading.Thread | None = None
        self._starting, self._linking = threading.Lock(), threading.Lock()

    def kernels(self, coming: int = 0) -> Kernels | None:
        """If they are ready. `coming` counts bytes towards the amount that is worth loading them for."""
        mode = os.environ.get("STREAMCALC_SCANNER") or "auto"
        if mode not in ("auto", "off", "wait"):
            raise InputError(f"STREAMCALC_SCANNER: must be auto, off or wait, got {mode!r}")
        if mode == "off":
            return None
        self._bytes += coming
        if mode == "wait":
            return self.wait()
        if self._bytes >= WORTHWHILE_BYTES:
            self._start()
        return self._kernels

    def wait(self) -> Kernels | None:
        """None if they cannot be had."""
        self._start().join()
        return self._kernels

    def _start(self) -> threading.Thread:
        with self._starting:
            if not self._thread:
                # An exit need not wait for the compiler, but must not pull LLVM from under the linker.
                atexit.register(self._linking.acquire)
                self._thread = threading.Thread(target=self._load, name="scanner", daemon=True)
                self._thread.start()
            return self._thread

    def _load(self) -> None:
        try:
            code = cached() or _compiled()
            with self._linking:
                self._kernels = Kernels(code)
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
