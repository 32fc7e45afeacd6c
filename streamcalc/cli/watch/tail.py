"""`streamcalc tail`."""

import os
import sys
from contextlib import aclosing
from typing import TYPE_CHECKING, Annotated

import typer

from streamcalc.cli.common.log_options import (
    with_log,
)
from streamcalc.cli.common.options import live_option
from streamcalc.cli.common.printing import plain
from streamcalc.cli.common.until_stopped import run_until_stopped
from streamcalc.core.errors import InputError

if TYPE_CHECKING:
    from streamcalc.logs.log import Log
    from streamcalc.publish.messages import Record

_COLOURS = {"firm": "green", "indicative": "yellow", "disrupted": "yellow", "held": "red"}


@with_log
def tail(
    log: "Log",
    index: Annotated[
        list[str] | None, live_option("index", "Only this index. May be repeated.", metavar="ID")
    ] = None,
    from_start: Annotated[bool, live_option("from-start", "Begin with the oldest record kept.")] = False,
    to_end: Annotated[
        bool, live_option("to-end", "Print what is there now, from the start, and stop.")
    ] = False,
) -> None:
    """Follow the published levels: readable on a terminal, the records' own JSON lines in a pipe."""
    from streamcalc.logs.subscribing import read_record

    reader = log.subscription(["levels"], since=0 if from_start or to_end else None, indices=index or None)

    async def follow() -> None:
        found = False
        await log.persist(lambda: log.count_partitions([]))  # until it is up
        async with aclosing(reader.batches(to_end=to_end)) as batches:
            async for batch in batches:
                found = True
                if sys.stdout.isatty():
                    sys.stdout.writelines(_line(record) for record in map(read_record, batch) if record)
                else:
                    sys.stdout.buffer.writelines(entry.value + b"\n" for entry in batch)
                sys.stdout.flush()
        if reader.missing:
            raise InputError(f"{log.name} has no topic {log.topic('levels')}: {log.if_missing}")
        if index and not found:
            print(
                "No record has such an index. Ids are those of [[index]], in their own case.", file=sys.stderr
            )

    run_until_stopped(follow())


def _line(record: "Record") -> str:
    from streamcalc.publish.messages import Close, Notice

    level = "" if isinstance(record, Notice) else f"{record.level:f} {record.currency}"
    if isinstance(record, Close):
        note = f"close of {record.date}" + (f", revision {record.revision}" if record.revision else "")
    else:
        note = "" if isinstance(record, Notice) else f"coverage {record.coverage:.2%}"
    status = f"{record.status:<10}"
    if not os.environ.get("NO_COLOR"):
        status = typer.style(status, fg=_COLOURS[record.status])
    figures = plain(f"{record.ts:%Y-%m-%d %H:%M:%S %Z}  {record.index:<24} {level:>16}")
    return f"{figures}  {status}  {plain('; '.join(filter(None, [note, record.reason])))}\n"
