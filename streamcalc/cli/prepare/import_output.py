"""Where `streamcalc import` writes: a file or stdout, whole or not at all."""

import gzip
import shutil
import sys
import tempfile
from collections.abc import Iterable
from pathlib import Path
from typing import TYPE_CHECKING

from streamcalc.core.errors import InputError

if TYPE_CHECKING:
    from streamcalc.importers import Event


def write_events(events: "Iterable[Event]", out: Path | None, sources: list[Path]) -> None:
    from streamcalc.formats.files.json_text import as_json

    if out and not out.name.lower().endswith((".jsonl", ".jsonl.gz")):
        raise InputError(
            f"--out {out}: events are JSON lines, which are found by the name *.jsonl or *.jsonl.gz"
        )
    write_output((as_json(event) + b"\n" for event in events), out, sources)


def write_output(chunks: Iterable[bytes], out: Path | None, sources: list[Path]) -> None:
    """All or nothing, to stdout too: a pipe must not take half an import for the whole."""
    from streamcalc.formats.files.full_disk import TEMPORARY, writing_to
    from streamcalc.formats.files.writing import staged_file

    if out is None:
        with writing_to(TEMPORARY), tempfile.TemporaryFile() as spool:
            spool.writelines(chunks)
            spool.seek(0)
            shutil.copyfileobj(spool, sys.stdout.buffer)
        return
    if out.resolve() in [source.resolve() for source in sources]:
        raise InputError(f"--out {out}: is one of the files to import, and would be lost")
    with staged_file(out) as scratch, scratch.open("wb") as file:
        if out.suffix.lower() == ".gz":
            with gzip.GzipFile(fileobj=file, mode="wb", mtime=0) as packed:
                packed.writelines(chunks)
        else:
            file.writelines(chunks)
