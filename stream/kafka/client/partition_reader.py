"""Reads whole partitions from their beginning, outside the consumer group."""

import asyncio
from collections.abc import AsyncIterator, Iterable, Sequence
from contextlib import asynccontextmanager

from aiokafka import AIOKafkaConsumer, ConsumerRecord, TopicPartition
from aiokafka.errors import KafkaTimeoutError

from stream.kafka.client.connection import METADATA_MILLISECONDS, Options

_IDLE_POLLS = 150


class PartitionReader:
    """Reads its partitions from the beginning, with `read_committed` isolation."""

    def __init__(self, consumer: AIOKafkaConsumer) -> None:
        self._consumer = consumer

    async def poll(self) -> list[Sequence[ConsumerRecord]]:
        """Some records of each partition that has any."""
        return list((await self._consumer.getmany(timeout_ms=200, max_records=2_000)).values())

    async def ends(self) -> dict[TopicPartition, int]:
        return dict(await self._consumer.end_offsets(list(self._consumer.assignment())))

    async def has_reached(self, ends: dict[TopicPartition, int]) -> bool:
        return all([await self._consumer.position(partition) >= end for partition, end in ends.items()])

    async def to_the_end(self) -> AsyncIterator[Sequence[ConsumerRecord]]:
        """Yield at least all that the partitions hold now, in runs of one partition's records."""
        ends, idle = await self.ends(), 0
        while not await self.has_reached(ends):
            polled = await self.poll()
            for records in polled:
                yield records
            # The end never comes if the topic was deleted meanwhile.
            if (idle := 0 if polled else idle + 1) > _IDLE_POLLS:
                raise KafkaTimeoutError("no records came")


@asynccontextmanager
async def reading(
    options: Options, *topics: str, partitions: Iterable[tuple[str, int]] = (), waits: bool = False
) -> AsyncIterator[PartitionReader]:
    """Open a reader of whole topics or of single partitions. With ``waits`` it polls less often."""
    consumer = AIOKafkaConsumer(
        *topics,
        **options,
        auto_offset_reset="earliest",
        isolation_level="read_committed",
        fetch_max_wait_ms=200 if waits else 20,
        max_partition_fetch_bytes=4 * 2**20,
        request_timeout_ms=15_000,
        metadata_max_age_ms=METADATA_MILLISECONDS,
    )
    try:
        await consumer.start()
        if not topics:
            consumer.assign([TopicPartition(*partition) for partition in partitions])
        yield PartitionReader(consumer)
    finally:
        # In a task of its own: without a broker, `stop` may raise a CancelledError that is not ours.
        await asyncio.wait([asyncio.create_task(consumer.stop())])
