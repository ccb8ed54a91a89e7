"""Reads the stored events out of the changelog for `fleetverdict export`, with or without running workers."""

import logging
import time
from collections.abc import Collection, Iterator
from itertools import chain

from stream.config.service import ServiceSettings
from stream.errors import FleetverdictError, InputError
from stream.events import Event, Gap
from stream.kafka.admin.installation import Installation, installation
from stream.kafka.client.connection import Options
from stream.kafka.state.changelog import ChangelogEntry, note_entry
from stream.kafka.state.control_records import ControlState
from stream.kafka.state.gap_events import gap_events
from stream.kafka.state.offset_comparison import OffsetComparison, sentence
from stream.ledger.block import Block
from stream.ledger.imports import Imports
from stream.ledger.ledger import Ledger
from stream.report.wording import counted
from stream.verdicts.alerts import MAGIC as ALERTS_MAGIC

_log = logging.getLogger(__name__)
_CATCH_UP_SECONDS = 30


def export(
    settings: ServiceSettings, batch: str | None = None, options: Options | None = None
) -> Iterator[Event]:
    """Yield the stored events, holding only one partition's compressed entries and one batch in memory.

    Raises:
        InputError: if the named batch is not stored.
        FleetverdictError: after the last event, if the state has lost some.
    """
    with installation("export", settings, options) as site:
        site.count_shards()
        topics = site.topics
        if waiting := unstored_records(site, _CATCH_UP_SECONDS if site.cluster.has_workers() else 0):
            _log.warning("The export lacks %s that no worker has stored yet.", counted(waiting, "record"))
        comparison, found = _detector(site), False
        shards = range(topics.partitions) if batch is None else [topics.partition_of(batch)]
        for shard in shards:
            for name, entries in sorted(stored_batches(site, comparison.control, shard).items()):
                if batch in (None, name):
                    found = True
                    yield from _with_gaps(name, events_of(site, name, entries), comparison.control)
        yield from comparison.control.unplaced.values() if batch is None else ()
        if lost := [each for shard in shards for each in comparison.shard_findings(shard)]:
            raise FleetverdictError(
                f"stored evidence is lost: {sentence(lost)}. A worker will try to rebuild it."
            )
        if batch is not None and not found:
            raise InputError(f"there is no batch {batch!r}")


def unstored_records(site: Installation, seconds: float) -> int:
    """Wait up to ``seconds`` for the workers to store the current input. Returns how many records remain."""
    deadline, topics, cluster = time.monotonic() + seconds, site.topics, site.cluster
    inputs = {topics.events, *(each.topic for each in cluster.commits())} - {topics.blocks}
    waiting = 0
    for names in (inputs, {topics.blocks}):
        logs = cluster.logs(cluster.describe(names))
        while True:
            done = {partition: commit.offset for partition, commit in cluster.commits().items()}
            behind = sum(max(log.end - max(done.get(each, 0), log.start), 0) for each, log in logs.items())
            if not behind or time.monotonic() > deadline:
                break
            time.sleep(0.1)
        waiting += behind
    return waiting


def stored_batches(
    site: Installation, control: ControlState, *shards: int
) -> dict[str, list[ChangelogEntry]]:
    """Some shards' changelog entries by batch, without those from before a batch's deletion."""
    entries: dict[bytes, ChangelogEntry] = {}
    for record in site.read(site.topics.state, dict.fromkeys(shards, 0)):
        note_entry(entries, record)
    batches: dict[str, list[ChangelogEntry]] = {}
    epochs = control.epochs
    for entry in entries.values():
        if entry.epoch >= epochs.get(entry.batch, 0):
            batches.setdefault(entry.batch, []).append(entry)
    return batches


def events_of(site: Installation, batch: str, entries: Collection[ChangelogEntry]) -> Iterator[Event]:
    """Each event once, in its newest revision."""
    # The workers have thinned the readings already, by an interval that is not known here.
    ledger = Ledger(batch, reading_interval=1)
    imports = Imports(ledger)
    for entry in entries:
        if not entry.value.startswith(ALERTS_MAGIC):
            try:
                ledger.merge(imports.take(Block.decode(entry.value)))
            except FleetverdictError as error:
                raise entry.refused(site.topics, error) from None
    for block in chain(ledger.blocks(), imports.stored().every_block()):
        yield from block.events()


def _with_gaps(batch: str, events: Iterator[Event], control: ControlState) -> Iterator[Event]:
    """Append the `Gap` events for any gap that was opened or closed while no worker ran."""
    held = []
    for event in events:
        if isinstance(event, Gap) and not event.void:
            held.append(event)
        yield event
    yield from gap_events(batch, held, control.losses.values())


def _detector(site: Installation) -> OffsetComparison:
    topics, commits = site.topics, site.cluster.commits()
    logs = site.cluster.logs({name: site.require(name) for name in (topics.blocks, topics.state)})
    comparison = OffsetComparison(topics, (), commits, logs, site.control(), published=())
    for origin in comparison.origins():
        comparison.control.add(origin)
    return comparison
