"""Turns the records that Traccar forwards, {position, device} and {event, position, device}, into events."""

from typing import Any

from pydantic_core import from_json

from stream.config.traccar import TraccarSettings
from stream.errors import InvalidEventError
from stream.events import MAX_RECORD_BYTES, Event, make_event
from stream.sources.formats.numbers import to_hours


def traccar_events(record: bytes | None, settings: TraccarSettings) -> list[Event]:
    """The reading and the failures in one record. A record with neither gives an empty list.

    >>> record = b'''{"device": {"uniqueId": "0042"},
    ...     "position": {"deviceTime": "2026-03-02T16:00:00.000+00:00", "attributes": {"hours": 5400000}}}'''
    >>> [(event.machine, event.hours) for event in traccar_events(record, TraccarSettings())]
    [('0042', 1.5)]

    Raises:
        InvalidEventError: if the record is not Traccar's, or what it reports cannot be used.
    """
    content = _parse(record)
    position, event = _part(content, "position"), _part(content, "event")
    if not position and not event:
        raise InvalidEventError("not a Traccar record: it has neither position nor event")
    hours = _hours(position, settings)
    # The fix time stands still while the receiver sees no satellites; the device's clock runs on.
    measured = position.get("deviceTime") or position.get("fixTime")
    found: list[dict[str, Any]] = []
    if hours is not None:
        found.append({"type": "reading", "time": measured, "hours": hours})
    for alarm in _failure_alarms(event, settings):
        time = event.get("eventTime") or measured
        found.append({"type": "failure", "time": time, "hours": hours, "cause": alarm, "code": alarm})
    machine = _part(content, "device").get(settings.machine)
    if found and machine is None:
        raise InvalidEventError(f"device.{settings.machine}: is missing")
    if any(fields["time"] is None for fields in found):
        raise InvalidEventError("position.deviceTime: is missing")
    return [make_event({**fields, "machine": machine}) for fields in found]


def _parse(record: bytes | None) -> dict[str, Any]:
    if not record:
        raise InvalidEventError("the record is empty")
    if len(record) > MAX_RECORD_BYTES:
        raise InvalidEventError(f"the record has {len(record):,} bytes; the limit is {MAX_RECORD_BYTES:,}")
    try:
        content = from_json(record)
    except ValueError as error:
        raise InvalidEventError(f"not JSON: {error}") from None
    if not isinstance(content, dict):
        raise InvalidEventError("the record should be one JSON object")
    return content


def _part(parent: dict[str, Any], name: str) -> dict[str, Any]:
    part = parent.get(name) or {}
    if not isinstance(part, dict):
        raise InvalidEventError(f"{name}: should be a JSON object")
    return part


def _hours(position: dict[str, Any], settings: TraccarSettings) -> float | None:
    value = _part(position, "attributes").get("hours")
    if value is None:
        return None
    try:
        # By way of text, so that true is no number.
        return to_hours(float(str(value)), settings.hours_unit)
    except ValueError:
        raise InvalidEventError(f"attributes.hours: should be a number, not {value!r:.60}") from None


def _failure_alarms(event: dict[str, Any], settings: TraccarSettings) -> list[str]:
    """The alarms that are failures.

    Only events count: a position repeats its alarm for as long as the alarm lasts.
    """
    if str(event.get("type")).strip().casefold() != "alarm":
        return []
    chosen = {alarm.casefold() for alarm in settings.failure_alarms}
    raised = (alarm.strip() for alarm in str(_part(event, "attributes").get("alarm", "")).split(","))
    return [alarm for alarm in raised if alarm.casefold() in chosen]
