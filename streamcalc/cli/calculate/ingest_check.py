"""`streamcalc ingest --check`."""

import logging
import time
from collections.abc import AsyncIterator
from datetime import datetime
from zoneinfo import ZoneInfo

from streamcalc.cli.common.feed_options import summary
from streamcalc.cli.common.printing import plain
from streamcalc.core.errors import StreamcalcError
from streamcalc.feeds.events import Message, Tick
from streamcalc.feeds.first_look import live_clock_doubts, price_doubts, recorded_clock_doubts
from streamcalc.feeds.ingest.pump import Intake
from streamcalc.formats.events.single_event import excerpt
from streamcalc.formats.files.json_text import as_json

log = logging.getLogger(__name__)

MESSAGES = 20
SECONDS = 10  # that it waits for the first message, and then for the rest
_EVENTS_A_MESSAGE = 10


async def show_first(intake: Intake) -> None:
    converter = intake.converter
    ticks: list[Tick] = []
    leads: list[int] = []
    async for message in _first_messages(intake):
        given = _show(intake, message)
        ticks += given
        if message[3] and not converter.is_recording:
            leads += [tick.ts - message[3] for tick in given if tick.ts != message[3]]
    if not converter.counts.messages:
        raise StreamcalcError(f"no message came: {intake.inbox.trouble or 'check the subscription'}")
    print(summary(intake.counts), flush=True)
    doubts = [*live_clock_doubts(leads), *price_doubts(ticks, converter.instruments.prices)]
    mapping = converter.mapping
    if mapping.hours and mapping.timezone and not (leads and max(leads) > -SECONDS * 1000):
        doubts += recorded_clock_doubts(ticks, mapping.hours, mapping.timezone)
    for doubt in doubts:
        log.warning("%s", doubt)


async def _first_messages(intake: Intake) -> AsyncIterator[Message]:
    left, deadline = MESSAGES, time.monotonic() + SECONDS
    async with intake.filling():
        while left and time.monotonic() < deadline:
            delivery = await intake.next_delivery()
            for message in delivery.messages[:left]:
                if left == MESSAGES:
                    deadline = time.monotonic() + SECONDS
                left -= 1
                yield message
            if delivery.ended:
                return
        trouble = intake.trouble
    intake.inbox.trouble = trouble


def _show(intake: Intake, message: Message) -> list[Tick]:
    converter = intake.converter
    before = converter.counts.left_out.copy()
    ticks, rejects = converter.convert([message])
    text = converter.legible(message[0]).strip()
    start = excerpt(text)
    lines = [f"{message[1]} {message[2]}: {start}{'...' if len(text) > len(start.encode()) else ''}"]
    zone = ZoneInfo(converter.mapping.timezone or "UTC")
    for tick in ticks[:_EVENTS_A_MESSAGE]:
        when = datetime.fromtimestamp(tick.ts / 1000, zone).isoformat(" ", "milliseconds")
        lines.append(f"  {when}  {as_json(tick).decode()}")
    if len(ticks) > _EVENTS_A_MESSAGE:
        lines.append(f"  and {len(ticks) - _EVENTS_A_MESSAGE:,} more")
    lines += [f"  left out: {count} {cause}" for cause, count in (converter.counts.left_out - before).items()]
    lines += [f"  reject: {reject.reason}" for reject in rejects[:_EVENTS_A_MESSAGE]]
    print(*(plain(converter.secrets.hidden_text(line)) for line in lines), sep="\n", flush=True)
    return ticks
