"""Handles records on the events topic that lack `time`, or that are in another format."""

from contextlib import suppress
from typing import Any

from pydantic_core import from_json

from stream.errors import InvalidEventError
from stream.events import EVENT_TYPES, Event
from stream.sources.envelopes.decoding import KafkaRecord, other_format, timestamp_of
from stream.sources.envelopes.unwrapping import RecordMetadata, messages
from stream.sources.propose.record_time import fallback_time, named_time, read_time, time_field

_DESCRIBE = "an [[inputs]] table for its topic would read it; `fleetverdict check --topic NAME` proposes one"


def dated(event: Event, record: KafkaRecord) -> Event:
    """An event with no `time`, given that of a field such as `timestamp`, of `ce_time` or of the broker."""
    attribute = next((text for name, text in record.headers if name.lower() in ("ce_time", "ce-time")), None)
    moment = attribute.decode(errors="replace") if attribute else None
    return with_time(event, from_json(record.value or b""), moment, timestamp_of(record))


def with_time(
    event: Event, fields: dict[str, Any], attribute: str | None = None, timestamp: int | None = None
) -> Event:
    """The event with a time from the record's fields, or else from ``attribute`` or ``timestamp``.

    Raises:
        InvalidEventError: if there is no time, or one that may or may not be the event's.
    """
    if name := time_field(fields):
        moment = read_time(name, named_time(name, fields[name]))
    else:
        others = {name: value for name, value in fields.items() if name not in type(event).model_fields}
        moment = fallback_time(others, attribute, timestamp)
    return event.model_copy(update={"time": moment})


def explained(reason: str, record: KafkaRecord) -> str:
    """Why a record is no event, with the format that it seems to have and the setting that would read it."""
    raw = record.value or b""
    if (raw[:1] == b"\x00" and len(raw) > 5) or any(
        name == "__value_schema_id" for name, _ in record.headers
    ):
        if raw[5:6] == b"{" or raw[:1] == b"{":
            return f"{reason}. It seems to be JSON in the Schema Registry's wire format, and {_DESCRIBE}"
        return (
            "not JSON: it seems to be Avro in the Schema Registry's wire format. "
            f"With schema_registry_url set, {_DESCRIBE}"
        )
    try:
        value = from_json(raw)
    except ValueError:
        return f"not JSON: {form}" if raw and (form := other_format(raw)) else reason
    origin = RecordMetadata()
    origin.headers = {name: "" for name, _ in record.headers}
    with suppress(InvalidEventError):
        formats = dict.fromkeys(form for message in messages(value, origin) for form in message.formats)
        if formats:
            return f"{reason}. It seems to be {' with '.join(formats)}, and {_DESCRIBE}"
    if isinstance(value, dict) and not (value.get("type") in EVENT_TYPES and "machine" in value):
        return f"{reason}. It seems to be JSON with fields of its own, and {_DESCRIBE}"
    return reason
