import asyncio

from aiokafka.admin import NewPartitions

from streamcalc.logs.kafka.consumer_group import joined, stay_in, unowned
from streamcalc.logs.kafka.topics import create_missing
from streamcalc.logs.log import Assignment
from tests.support.waiting import background


async def test_a_shard_that_the_group_had_not_heard_of_is_known_to_be_unowned_and_is_soon_taken(kafka):
    topic, group = kafka.topic("shards"), Assignment()
    await create_missing(kafka, {topic: (1, {})})
    async with joined(kafka, group) as member, background(stay_in(member)), asyncio.timeout(60):
        await group.stable.wait()
        assert await unowned(kafka, 2) == {1}
        async with kafka.admin() as admin:
            await admin.create_partitions({topic: NewPartitions(2)})
        while group.assigned != {0, 1}:  # left to aiokafka, this takes five minutes
            await asyncio.sleep(0.1)
        assert await unowned(kafka, 2) == set()
