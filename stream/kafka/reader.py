"""Reading whole partitions, outside the consumer group."""

import asyncio
from collections.abc import AsyncIterator, Iterable
from contextlib import asynccontextmanager

from aiokafka import AIOKafkaConsumer, ConsumerRecord, TopicPartition

from stream.kafka.connection import Options


class Reader:
    """Starts at the beginning of its partitions."""

    def __init__(self, consumer: AIOKafkaConsumer) -> None:
        self._consumer = consumer

    async def poll(self) -> list[ConsumerRecord]:
        polled = await self._consumer.getmany(timeout_ms=200, max_records=2_000)
        return [record for records in polled.values() for record in records]

    async def ends(self) -> dict[TopicPartition, int]:
        return dict(await self._consumer.end_offsets(list(self._consumer.assignment())))

    async def has_reached(self, ends: dict[TopicPartition, int]) -> bool:
        return all([await self._consumer.position(partition) >= end for partition, end in ends.items()])


@asynccontextmanager
async def reading(
    options: Options, *topics: str, partitions: Iterable[tuple[str, int]] = ()
) -> AsyncIterator[Reader]:
    """Give either whole topics or single partitions."""
    consumer = AIOKafkaConsumer(
        *topics,
        **options,
        auto_offset_reset="earliest",
        fetch_max_wait_ms=200 if topics else 20,
        max_partition_fetch_bytes=4 * 2**20,
    )
    try:
        await consumer.start()
        if not topics:
            consumer.assign([TopicPartition(*partition) for partition in partitions])
        yield Reader(consumer)
    finally:
        # In a task of its own: without a broker, `stop` may raise a CancelledError that is not ours.
        await asyncio.wait([asyncio.create_task(consumer.stop())])
