"""Fetch and validate, with the service's client, validator and collector settings, and do nothing else."""

import asyncio
import gc
import sys

import meter
import numpy as np
from aiokafka import AIOKafkaConsumer

from stream.events import parse_event
from stream.kafka.client.aiokafka_patches import patch_aiokafka
from stream.kafka.client.fetched_records import values_of
from stream.ledger.bulk_json import parse_readings

SHORT_CUT = "--models" not in sys.argv


async def main():
    async with AIOKafkaConsumer(
        meter.TOPIC, bootstrap_servers=meter.BROKER, auto_offset_reset="earliest", max_poll_records=5000
    ) as consumer:
        while True:
            for records in (await consumer.getmany(timeout_ms=100)).values():
                meter.start()
                values = values_of(records)
                others = np.arange(len(values))
                if SHORT_CUT:
                    others = np.delete(others, parse_readings(values).places)
                for index in others.tolist():
                    parse_event(values[index])
                meter.done(len(records))


if __name__ == "__main__":
    patch_aiokafka()
    gc.freeze()
    gc.set_threshold(100_000, 20, 20)
    asyncio.run(main())
