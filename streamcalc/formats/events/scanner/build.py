"""Compiles the kernels, and keeps numba's cache of them where it can.

    python -m streamcalc.formats.events.scanner.build

does so ahead of need, as when making an image. With --pipe, the cache goes to stdout too.
"""

import sys
from contextlib import suppress
from pathlib import Path

from streamcalc.core.errors import InputError
from streamcalc.formats.events.scanner.cache import cache_files, packed, scratch_folder
from streamcalc.formats.events.scanner.kernels.compiling import Kernels
from streamcalc.formats.files.writing import write_file


def main() -> None:
    paths, kept = cache_files(), None
    with scratch_folder() as folder:
        Kernels(Path(folder))
        pack = packed(Path(folder))
    for path in paths:
        with suppress(OSError, InputError):
            write_file(path, pack)
            kept = path
            break
    if "--pipe" in sys.argv:
        sys.stdout.buffer.write(pack)
    elif kept:
        print(kept)
    else:
        sys.exit(f"there is nowhere to write: tried {' and '.join(map(str, paths))}")


if __name__ == "__main__":
    main()
