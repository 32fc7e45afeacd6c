"""What workers would make of a folder of definitions, and of the topics. It only reads."""

from dataclasses import dataclass, field

from msgspec.structs import replace

from streamcalc.logs.log import Log
from streamcalc.logs.topics import (
    input_topics,
    output_topics,
)
from streamcalc.run.journal_reader import JournalReader
from streamcalc.run.rollouts.acceptance import accept
from streamcalc.run.rollouts.proposed import ProposedDefinitions, assign_shards


@dataclass
class Preview:
    warnings: list[str]
    changes: list[str] = field(default_factory=list)
    refusals: list[str] = field(default_factory=list)


async def preview(log: Log, proposed: ProposedDefinitions) -> Preview:
    """Judged by each shard's last checkpoint, at the time of its last journal entry."""
    wanted = input_topics(log, 1, proposed.tick_topics) | output_topics(log, 1, 1)
    found, journal = Preview(await log.warnings(wanted)), log.topic("journal")
    shards = (await log.count_partitions([journal])).get(journal, 0)
    stored = {}
    async with log.reader() as source:
        for number in range(shards):
            history = JournalReader(log, number, source)
            if entries := await history.since_checkpoint():
                stored[number] = await history.decoded(entries[0].entry), entries[-1].entry.now
    if not stored:
        found.warnings.append(f"nothing has run {log.whereabouts}, so nothing can be refused")
        return found
    published = {number: checkpoint.snapshot.index_ids() for number, (checkpoint, _) in stored.items()}
    placed = proposed.within(shards)
    for assignment in (s for s in assign_shards(placed.catalog, log, shards) if s.number in stored):
        checkpoint, now = stored[assignment.number]
        elsewhere = set[str]().union(*(ids for n, ids in published.items() if n != assignment.number))
        accepted = accept(
            placed,
            assignment,
            replace(checkpoint.snapshot, now=now),
            checkpoint.rollouts,
            elsewhere,
            checkpoint.clock,
        )
        found.changes += accepted.changes
        found.refusals += [
            f"{name}: {why}" for name, why in accepted.refused.items() if name not in proposed.problems
        ]
    return found
