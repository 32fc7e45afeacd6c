"""A vendor's subscriber, which needs nothing of streamcalc: python subscriber.py HOST:PORT PREFIX"""

import asyncio
import json
import sys
from decimal import Decimal

from aiokafka import AIOKafkaConsumer


async def main(servers, prefix):
    last_seq = {}
    async with AIOKafkaConsumer(
        f"{prefix}.levels",
        bootstrap_servers=servers,
        isolation_level="read_committed",  # without this you would see aborted levels too
        auto_offset_reset="earliest",
    ) as consumer:
        async for message in consumer:
            record = json.loads(message.value, parse_float=Decimal)
            if record["type"] not in ("intraday", "close", "notice"):
                continue
            index, seq = record["index"], record["seq"]
            if seq != last_seq.get(index, seq - 1) + 1:
                print(index, "gap before", seq, flush=True)
            last_seq[index] = seq
            print(
                index, record["ts"], record.get("level", record.get("reason")), record["status"], flush=True
            )


asyncio.run(main(*sys.argv[1:]))
