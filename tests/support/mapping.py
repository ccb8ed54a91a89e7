"""Records of a mapped topic, read in this process with a list in place of the broker."""

import json
import tomllib
from collections import defaultdict

from stream.config.file import make_config
from stream.config.service import ServiceSettings
from stream.sources.envelopes.decoding import PlainKafkaRecord
from stream.sources.envelopes.record_reader import RecordReader
from stream.sources.envelopes.schema_registry import SchemaRegistry, SchemaWantedError
from stream.sources.envelopes.topic_reader import EarlierRecords, EarlierWantedError
from stream.sources.envelopes.unwrapping import revision_at

BROKER_TIME = 1_780_000_000_000


def encoded(value):
    return value if value is None or isinstance(value, bytes) else json.dumps(value).encode()


class Topic:
    """Each of `tables` is the keys of one [[inputs]] table, as TOML. With none it is the events topic."""

    def __init__(self, *tables, **settings):
        text = "".join(f'[[inputs]]\ntopic = "in"\n{keys}\n' for keys in tables)
        self.config = make_config(tomllib.loads(text))
        self.name = "in" if tables else "events"
        self.registry = SchemaRegistry(ServiceSettings(**settings))
        self.logs = defaultdict(list)
        self.searches = 0
        self.restart()

    def restart(self):
        self.reader = RecordReader(self.config, "events", self.registry)

    def send(self, value, key=None, headers=(), timestamp=BROKER_TIME, partition=0, offset=None):
        """What the record becomes."""
        log = self.logs[partition]
        offset = offset or (log[-1].offset + 1 if log else 0)
        parts = encoded(value), encoded(key), list(dict(headers).items())
        log.append(PlainKafkaRecord(self.name, *parts, timestamp, partition, offset))
        return self.read(log[-1])

    def read(self, record, in_sequence=True):
        while True:
            try:
                return self.reader.read(record, in_sequence=in_sequence)
            except SchemaWantedError as wanted:
                self.registry.fetch(wanted.schema)
            except EarlierWantedError:
                self.searches += 1
                self.reader.mapped["in"].learn(
                    record.partition, self._search(record), in_sequence=in_sequence
                )

    def _search(self, record):
        log, time, earlier = (
            [each for each in self.logs[record.partition] if each.offset < record.offset],
            0,
            [],
        )
        for each in log:
            time = max(time, each.timestamp or 0)
            if each.key == record.key:
                earlier = [] if self.reader.mapped["in"].is_whole(each) else earlier
                earlier.append(each._replace(revision=revision_at(time, each.offset)))
        keys = None if earlier else {hash(each.key) for each in log}
        return EarlierRecords(time, {record.offset: earlier}, keys)

    def events(self, value, *fields, **record):
        """These fields of the events of a record that must not be refused."""
        outcome = self.send(value, **record)
        assert outcome.refusals == []
        return [tuple(_shown(getattr(event, field)) for field in fields) for event in outcome.events]

    def refusal(self, value, **record):
        outcome = self.send(value, **record)
        assert outcome.events == []
        (reason,) = outcome.refusals
        return reason


def standing(events, *fields):
    """These fields of what counts: of each event the highest revision, unless a void ties with it."""
    newest = {}
    for event in sorted(events, key=lambda each: (each.revision, each.void)):
        newest[event.type, event.machine, event.time if event.type == "reading" else event.id] = event
    return {
        tuple(_shown(getattr(each, field)) for field in fields) for each in newest.values() if not each.void
    }


def _shown(value):
    return value.isoformat(" ").replace("+00:00", "Z") if hasattr(value, "isoformat") else value
