"""Reads JSON files of the product's own events, or of Traccar's records.

They may be one on each line, spread over lines, or in an array.
"""

import json
import re
import unicodedata
from collections.abc import Iterable, Iterator
from contextlib import suppress
from functools import cached_property
from typing import Any, TextIO

import numpy as np
from pydantic import ValidationError

from stream.config.error_messages import explain
from stream.config.traccar import TraccarSettings
from stream.errors import InputError, InvalidEventError
from stream.events import EVENT_TYPES, Event, parse_event
from stream.ledger.bulk_json import parse_readings
from stream.option_names import spelled
from stream.sources.connectors.traccar import traccar_events
from stream.sources.envelopes.events_topic import with_time
from stream.sources.envelopes.topic_dumps import dump_events, has_envelopes
from stream.sources.formats.json_records import OpenText, has_record_lines, json_records
from stream.sources.propose.record_time import time_field
from stream.sources.reader_types import ImportListener, Located, Place, ReadingSink, ignore_refusal
from stream.sources.recipe import Recipe

_CHUNK_CHARACTERS = 1 << 19
_HEAD_CHARACTERS = 200_000
_NO_RECORD = re.compile(r"(//.*|#.*|```.*|[\[\],\s\x00\x1a\ufeff]*)")
_OWN_TYPE = re.compile(rf'"\s*type\s*"\s*:\s*"\s*({"|".join(EVENT_TYPES)})[ .]*"', re.IGNORECASE)
_OWN_SUBJECT = re.compile(r'"\s*(machine|batch)\s*"\s*:\s*["\d]', re.IGNORECASE)
_OWN_METER = re.compile(r'"\s*hours\s*"\s*:', re.IGNORECASE)
_OTHER_METER = re.compile(r'"((engine|operating|meter|run|total)[ _]?hours|hour[ _]?meter|sm[ur])"\s*:', re.I)
_ROWS_OF_VALUES = re.compile(r'\s*\[\s*\[\s*"')
_TRACCAR = re.compile(r'"(position|event)"\s*:\s*\{')
_TRACCAR_NAMES = re.compile(r'"(uniqueId|deviceTime|fixTime|eventTime)"\s*:')
_ANY_KEY = re.compile(r'\{\s*"[^"]*"\s*:')


def holds_events(head: str, named: Iterable[tuple[str, str]]) -> bool:
    """Whether `JsonEventReader` reads a file that begins so. Any other JSON is read as a table.

    Columns that are named for the other files of a command do not make a table of the product's own events.
    """
    if has_envelopes(head) or not _ANY_KEY.search(head):
        return not _ROWS_OF_VALUES.match(head)
    renamed = [name.rpartition(".")[2] for field, name in named if field and name.casefold() != field]
    has_other_meter = _OTHER_METER.search(head) and not _OWN_METER.search(head)
    is_own = _OWN_TYPE.search(head) and _OWN_SUBJECT.search(head) and not has_other_meter
    is_traccar = _TRACCAR.search(head) and _TRACCAR_NAMES.search(head) and '"device"' in head
    return bool(is_own or is_traccar) and not any(f'"{name}"' in head for name in renamed)


class JsonEventReader:
    """Reads the events in one JSON file."""

    def __init__(self, label: str, recipe: Recipe, traccar: TraccarSettings, listener: ImportListener):
        self._label, self._recipe, self._traccar, self._listener = label, recipe, traccar, listener
        self._from_traccar = self._skipped = 0
        self._owners: set[tuple[str | None, str | int]] = set()
        self.machines: set[str] = set()
        self.batches: set[str | None] = set()

    def events(self, open_text: OpenText, sink: ReadingSink | None = None) -> Iterator[Located]:
        """The events of the file, whichever form it has, but for the plain readings that ``sink`` takes."""
        with open_text() as text:
            head = text.read(_HEAD_CHARACTERS)
        with open_text() as text:
            if has_envelopes(head) and not _begins_with_an_event(head):
                records = json_records(self._label, text.read(), self._listener.refuse)
                for event, place in dump_events(self._label, records, self._recipe, self._listener):
                    self.machines.add(event.machine)
                    self.batches.add(event.batch)
                    yield event, place
            elif has_record_lines(head) or not _ANY_KEY.search(head):
                yield from self.from_lines(self._past(sink, text) if sink else enumerate(text, 1))
            else:
                yield from self.from_document(text.read())

    def _past(self, sink: ReadingSink, text: TextIO) -> Iterator[tuple[int, str]]:
        """The numbered lines that the sink does not take."""
        first, batch = 1, self._recipe.batch
        while lines := text.readlines(_CHUNK_CHARACTERS):
            places, owners, times, hours = parse_readings(list(map(str.encode, lines)))
            owners = [(named or batch, machine) for named, machine in owners] if batch else owners
            left = np.ones(len(lines), dtype=bool)
            left[np.delete(places, sink.add_readings(owners, times, hours))] = False
            self._owners.update(owners)
            yield from ((first + at, lines[at]) for at in np.flatnonzero(left).tolist())
            first += len(lines)
        self.machines.update(_composed(str(machine)).strip() for _, machine in self._owners)
        self.batches.update(named and _composed(named).strip() for named, _ in self._owners)

    def from_lines(self, lines: Iterable[tuple[int, str]]) -> Iterator[Located]:
        """The events of numbered lines. An identical line is a repeat of one event, as it is on Kafka."""
        within = f"{self._label}, line"
        adjusts = self._recipe.batch is not None or self._recipe.timezone is not None
        for number, line in lines:
            if not line.isascii() or "\\u03" in line:
                line = _composed(line)
            try:
                event = parse_event(line)
                if event.time is None:
                    event = _dated(event, json.loads(line))
            except InvalidEventError as error:
                yield from self._second_try(line.strip(), Place(within, number), error)
            else:
                self.machines.add(event.machine)
                self.batches.add(event.batch)
                yield self._adjusted(event) if adjusts else event, Place(within, number)
        if self._recipe.unit and not self._from_traccar:
            self._listener.note(
                f"Warning: {self._label}: {spelled('--unit')} does not apply; its events are in hours."
            )
        if self._skipped:
            self._listener.note(
                f"{self._label}: Traccar records with no hours and no chosen alarm: {self._skipped:,}."
            )

    def from_document(self, text: str) -> Iterator[Located]:
        """The events of a text whose records do not each have a line."""
        records = json_records(self._label, text, self._listener.refuse)
        return self.from_lines((line, json.dumps(content)) for line, content in records)

    def _second_try(self, line: str, place: Place, error: InvalidEventError) -> Iterator[Located]:
        """Parse a refused line again, allowing for what people and programs put around and into a record."""
        if _NO_RECORD.fullmatch(line):
            return
        content = None
        with suppress(ValueError, RecursionError):
            content = json.loads(re.sub(r",\s*}$", "}", line.lstrip("[\ufeff\x1e ").rstrip("],\x00\x1a ")))
        if isinstance(content, dict) and "type" not in content and (wrapped := _wrapped(content)) is not None:
            yield from self.from_lines((place.number, json.dumps(record)) for record in wrapped)
            return
        try:
            if not isinstance(content, dict):
                raise error
            events = self._from_object(content)
        except InvalidEventError as final:
            self._listener.refuse(place, str(final), line)
        else:
            self.machines.update(event.machine for event in events)
            self.batches.update(event.batch for event in events)
            yield from ((self._adjusted(event), place) for event in events)

    def _from_object(self, content: dict[str, Any]) -> list[Event]:
        if "type" not in content and content.keys() & {"position", "device"}:
            events = traccar_events(json.dumps(content).encode(), self._traccar_settings)
            self._from_traccar += 1
            self._skipped += not events
            return events
        fields = {name.strip().lower(): value for name, value in content.items()}
        for name in ("type", "reason"):
            if isinstance(fields.get(name), str):
                fields[name] = unicodedata.normalize("NFKC", fields[name]).strip(" .").lower()
        event = parse_event(json.dumps(fields))
        return [event if event.time else _dated(event, fields)]

    @cached_property
    def _traccar_settings(self) -> TraccarSettings:
        recipe = self._recipe
        given = {
            "machine": recipe.machine_key,
            "hours_unit": recipe.unit,
            "failure_alarms": recipe.failure_code,
        }
        try:
            return TraccarSettings.model_validate(
                dict(self._traccar) | {key: given[key] for key in given if given[key]}
            )
        except ValidationError as error:
            raise InputError(
                f"{self._label}: for Traccar's records, {explain(error, TraccarSettings)}"
            ) from None

    def _adjusted(self, event: Event) -> Event:
        changes: dict[str, Any] = {}
        if event.batch is None and self._recipe.batch:
            changes["batch"] = self._recipe.batch
        if event.time and event.time.tzinfo is None and self._recipe.timezone:
            changes["time"] = event.time.replace(tzinfo=self._recipe.timezone)
        return event.model_copy(update=changes) if changes else event


def _dated(event: Event, fields: dict[str, Any]) -> Event:
    """Fill in a missing `time` from a field such as `timestamp`, as on Kafka."""
    return with_time(event, fields) if time_field(fields) else event


def _wrapped(content: dict[str, Any]) -> list[Any] | None:
    """The records in a reply such as {"events": [...]}."""
    if isinstance(content.get("events"), list):
        return list(content["events"])
    lists = [
        each for each in content.values() if isinstance(each, list) and each and isinstance(each[0], dict)
    ]
    return lists[0] if len(lists) == 1 and "type" in lists[0][0] else None


def _begins_with_an_event(head: str) -> bool:
    """Whether the first record is an event.

    An event may have fields of its sender's that look like an envelope's.
    """
    with suppress(InputError):
        for _, record in json_records("", head, ignore_refusal):
            return (
                bool(parse_event(json.dumps(record))) and "__deleted" not in record and "__op" not in record
            )
    return False


def _composed(line: str) -> str:
    """The line with each accented letter as one character, however the accent was written."""
    accents = re.sub(r"(?<!\\)\\u(03[0-6][0-9a-fA-F])", lambda escape: chr(int(escape[1], 16)), line)
    return unicodedata.normalize("NFC", accents)
