"""Publishes to Kafka and reads from it for the CLI. It imports no worker code, so commands start quickly."""

from collections.abc import Iterable, Iterator

from pydantic import ValidationError

from stream.config.service import ServiceSettings
from stream.errors import FleetverdictError
from stream.events import Event, dump_event, record_key
from stream.kafka.admin.delete import forget as forget
from stream.kafka.admin.export import export as export
from stream.kafka.admin.export import unstored_records
from stream.kafka.admin.imports import find_imports as find_imports
from stream.kafka.admin.installation import InputRecord as InputRecord
from stream.kafka.admin.installation import installation
from stream.kafka.topics import Topics
from stream.report.batch import Summary
from stream.report.dead_letter import DeadLetter


def publish(settings: ServiceSettings, events: Iterable[Event]) -> int:
    """Send events. Returns their number once the broker has acknowledged them all."""
    topic = Topics(settings).events
    return send(settings, (InputRecord(topic, dump_event(event), record_key(event)) for event in events))


def send(settings: ServiceSettings, records: Iterable[InputRecord]) -> int:
    """Like `publish`, for records that are already serialised."""
    with installation("publish", settings) as site:
        site.cluster.create({site.topics.events: site.topics.input_layout})
        return site.send(records)


def wait_until_stored(settings: ServiceSettings, seconds: float) -> bool:
    """True once the workers have stored all that the input topics hold now."""
    with installation("follow the workers", settings) as site:
        return not unstored_records(site, seconds)


def read_summaries(settings: ServiceSettings) -> list[Summary]:
    """Each batch's newest verdict."""
    with installation(f"read the topic {Topics(settings).verdicts}", settings) as site:
        return site.summaries()


def read_dead_letters(settings: ServiceSettings, after: int = 0) -> Iterator[tuple[int, DeadLetter]]:
    """The dead letters, oldest first. Each is numbered by its offset plus one, in the one partition."""
    topic = Topics(settings).dead_letter
    with installation(f"read the topic {topic}", settings) as site:
        site.require(topic)
        for record in site.read(topic, {0: after}):
            try:
                yield record.offset + 1, DeadLetter.model_validate_json(record.value or b"")
            except ValidationError:
                raise FleetverdictError(
                    f"record {record.offset + 1} of {topic} is no dead letter; pass it with --after"
                ) from None
