"""Produces records, and waits until the broker has acknowledged them."""

import asyncio
from collections.abc import Sequence
from functools import partial
from typing import NamedTuple, Self

from aiokafka import AIOKafkaProducer

from stream.errors import FleetverdictError
from stream.kafka.client.connection import Options, persistently
from stream.kafka.topics import MAX_MESSAGE_BYTES


class ProducerRecord(NamedTuple):
    """Holds a record to produce. One without a value is a tombstone."""

    key: bytes | None
    value: bytes | None
    partition: int | None = None
    headers: Sequence[tuple[str, bytes]] = ()


class Producer:
    """Writes at least once and in order. A retry may duplicate records, which all our topics tolerate.

    Idempotence is off, because aiokafka's idempotent producer cannot go on once a write has timed out.
    """

    def __init__(self, options: Options) -> None:
        self._producer = AIOKafkaProducer(
            **options,
            acks="all",
            max_batch_size=512 * 1024,
            max_request_size=MAX_MESSAGE_BYTES,
            request_timeout_ms=20_000,
        )

    async def __aenter__(self) -> Self:
        await persistently("connect to Kafka", self._producer.start)
        return self

    async def __aexit__(self, *_: object) -> None:
        # Whatever is still unsent was never acknowledged to anyone.
        await asyncio.wait([asyncio.create_task(self._producer.stop())], timeout=1)

    async def write(self, topic: str, records: Sequence[ProducerRecord]) -> dict[int, int]:
        """Return once all are on every in-sync replica, with the offset that follows them in each partition.

        Raises:
            FleetverdictError: if the broker refuses one for good. An outage is waited out.
        """
        if not records:
            return {}
        return await persistently(f"write to the topic {topic}", partial(self._attempt, topic, records))

    async def _attempt(self, topic: str, records: Sequence[ProducerRecord]) -> dict[int, int]:
        pending = []
        try:
            for key, value, partition, headers in records:
                pending.append(await self._producer.send(topic, value, key, partition, headers=list(headers)))
        except AssertionError:  # aiokafka asserts that the partition exists.
            raise FleetverdictError(
                f"cannot write to the topic {topic}: it has no partition {partition}"
            ) from None
        finally:
            receipts = asyncio.gather(*pending, return_exceptions=True)
        ends = {}
        for receipt in await receipts:
            if isinstance(receipt, BaseException):
                raise receipt
            ends[receipt.partition] = receipt.offset + 1
        return ends
