"""Compiles the kernels to machine code, and keeps it where it can.

    python -m streamcalc.formats.events.scanner.build

does so ahead of need, as when making an image. With --pipe, the code goes to stdout too.
"""

import os
import sys
from contextlib import suppress

import llvmlite.binding as llvm
import numpy as np

from streamcalc.core.errors import InputError
from streamcalc.formats.events.scanner.layout import SIGNATURES
from streamcalc.formats.events.scanner.machine_code import cache_files, sealed, target_machine
from streamcalc.formats.files.writing import write_file


def object_code() -> bytes:
    # numba reads its settings on import, and the user's could turn off bounds checks or the compiler.
    for setting in [name for name in os.environ if name.startswith("NUMBA_")]:
        del os.environ[setting]
    os.environ.update(NUMBA_CPU_NAME="generic", NUMBA_BOUNDSCHECK="1")
    import numba

    from streamcalc.formats.events.scanner.kernels import events, framing, names

    whole = llvm.parse_assembly("")
    kernels = vars(events) | vars(framing) | vars(names)
    for name, codes in SIGNATURES.items():
        arrays = tuple(numba.from_dtype(np.dtype(code))[::1] for code in codes.split())
        kernels[name].compile(numba.int64(*arrays))
        module = llvm.parse_assembly(kernels[name].inspect_llvm(arrays))
        module.get_function(kernels[name].overloads[arrays].fndesc.mangled_name).name = name
        whole.link_in(module)
    # Linking would end the process that lacked one.
    if needed := [f.name for f in whole.functions if f.is_declaration and not f.name.startswith("llvm.")]:
        raise RuntimeError(f"the kernels call on numba's runtime: {', '.join(needed)}")
    code: bytes = target_machine().emit_object(whole)
    return code


def main() -> None:
    code, kept = sealed(object_code()), None
    for path in cache_files():
        with suppress(OSError, InputError):
            write_file(path, code)
            kept = path
            break
    if "--pipe" in sys.argv:
        sys.stdout.buffer.write(code)
    elif kept:
        print(kept)
    else:
        sys.exit(f"there is nowhere to write: tried {' and '.join(map(str, cache_files()))}")


if __name__ == "__main__":
    main()
