"""numba's cache of the kernels, kept as one sealed file.

Left to itself, numba would run damaged code, would miss a change in any source but an entry point's own, and
could not read a folder that it cannot write to. So it only ever sees a private copy of files that are sound.
"""

import os
import sys
import tempfile
from collections.abc import Iterator
from contextlib import suppress
from hashlib import sha256
from pathlib import Path

import msgspec

from streamcalc.formats.events.scanner import layout

_HERE = Path(__file__).parent
_DIGEST = sha256().digest_size


def _version() -> str:
    """Changes with all that would make numba compile again, and with all that should."""
    from importlib.metadata import version

    import llvmlite.binding as llvm

    sources = [path.read_bytes() for path in sorted(_HERE.rglob("*.py"))]
    constants = {name: value for name, value in vars(layout).items() if name.isupper()}
    settings = {name: value for name, value in os.environ.items() if name.startswith("NUMBA_")}
    settings.pop("NUMBA_CACHE_DIR", None)
    is_portable = settings.get("NUMBA_CPU_NAME") == "generic"
    processor = None if is_portable else (llvm.get_host_cpu_name(), llvm.get_host_cpu_features().flatten())
    tools = sys.version, version("numba"), version("llvmlite"), llvm.get_process_triple()
    facts = _HERE, sources, constants, sorted(settings.items()), processor, tools
    return sha256(repr(facts).encode()).hexdigest()[:16]


def _folders() -> Iterator[Path]:
    if chosen := os.environ.get("NUMBA_CACHE_DIR"):
        yield Path(chosen)
    yield _HERE / "__pycache__"
    with suppress(RuntimeError):  # there is no home
        yield Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache", "streamcalc")


def cache_files() -> list[Path]:
    name = f"scanner-{_version()}.nbc"
    return [folder / name for folder in _folders()]


def scratch_folder() -> tempfile.TemporaryDirectory[str]:
    """A read-only container with no /tmp still has /dev/shm."""
    for parent in (None, "/dev/shm", *_folders()):
        with suppress(OSError):
            return tempfile.TemporaryDirectory(prefix="streamcalc-", dir=parent)
    raise OSError("there is no folder that can be written to")


def packed(folder: Path) -> bytes:
    files = {str(path.relative_to(folder)): path.read_bytes() for path in folder.glob("*/*")}
    content = msgspec.msgpack.encode(files)
    return sha256(content).digest() + content


def is_sound(pack: bytes) -> bool:
    return pack[:_DIGEST] == sha256(pack[_DIGEST:]).digest()


def unpack(pack: bytes, folder: Path) -> None:
    for name, content in msgspec.msgpack.decode(pack[_DIGEST:]).items():
        (folder / name).parent.mkdir(exist_ok=True)
        (folder / name).write_bytes(content)


def cached() -> bytes | None:
    for path in cache_files():
        with suppress(OSError):
            if is_sound(pack := path.read_bytes()):
                return pack
    return None
