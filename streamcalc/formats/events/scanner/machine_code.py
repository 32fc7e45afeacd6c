"""The compiled kernels as a file, and as functions.

numba's own cache needs a writable folder even to be read, and a second to load. So we keep the bare machine
code, which llvmlite links in hundredths of a second, and only the process that compiles ever imports numba.
"""

import ctypes
import os
import platform
import sys
from collections.abc import Iterator
from contextlib import suppress
from hashlib import sha256
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from streamcalc.formats.events.scanner import layout

_HERE = Path(__file__).parent
_DIGEST = sha256().digest_size


def cache_files() -> Iterator[Path]:
    """Beside the source, or else in the user's cache. The name changes with all that the code depends on."""
    constants = {name: value for name, value in vars(layout).items() if name.isupper()}
    sources = [path.read_bytes() for path in sorted(_HERE.rglob("*.py"))]
    version = sha256(b"".join([*sources, repr(constants).encode()])).hexdigest()[:16]
    name = f"scanner-{version}-{sys.platform}-{platform.machine()}.bin"
    yield _HERE / "__pycache__" / name
    with suppress(RuntimeError):  # there is no home
        yield Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache", "streamcalc", name)


def sealed(code: bytes) -> bytes:
    return sha256(code).digest() + code


def unsealed(data: bytes) -> bytes | None:
    """None if it is damaged."""
    return data[_DIGEST:] if sealed(data[_DIGEST:]) == data else None


def cached() -> bytes | None:
    for path in cache_files():
        with suppress(OSError):
            if code := unsealed(path.read_bytes()):
                return code
    return None


def target_machine() -> Any:
    """For any processor of this family, so that an image built on one machine runs on another."""
    import llvmlite.binding as llvm

    llvm.initialize_native_target()
    llvm.initialize_native_asmprinter()
    return llvm.Target.from_triple(llvm.get_process_triple()).create_target_machine(opt=3, jit=True)


class Kernels:
    def __init__(self, code: bytes) -> None:
        import llvmlite.binding as llvm

        self._engine = engine = llvm.create_mcjit_compiler(llvm.parse_assembly(""), target_machine())
        engine.add_object_file(llvm.ObjectFileRef.from_data(code))
        engine.finalize_object()
        self._entries = {}
        for name, codes in layout.SIGNATURES.items():
            dtypes = list(map(np.dtype, codes.split()))
            kind = ctypes.CFUNCTYPE(ctypes.c_int32, *[ctypes.c_void_p] * (2 + 7 * len(dtypes)))
            if not (address := engine.get_function_address(name)):
                raise RuntimeError(f"the compiled code has no {name}")
            self._entries[name] = kind(address), dtypes

    def call(self, name: str, *arrays: NDArray[Any]) -> int:
        """By numba's convention: places for the result and for an error, then seven words for each array."""
        function, dtypes = self._entries[name]
        result, error = ctypes.c_int64(), ctypes.c_void_p()
        words: list[Any] = [ctypes.byref(result), ctypes.byref(error)]
        for array, dtype in zip(arrays, dtypes, strict=True):
            if array.dtype != dtype or array.ndim != 1 or not array.flags.c_contiguous:
                raise TypeError(f"{name} takes a flat and contiguous array of {dtype}")
            words += 0, 0, len(array), dtype.itemsize, array.ctypes.data, len(array), dtype.itemsize
        if function(*words):  # which lets go of the GIL
            raise IndexError(f"{name} was stopped at the bounds of an array")
        return result.value
