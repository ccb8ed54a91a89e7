"""Patches aiokafka's internals. Its version is pinned, and each patch has a test against a real broker."""

from functools import partial
from typing import Any

import aiokafka.client
import aiokafka.conn
import aiokafka.consumer.fetcher
import aiokafka.record._crecords.default_records
import aiokafka.record.default_records
from aiokafka.protocol.metadata import MetadataRequest

from stream.kafka.client.private_apis import require_private_apis
from stream.kafka.client.record_batches import INFLATERS, Fetched, RecordBatches, Unpacker


class _OAuthAuthenticator(aiokafka.conn.OAuthAuthenticator):  # type: ignore[misc]
    """Fails when the broker refuses a token, which aiokafka's authenticator takes for success."""

    async def step(self, payload: bytes | None) -> object:
        # RFC 7628: the client acknowledges the refusal, and the broker then ends with an error.
        return (b"\x01", True) if payload else await super().step(payload)


def _set_error(fetcher: Any, partition: aiokafka.TopicPartition, error: Exception) -> None:
    """Record a fetch error. aiokafka's version stops all fetching if an old and a new leader both answer.

    Records that the error replaces have not moved the position, so they are fetched again.
    """
    backoff = fetcher._prefetch_backoff
    fetcher._records[partition] = aiokafka.consumer.fetcher.FetchError(error=error, backoff=backoff)


def patch_aiokafka() -> None:
    """Call it before any client is made."""
    require_private_apis("aiokafka")
    aiokafka.conn.OAuthAuthenticator = _OAuthAuthenticator
    # A broker that creates topics on demand would give a deleted one settings that lose evidence.
    aiokafka.client.MetadataRequest = partial(MetadataRequest, allow_auto_topic_creation=False)
    aiokafka.consumer.fetcher.MemoryRecords = RecordBatches
    aiokafka.consumer.fetcher.PartitionRecords = Unpacker
    aiokafka.consumer.fetcher.FetchResult = Fetched
    aiokafka.consumer.fetcher.Fetcher._set_error = _set_error
    for parser in (aiokafka.record.default_records, aiokafka.record._crecords.default_records):
        for codec, inflate in INFLATERS.items():
            setattr(parser, f"{codec}_decode", inflate)
