"""An archive of a shard's run. It is a DATA folder, with what an audit needs beside the events:

manifest.json               the format's version, and a digest of every other file
journal.json                the entries, from one with the opening checkpoint
checkpoints/N.json.zst      that checkpoint, and any later one that steps alone do not lead to
inputs/TOPIC-P.jsonl        each input partition, a record a line
inputs/TOPIC-P.offsets      a line for each run of those records: their offsets and timestamps
expected/levels-P.jsonl     what was published, by partition
indices/, opening-state.json.zst    for `replay`
"""

import hashlib
from collections.abc import Iterable, Iterator
from itertools import islice
from pathlib import Path

import msgspec
import numpy as np
from msgspec import Struct

from streamcalc.core.errors import InputError
from streamcalc.formats.definitions.export import definition_files
from streamcalc.formats.events.log_records import Fetched
from streamcalc.formats.stored.journal import CHECKPOINT, Checkpoint, Entry
from streamcalc.formats.stored.versions import STATE, Format

OPENING_STATE = "opening-state.json.zst"
_MANIFEST_FILE = "manifest.json"


class Manifest(Struct, frozen=True):
    prefix: str
    shard: int
    sha256: dict[str, str]


class _Run(Struct, frozen=True, omit_defaults=True):
    count: int
    next_offset: int
    offsets: list[int] | None = None  # None: the `count` offsets before `next_offset`
    written: list[int] | None = None


_MANIFEST = Format("archive", Manifest, 1, compressed=False)
_JOURNAL = Format("journal", list[Entry], 2, compressed=False)


def find_archives(folder: Path) -> list["Archive"]:
    """The folder itself, or its shard-N folders. Empty if it holds no archive."""
    folders = [folder, *sorted(folder.glob("shard-*"))]
    return [Archive(each) for each in folders if (each / _MANIFEST_FILE).is_file()]


class Archive:
    def __init__(self, folder: Path) -> None:
        self.folder = folder

    def _input(self, partition: str, ending: str) -> Path:
        return self.folder / "inputs" / f"{Path(partition).name.replace('[', '-').removesuffix(']')}.{ending}"

    def _checkpoint(self, entry: Entry) -> Path:
        return self.folder / "checkpoints" / f"{entry.number}.json.zst"

    def entries(self) -> list[Entry]:
        return _JOURNAL.read(self.folder / "journal.json")

    def checkpoint(self, entry: Entry) -> Checkpoint:
        return CHECKPOINT.read(self._checkpoint(entry))

    def records(self, partition: str, from_offset: int) -> Iterator[Fetched]:
        index, path = self._input(partition, "offsets"), self._input(partition, "jsonl")
        try:
            with index.open("rb") as runs, path.open("rb") as lines:
                for line in runs:
                    run = msgspec.json.decode(line, type=_Run)
                    values = list(islice(lines, run.count))
                    offsets = np.array(
                        run.offsets or range(run.next_offset - run.count, run.next_offset), np.int64
                    )
                    if not len(values) == len(offsets) == len(run.written or offsets):
                        raise InputError(f"{path}: has fewer lines than {index.name} lists")
                    if run.next_offset > from_offset:
                        written = None if run.written is None else np.array(run.written, np.int64)
                        yield Fetched([value[:-1] for value in values], offsets, written, run.next_offset)
        except OSError as error:
            raise InputError(f"{error.filename}: cannot be read: {error.strerror}") from None
        except (msgspec.DecodeError, OverflowError) as error:
            raise InputError(f"{index}: is damaged: {error}") from None

    def published(self) -> list[Path]:
        return sorted((self.folder / "expected").glob("levels-*.jsonl"))

    def altered(self) -> list[str]:
        """The files that are not as they were recorded."""
        recorded, found = _MANIFEST.read(self.folder / _MANIFEST_FILE).sha256, self._digests()
        return [name for name in recorded if found.get(name) != recorded[name]]

    def _digests(self) -> dict[str, str]:
        digests = {}
        for path in sorted(self.folder.rglob("*")):
            if path.is_file() and path.name != _MANIFEST_FILE:
                with path.open("rb") as file:
                    digests[path.relative_to(self.folder).as_posix()] = hashlib.file_digest(
                        file, "sha256"
                    ).hexdigest()
        return digests

    def write_entries(self, entries: list[Entry]) -> None:
        _append(self.folder / "journal.json", [_JOURNAL.encode(entries)])

    def write_checkpoint(self, entry: Entry, stored: bytes) -> None:
        _append(self._checkpoint(entry), [stored])

    def write_opening(self, checkpoint: Checkpoint) -> None:
        _append(self.folder / OPENING_STATE, [STATE.encode(checkpoint.snapshot)])
        for name, content in definition_files(checkpoint.snapshot):
            _append(self.folder / "indices" / name, [content])

    def write_records(self, partition: str, fetched: Fetched) -> None:
        offsets, count = fetched.offsets.tolist(), len(fetched.values)
        unbroken = not count or offsets[0] == fetched.next_offset - count
        written = None if fetched.written is None else fetched.written.tolist()
        run = _Run(count, fetched.next_offset, None if unbroken else offsets, written)
        _append(self._input(partition, "offsets"), [msgspec.json.encode(run), b"\n"])
        _append(self._input(partition, "jsonl"), map(_line, fetched.values))

    def write_published(self, partition: int, records: Iterable[bytes]) -> None:
        _append(self.folder / "expected" / f"levels-{partition}.jsonl", map(_line, records))

    def seal(self, prefix: str, shard: int) -> None:
        _append(self.folder / _MANIFEST_FILE, [_MANIFEST.encode(Manifest(prefix, shard, self._digests()))])


def _line(record: bytes) -> bytes:
    # To JSON a tab is what a line feed is: white space between values, and an error inside a string.
    return record.replace(b"\n", b"\t") + b"\n"


def _append(path: Path, parts: Iterable[bytes]) -> None:
    path.parent.mkdir(parents=True, exist_ok=True)
    with path.open("ab") as file:
        file.writelines(parts)
