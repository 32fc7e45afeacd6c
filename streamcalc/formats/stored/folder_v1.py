"""Reads the folder of a run without a broker as release 0.2 left it, at format version 1.

opening-state.json.zst    what the run began with
events/DATE.jsonl         the ticks that it used, and a heartbeat for each step that it took
expected/                 the levels and the rejects
resume.json.zst           its last checkpoint
"""

from collections.abc import Iterator
from pathlib import Path

import msgspec
from msgspec import Struct

from streamcalc.core.errors import InputError
from streamcalc.formats.stored.versions import Format


class Resume(Struct, kw_only=True):
    state: bytes = b""  # none at first, when the opening state serves
    pending: list[msgspec.Raw] = []  # ticks that had been written, and are not in `state`
    offsets: dict[str, int] = {}
    events_file: str = ""
    events_bytes: int = 0  # of that file, which `state` and `pending` account for
    levels_bytes: int = 0


class Heartbeat(Struct):
    """With `offsets` it is a Kafka source's bookmark. Without, every cut up to `ts` was made at this line."""

    ts: int  # epoch milliseconds
    offsets: dict[str, int] = {}


RESUME = Format("run without a broker", Resume, version=1)
_HEARTBEAT = b'{"type":"heartbeat"'


def whole_lines(path: Path, start: int = 0, stop: int | None = None) -> Iterator[bytes]:
    """Between two places in the file, less a last line that a kill cut short."""
    if (path.stat().st_size if path.exists() else 0) < (stop or start):
        raise InputError(f"{path}: is shorter than the run left it, so the run cannot resume")
    if path.exists():
        with path.open("rb") as file:
            file.seek(start)
            for line in file:
                if not line.endswith(b"\n") or (stop is not None and start >= stop):
                    break
                start += len(line)
                yield line[:-1]


def events(
    folder: Path, resume: Resume, *, since_checkpoint: bool
) -> Iterator[tuple[bytes, Heartbeat | None]]:
    """The lines up to the checkpoint, or those since."""
    last = folder / "events" / Path(resume.events_file).name
    earlier = (
        [] if since_checkpoint else [p for p in sorted(last.parent.glob("????-??-??.jsonl")) if p < last]
    )
    for path in [*earlier, last] if resume.events_file else ():
        start = resume.events_bytes if since_checkpoint else 0
        for line in whole_lines(
            path, start, resume.events_bytes if path == last and not since_checkpoint else None
        ):
            try:
                yield line, msgspec.json.decode(line, type=Heartbeat) if line.startswith(_HEARTBEAT) else None
            except (msgspec.DecodeError, UnicodeError) as error:
                raise InputError(f"{path}: is damaged, so the run cannot resume: {error}") from None
