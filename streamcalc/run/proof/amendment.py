"""Publishes a restatement into a shard that may be running."""

import logging
from collections.abc import Awaitable, Callable
from datetime import date

from streamcalc.core.engine import Engine
from streamcalc.core.errors import StreamcalcError
from streamcalc.core.instants import local_date
from streamcalc.formats.definitions.calendar_library import exchange_calendar
from streamcalc.formats.events.log_records import index_of
from streamcalc.formats.events.single_event import read_object
from streamcalc.formats.stored.journal import CHECKPOINT, Checkpoint, Restatement
from streamcalc.host_clock import CLOCK
from streamcalc.logs.log import Log
from streamcalc.logs.topics import (
    output_topics,
)
from streamcalc.publish.interventions import encode_change
from streamcalc.publish.ledger import decode_ledger
from streamcalc.run.commits import Draft, journal_of, progress_of
from streamcalc.run.journal_reader import JournalReader

logger = logging.getLogger(__name__)


async def amend(log: Log, shard: int, conclude: Callable[[], Awaitable[Checkpoint]]) -> Restatement:
    """Fences the worker, so that `conclude` can follow the journal to its very end, then commits the revised
    closes and the corrected state as one. The worker recovers from it, and makes up the cuts it missed.
    """
    partitions = await log.persist(lambda: log.count_partitions(output_topics(log, 1, 1)))
    async with journal_of(log, shard, partitions) as out, log.reader() as source:
        checkpoint = await conclude()
        assert checkpoint.restatement
        restatement = checkpoint.restatement
        history = JournalReader(log, shard, source)
        out.continue_from((await history.since_checkpoint())[-1], history.end)
        draft = Draft(
            notes=[f"restated from {restatement.first_day} by {restatement.who}: {restatement.why}"]
        )
        records = [record.encode() for record in restatement.records]
        draft.add("levels", [index_of(record) or "" for record in records], records)
        engine = Engine.restored(checkpoint.snapshot, exchange_calendar)
        if log.topic("history") in partitions:  # the first worker of this release creates it
            day, what = restatement.first_day, f"from {restatement.first_day}"
            now = CLOCK.now() if checkpoint.clock == "wall" else engine.now
            days = [date.fromisoformat(read_object(record)["date"]) for record in records]
            days += (local_date(now, group.schedule.timezone) for group in engine.groups)
            draft.history = [
                *records,
                encode_change("restatement", what, day, now, restatement.who, restatement.why, days),
            ]
        else:
            logger.warning(
                "there is no %s, so `status --date` will lack this restatement", log.topic("history")
            )
        if out.has_ledger:
            draft.ledger = [(decode_ledger(record).family, record.encode()) for record in restatement.ledger]
        else:
            logger.warning("there is no %s, so attributions will lack this restatement", log.topic("ledger"))
        draft.attach(CHECKPOINT.encode(checkpoint), "restatement", restatement.first_day)
        try:
            await out.commit(draft, progress_of(engine))
        except log.passing as error:
            raise StreamcalcError(
                f"shard {shard}: the commit failed ({log.words_for(error)}). Run this again, with the "
                "workers stopped if one took the shard back: it shows no change if the commit did go through"
            ) from error
    return restatement
