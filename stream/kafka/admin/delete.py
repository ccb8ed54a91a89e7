"""Deletes a batch from Kafka for `fleetverdict forget`. It works with or without running workers."""

import logging
import time

from stream.config.service import ServiceSettings
from stream.errors import FleetverdictError, InputError
from stream.kafka.admin.export import stored_batches
from stream.kafka.admin.installation import InputRecord, installation
from stream.kafka.client.connection import Options
from stream.kafka.state.control_records import AddedPlan, BatchDeletion
from stream.kafka.topics import Partition

_log = logging.getLogger(__name__)
_FORGET_SECONDS = 90


def forget(settings: ServiceSettings, batch: str, options: Options | None = None) -> None:
    """Record that the batch's evidence so far no longer counts, and wait for its owner to remove it.

    Raises:
        InputError: if there is no such batch.
    """
    with installation(f"forget the batch {batch!r}", settings, options) as site:
        site.count_shards()
        site.require(site.topics.control)
        topics, control = site.topics, site.control()
        shard = topics.partition_of(batch)
        verdicts = {record.key: record.value for record in site.read(topics.verdicts)}
        is_added = batch in control.added
        if not (is_added or verdicts.get(batch.encode()) or batch in stored_batches(site, control, shard)):
            raise InputError(f"there is no batch {batch!r}")
        inputs = {topics.events, *control.origins} - {topics.state, topics.blocks}
        ends: dict[str, tuple[int, ...]] = {}
        for partition, log in sorted(site.cluster.logs(site.cluster.describe(inputs)).items()):
            key = f"{partition.topic}/{log.topic_id}"
            ends[key] = (*ends.get(key, ()), log.end)
        known = [*control.epochs.values(), *(each.life for each in control.backups.values())]
        epoch = max(round(time.time() * 1000), max(known, default=0) + 1)
        no_plan = [AddedPlan(batch=batch, keys=None)] * is_added
        site.write_control([BatchDeletion(batch=batch, life=epoch, ends=ends), *no_plan])

        # The owner backs up its offset with the new epoch only after removing the entries and the verdict.
        deadline, blocks = time.monotonic() + _FORGET_SECONDS, Partition(topics.blocks, shard)
        while site.cluster.has_workers():
            if (backup := site.control().backups.get(blocks)) and backup.life >= epoch:
                return
            if time.monotonic() > deadline:
                raise FleetverdictError(
                    f"batch {batch!r} is marked as forgotten, but its worker has not removed it within "
                    f"{_FORGET_SECONDS} s; it will once it is ready"
                )
            time.sleep(0.3)
        site.send([InputRecord(topics.verdicts, None, batch.encode())])
        _log.warning("No worker is running. The next one will delete the entries and resolve the alerts.")
