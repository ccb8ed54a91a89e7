"""Carries corrections made by hand over to the newer version of the file whose events they corrected."""

import json
from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple

import numpy as np
from msgspec import structs

from stream.errors import InvalidEventError
from stream.events import make_event
from stream.ledger.block import Block
from stream.ledger.counterparts import NONE, Rows, counterparts
from stream.ledger.records import Record
from stream.ledger.time_units import from_datetime


class Carried(NamedTuple):
    """Says how the corrections on record apply to the imports that count now."""

    dropped: frozenset[Record] = frozenset()
    added: frozenset[Record] = frozenset()
    sources: frozenset[str] = frozenset()
    """The withdrawn imports that the corrections were made on. Their events must be kept."""


def carry_over(
    batch: str,
    edits: Iterable[Record],
    counting: Iterable[Block],
    withdrawn: Iterable[tuple[str, Iterable[Block]]],
) -> Carried:
    """Find the corrections whose event no longer counts as it was, and apply them to what it has become.

    Only what the person changed is carried. Where the event is gone, a value entered by hand stays, and an
    exclusion or a correction that was undone goes with it.

    Args:
        withdrawn: the imports that no longer count in full, the newest first.
    """
    pairs = [(edit, original) for edit in edits if edit.machine and (original := _original(edit))]
    if not pairs:
        return Carried()
    machines = {edit.machine for edit, _ in pairs}
    originals = Rows([Block(batch, records=[original for _, original in pairs])])
    now = _rows_about(machines, counting)
    lost = [pair for pair, is_kept in zip(pairs, now.has(originals), strict=True) if not is_kept]
    versions = [(name, _rows_about(machines, blocks)) for name, blocks in (withdrawn if lost else ())][::-1]
    dropped, added, sources = set(), set(), set[str]()
    for edit, original in lost:
        newer, way = _followed(batch, original, [*versions, ("", now)])
        if not way:
            continue
        sources.update(filter(None, way))
        changes = _changes(original, edit), _changes(original.facts, edit.facts)
        if newer and newer.facts.type == edit.facts.type:
            facts = structs.replace(newer.facts, **changes[1])
            added.add(structs.replace(newer, **changes[0] | {"facts": facts}))
        if not edit.facts.void and (newer or not changes[0].keys() & {"time", "hours"}):
            dropped.add(edit)
    return Carried(frozenset(dropped), frozenset(added), frozenset(sources))


def _followed(
    batch: str, record: Record, versions: Sequence[tuple[str, Rows]]
) -> tuple[Record | None, list[str]]:
    """What an event has become in the last of these versions, and the versions that lead there."""
    holder, way, rows = None, list[str](), Rows([Block(batch, records=[record])])
    for name, version in versions:
        if version.has(rows)[0]:
            holder, way[-1:] = version, [name]
        # An event that stood beside it, such as its duplicate, is not its new version.
        elif holder and (row := int(counterparts(rows, version, among=~holder.has(version))[0])) != NONE:
            holder, record, way = version, version.record(row)[1], [*way, name]
            rows = Rows([Block(batch, records=[record])])
    return record if holder is versions[-1][1] else None, way


def _rows_about(machines: set[str], blocks: Iterable[Block]) -> Rows:
    """These machines' readings, and all other events, since those may have moved to another machine."""
    return Rows(
        block.select(
            np.array([name in machines for name in block.names], bool)[block.readings[0]], block.records
        )
        for block in blocks
    )


def _original(edit: Record) -> Record | None:
    """The event as its source sent it. None if a person entered it, or if its history is damaged."""
    fields: Any = {"edit": json.loads(edit.facts.edit or "")}
    while isinstance(about := fields.get("edit"), dict):
        if not isinstance(fields := about.get("was"), dict):
            return None
    try:
        event = make_event(fields)
    except InvalidEventError:
        return None
    return Record.of(event, from_datetime(event.time)) if event.time and event.machine else None


def _changes(old: Any, new: Any) -> dict[str, Any]:
    before = structs.asdict(old)
    return {name: value for name, value in structs.asdict(new).items() if value != before[name]}
