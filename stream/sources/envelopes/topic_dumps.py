"""Reads a file of records that were dumped from a topic, still in their envelopes, as the topic would be."""

import re
from collections import Counter
from collections.abc import Iterable, Iterator
from itertools import pairwise, zip_longest
from typing import Any

from stream.errors import InputError, InvalidEventError
from stream.option_names import spelled
from stream.sources.envelopes.apply_mappings import MessageReader, known
from stream.sources.envelopes.mapping import RecordMapping
from stream.sources.envelopes.outcome import RecordOutcome, RowVersion
from stream.sources.envelopes.unwrapping import (
    Message,
    RecordMetadata,
    RowChange,
    key_text,
    messages,
    revision_at,
    without_schema,
)
from stream.sources.reader_types import NOT_A_FAILURE, ImportListener, Located, Place, some_of
from stream.sources.recipe import Recipe

_ENVELOPES = (
    (r'"specversion"\s*:',),
    (r'"schema"\s*:\s*(\{|null)', r'"payload"\s*:'),
    (r'"op"\s*:\s*"[cudr]"', r'"(before|after)"\s*:'),
    (r'"__(deleted|op)"\s*:',),
)


def has_envelopes(head: str) -> bool:
    """Whether a file that begins so holds CloudEvents, or the records of Kafka Connect or Debezium."""
    return any(all(re.search(mark, head) for mark in marks) for marks in _ENVELOPES)


def dump_events(
    label: str, records: Iterable[tuple[int, Any]], recipe: Recipe, listener: ImportListener
) -> Iterator[Located]:
    """The events of numbered records. A row's changes are put in order, whatever the file's is."""
    try:
        mapping = RecordMapping(recipe)
    except InputError as error:
        raise InputError(f"{label}: {error}") from None
    reader = MessageReader([mapping])
    versions: dict[str | None, RowVersion] = {}
    passed_over: Counter[str] = Counter()
    taken = 0
    found = list(_in_order(label, records, mapping, listener))
    for place, message in found:
        outcome, key = RecordOutcome(), key_text(message.origin.key)
        previous = versions.get(key, RowVersion())
        reader.add(message, outcome, known(previous))
        if message.change and key:
            versions[key] = reader.version(outcome, previous)
        for reason, row in zip_longest(outcome.refusals, outcome.may_be_failures, fillvalue=None):
            listener.refuse(place, _in_options(reason or ""), NOT_A_FAILURE if row is None else row)
        passed_over.update(outcome.passed_over)
        taken += len(outcome.events)
        yield from ((event, place) for event in outcome.events)
    if unseen := mapping.unseen(message for _, message in found):
        listener.note(f"Warning: {label}: no record has {some_of(unseen)}.")
    counts = "".join(f"; {count:,} passed over ({reason})" for reason, count in passed_over.items())
    listener.note(
        f"{'' if taken else 'Warning: '}{label}: {taken:,} events from records in envelopes{counts}."
    )


def _in_options(reason: str) -> str:
    """A mapping's reason, with options in place of the keys of `[[inputs]]`.

    >>> _in_options('give kind = "reading" or another kind, or columns.type')
    'give --kind reading or another kind, or --column type=PATH'
    """
    reason = re.sub(
        r'\bcolumns\.(\w+)(?: = "([^"]*)")?',
        lambda at: spelled(f"--column {at[1]}={at[2] or 'PATH'}"),
        reason,
    )
    return re.sub(
        r'\b(kind|date_order|decimal) = "(\w+)"',
        lambda at: spelled(f"--{at[1].replace('_', '-')} {at[2]}"),
        reason,
    )


def _in_order(
    label: str, records: Iterable[tuple[int, Any]], mapping: RecordMapping, listener: ImportListener
) -> Iterator[tuple[Place, Message]]:
    """The messages, with the changes last and in the order in which the connector emitted them."""
    changes: list[tuple[RowChange, Place, Message]] = []
    key_name = next(iter(mapping.columns.get("id", ())), "id").rpartition(".")[2]
    for line, record in records:
        place = Place(f"{label}, line", line)
        try:
            found = _messages_in(record)
        except InvalidEventError as error:
            listener.refuse(place, str(error))
            continue
        for message in found:
            if not (change := message.change):
                yield place, message
                continue
            row = message.content if isinstance(message.content, dict) else change.before or {}
            if message.origin.key is None and key_name in row:
                message.origin = RecordMetadata()
                message.origin.key = {key_name: row[key_name]}
            changes.append((change, place, message))
    times = [change.time for change, _, _ in changes if change.time]
    if len(set(times)) > 1 and all(one >= next_one for one, next_one in pairwise(times)):
        changes.reverse()
    for (before, _, _), (change, _, _) in pairwise(changes):
        change.time = change.time or before.time
    changes.sort(key=lambda each: each[0].time)
    for position, (change, place, message) in enumerate(changes):
        change.revision = revision_at(change.time, position)
        yield place, message


def _messages_in(record: Any) -> list[Message]:
    """The messages on one line.

    A line holds a record's value. That of a change may stand beside its key, under `key` and `value`.
    """
    if isinstance(record, dict) and record.keys() == {"key", "value"}:
        origin = RecordMetadata()
        origin.key = without_schema(record["key"])
        found = [] if record["value"] is None else messages(record["value"], origin)
        if all(message.change for message in found):
            return found
    return [] if record is None else messages(record, RecordMetadata())
