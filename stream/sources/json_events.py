"""Events as JSON: one on each line, or spread over lines, or in an array. Traccar's records are read too."""

import json
import re
import unicodedata
from collections.abc import Iterable, Iterator
from contextlib import suppress
from functools import cached_property
from typing import Any

from pydantic import ValidationError

from stream.config.explain import explain
from stream.config.traccar import TraccarSettings
from stream.errors import InputError, InvalidEventError
from stream.events import Event, parse_event
from stream.sources.reading import Listener, Located, Place, ReadOptions
from stream.sources.traccar import traccar_events

_NO_RECORD = re.compile(r"(//.*|#.*|```.*|[\[\],\s\x00\x1a\ufeff]*)")
_BETWEEN_RECORDS = re.compile(r"(//.*|#.*|```.*|[\[\],\s\ufeff])*")


class JsonEvents:
    """Reads one file's records."""

    def __init__(self, label: str, options: ReadOptions, traccar: TraccarSettings, listener: Listener):
        self._label, self._options, self._traccar, self._listener = label, options, traccar, listener
        self._from_traccar = self._skipped = 0
        self.machines: set[str] = set()
        self.batches: set[str | None] = set()

    def from_lines(self, lines: Iterable[tuple[int, str]]) -> Iterator[Located]:
        """The events of numbered lines. An identical line is a repeat of one event, as it is on Kafka."""
        within = f"{self._label}, line"
        adjusts = self._options.batch is not None or self._options.timezone is not None
        for number, line in lines:
            if not line.isascii() or "\\u03" in line:
                line = _composed(line)
            try:
                event = parse_event(line)
            except InvalidEventError as error:
                yield from self._second_try(line.strip(), Place(within, number), error)
            else:
                self.machines.add(event.machine)
                self.batches.add(event.batch)
                yield self._adjusted(event) if adjusts else event, Place(within, number)
        if "" in self._options.unit and not self._from_traccar:
            self._listener.note(f"Warning: {self._label}: --unit does not apply; its events are in hours.")
        if self._skipped:
            self._listener.note(
                f"{self._label}: Traccar records with no hours and no chosen alarm: {self._skipped:,}."
            )

    def from_document(self, text: str) -> Iterator[Located]:
        """The events of a text whose records do not each have a line."""
        return self.from_lines(self._records(text))

    def _records(self, text: str) -> Iterator[tuple[int, str]]:
        decoder = json.JSONDecoder()
        line, start, end = 1, 0, 0
        while (gap := _BETWEEN_RECORDS.match(text, end)) and gap.end() < len(text):
            line += text.count("\n", start, gap.end())
            start = gap.end()
            try:
                content, end = decoder.raw_decode(text, start)
            except (ValueError, RecursionError) as error:
                raise InputError(f"{self._label}: not valid JSON: {error}") from None
            yield line, json.dumps(content)

    def _second_try(self, line: str, place: Place, error: InvalidEventError) -> Iterator[Located]:
        """Allow for what people and other programs put around and into a record."""
        if _NO_RECORD.fullmatch(line):
            return
        content = None
        with suppress(ValueError, RecursionError):
            content = json.loads(re.sub(r",\s*}$", "}", line.lstrip("[\ufeff\x1e ").rstrip("],\x00\x1a ")))
        if isinstance(content, dict) and "type" not in content and isinstance(content.get("events"), list):
            yield from self.from_lines((place.number, json.dumps(record)) for record in content["events"])
            return
        try:
            if not isinstance(content, dict):
                raise error
            events = self._from_object(content)
        except InvalidEventError as final:
            self._listener.refuse(place, str(final))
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
        return [parse_event(json.dumps(fields))]

    @cached_property
    def _traccar_settings(self) -> TraccarSettings:
        options = self._options
        given = {
            "machine": options.machine_key,
            "hours_unit": options.unit.get(""),
            "failure_alarms": options.failure_code,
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
        if event.batch is None and self._options.batch:
            changes["batch"] = self._options.batch
        if event.time and event.time.tzinfo is None and self._options.timezone:
            changes["time"] = event.time.replace(tzinfo=self._options.timezone)
        return event.model_copy(update=changes) if changes else event


def _composed(line: str) -> str:
    """With each accented letter as one character, however the accent was written."""
    accents = re.sub(r"(?<!\\)\\u(03[0-6][0-9a-fA-F])", lambda escape: chr(int(escape[1], 16)), line)
    return unicodedata.normalize("NFC", accents)
