"""What workers would make of a folder of definitions, and of the topics. It only reads."""

from dataclasses import dataclass, field

from msgspec.structs import replace

from streamcalc.live.kafka.client.connection import Kafka
from streamcalc.live.kafka.client.fetch import fetcher
from streamcalc.live.kafka.journal_reader import JournalReader
from streamcalc.live.kafka.topic_warnings import topic_warnings
from streamcalc.live.kafka.topics import count_partitions, input_topics, output_topics
from streamcalc.live.rollouts.offer import Offer, share_out
from streamcalc.live.rollouts.ruling import rule


@dataclass
class Preview:
    warnings: list[str]
    changes: list[str] = field(default_factory=list)
    refusals: list[str] = field(default_factory=list)


async def preview(kafka: Kafka, offer: Offer) -> Preview:
    """Judged by each shard's last checkpoint, at the time of its last journal entry."""
    wanted = input_topics(kafka, 1, offer.tick_topics) | output_topics(kafka, 1, 1)
    found, journal = Preview(await topic_warnings(kafka, wanted)), kafka.topic("journal")
    shards = (await count_partitions(kafka, [journal])).get(journal, 0)
    stored = {}
    async with fetcher(kafka) as source:
        for number in range(shards):
            history = JournalReader(kafka, number, source)
            if entries := await history.since_checkpoint():
                stored[number] = await history.decoded(entries[0].entry), entries[-1].entry.now
    if not stored:
        found.warnings.append(f"nothing has run under the prefix {kafka.prefix}, so nothing can be refused")
        return found
    published = {number: checkpoint.snapshot.index_ids() for number, (checkpoint, _) in stored.items()}
    placed = offer.within(shards)
    for share in (s for s in share_out(placed.catalog, kafka, shards) if s.number in stored):
        checkpoint, now = stored[share.number]
        elsewhere = set[str]().union(*(ids for n, ids in published.items() if n != share.number))
        ruling = rule(placed, share, replace(checkpoint.snapshot, now=now), checkpoint.rollouts, elsewhere)
        found.changes += ruling.changes
        found.refusals += [
            f"{name}: {why}" for name, why in ruling.refused.items() if name not in offer.problems
        ]
    return found
