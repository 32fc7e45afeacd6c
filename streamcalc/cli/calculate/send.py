"""`streamcalc send`."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from streamcalc.cli.calculate.run import Clock, Partitions
from streamcalc.cli.common.log_options import with_log
from streamcalc.cli.common.logs import configure_logs
from streamcalc.cli.common.options import live_option, named, with_reading
from streamcalc.cli.common.printing import counted
from streamcalc.cli.common.receipts import in_words, print_receipt
from streamcalc.cli.common.until_stopped import run_until_stopped
from streamcalc.core.errors import InputError, StreamcalcError

if TYPE_CHECKING:
    from streamcalc.desk.files.sender import Sender
    from streamcalc.formats.files.read_options import Reading
    from streamcalc.logs.log import Log


@with_reading
@with_log
def send(
    log: "Log",
    reading: "Reading",
    files: Annotated[
        list[Path] | None,
        typer.Argument(
            metavar="FILE...",
            help="Events, daily prices, NSE's bhavcopy or corporate actions, the ECB's rates.",
        ),
    ] = None,
    watch: Annotated[
        Path | None, live_option("watch", "Go on to send each file that is put here.", metavar="DIR")
    ] = None,
    who: Annotated[str | None, live_option("who", "Who answers for it. Default: your login name.")] = None,
    why: Annotated[str | None, typer.Option(help="The reason, for the day's record.")] = None,
    wait: Annotated[float, live_option("wait", "Seconds to wait for a worker to take it.", min=0)] = 30,
    clock: Annotated[
        Clock | None, live_option("clock", "The run's, if it has yet to start. Default: by the files' dates.")
    ] = None,
    partitions: Partitions = 4,
) -> None:
    """Send the day's files, whatever their kind, and say what the calculator took."""
    from streamcalc.core.model.field_rules import Words
    from streamcalc.desk.files.inbox import Inbox
    from streamcalc.desk.files.inbox_folder import InboxFolder
    from streamcalc.desk.files.sender import Sender, Sending
    from streamcalc.formats.files.validation import read_fields

    if not (files or watch):
        raise InputError("name a FILE to send, or a folder to --watch")
    why = None if why is None else read_fields(Words, why, key="--why")
    sender = Sender(log, Sending(named(who), why, wait, partitions, clock.value if clock else None))
    folder = InboxFolder(watch) if watch else None
    with log.plainly():
        if files:
            _send(sender, files, reading)
        if folder:
            configure_logs(timed=True)
            run_until_stopped(Inbox(log, sender, folder, reading, in_words).watch(print_receipt))


def _send(sender: "Sender", paths: list[Path], reading: "Reading") -> None:
    """A file that is unusable does not keep the others back."""
    import asyncio

    from streamcalc.desk.files.reading import read_whole_file

    files, unusable = [], list[str]()
    for path in paths:
        try:
            files.append(read_whole_file(path, reading))
        except InputError as error:
            unusable += error.args
    receipts = asyncio.run(sender.send(files)) if files else []
    for receipt in receipts:
        print_receipt(receipt)
    if unusable := unusable + [receipt.why for receipt in receipts if receipt.stage == "unusable"]:
        raise InputError(*unusable)
    if failed := [receipt for receipt in receipts if receipt.failure]:
        raise StreamcalcError(
            f"{counted(len(failed), 'file')} had something that was not taken: {failed[0].failure}"
        )
    if overdue := next((receipt for receipt in receipts if receipt.stage == "overdue"), None):
        raise StreamcalcError(overdue.why)
