"""Reads the imports on record out of the changelog, for the commands that send and list them."""

from dataclasses import replace

from stream.config.service import ServiceSettings
from stream.kafka.admin.export import stored_batches, unstored_records
from stream.kafka.admin.installation import installation
from stream.ledger.block import Block
from stream.ledger.imports import BatchImports, Imports
from stream.ledger.ledger import Ledger
from stream.sources.import_search import FoundImports, ImportSearch
from stream.verdicts.alerts import MAGIC as ALERTS_MAGIC

_CATCH_UP_SECONDS = 15


def find_imports(settings: ServiceSettings, search: ImportSearch) -> FoundImports:
    """The imports that the workers have stored. Running workers get a moment to catch up."""
    with installation("read the imports", settings) as site:
        site.count_shards()
        topics, found = site.topics, list[BatchImports]()
        waiting = unstored_records(site, _CATCH_UP_SECONDS if site.cluster.has_workers() else 0)
        is_anywhere = search.everything or search.unplaced or search.ids
        shards = range(topics.partitions) if is_anywhere else set(map(topics.partition_of, search.batches))
        for batch, entries in stored_batches(site, site.control(), *shards).items() if shards else ():
            if not (is_anywhere or batch in search.batches):
                continue
            imports = Imports(ledger := Ledger(batch, reading_interval=1))
            for entry in (each for each in entries if not each.value.startswith(ALERTS_MAGIC)):
                ledger.merge(imports.take(Block.decode(entry.value)))
            stored = imports.stored()
            if search.wants(batch, ledger.names) or stored.notes.keys() & search.ids:
                direct = search.unimported(imports.unimported(None if search.is_sample else search.machines))
                found += [replace(stored.in_force(), direct=direct)] * bool(stored.notes or direct)
        zones = {each.batch: note.timezone for each in found for note in each.notes.values() if note.timezone}
        return FoundImports(imports=found, zones=zones, is_whole=not waiting)
