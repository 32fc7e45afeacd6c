"""Replay for Python programs."""

import logging
from collections.abc import Callable, Iterator, Sequence
from os import PathLike
from pathlib import Path

import msgspec

from streamcalc.core.model import events
from streamcalc.core.model.records import Output
from streamcalc.formats.event_files.data_folder import event_files
from streamcalc.formats.files.arguments import expect, path_of
from streamcalc.formats.files.read_options import AS_WRITTEN
from streamcalc.publish.encode import encode_records, encode_reject
from streamcalc.publish.messages import Record, Reject
from streamcalc.replay import driver
from streamcalc.replay.live_folders import along_journal, as_files, is_whole_run

log = logging.getLogger("streamcalc")

_Path = str | PathLike[str]


def replay_records(
    *data: _Path,
    indices: _Path | None = None,
    state: _Path | None = None,
    on_reject: Callable[[Reject], None] | None = None,
) -> Iterator[Record]:
    """The records that `streamcalc replay` writes to levels.jsonl, in the same order.

    Raises InputError for unusable input. Without `on_reject`, one warning at the end counts the rejects.
    """
    if not data:
        raise TypeError("replay_records() needs at least one DATA folder")
    expect(on_reject, Callable | None, "on_reject", "a function")
    folders, rejected = [path_of(each, "data") for each in data], 0
    decode = msgspec.json.Decoder(Record).decode

    def reject(found: events.Reject) -> None:
        nonlocal rejected
        rejected += 1
        if on_reject:
            on_reject(msgspec.json.decode(encode_reject(found), type=Reject))

    for outputs, revised in _steps(
        folders,
        path_of(indices, "indices") if indices else None,
        path_of(state, "state") if state else None,
        reject,
    ):
        for output in outputs:
            if isinstance(output, events.Reject):
                reject(output)
        yield from map(decode, (*(record for _, record in encode_records(outputs)), *revised))
    if rejected and not on_reject:
        log.warning("%d events were rejected; pass on_reject to see them", rejected)


def _steps(
    data: list[Path], indices: Path | None, state: Path | None, reject: Callable[[events.Reject], None]
) -> Iterator[tuple[list[Output], Sequence[bytes]]]:
    if is_whole_run(data, indices, state):
        with along_journal(data[0]) as (_, steps):
            yield from ((step.outputs, step.revised) for step in steps)
        return
    with as_files(data) as folders:
        files = event_files(folders, apart=[indices] if indices else [])
        engine = driver.start_engine(folders, indices, state, AS_WRITTEN)
        yield from ((outputs, ()) for outputs in driver.replay(engine, files, AS_WRITTEN, reject))
