"""Carries corrections made by hand over to the newer version of the file whose events they corrected."""

import json
from collections.abc import Iterable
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
    lost, dropped, added, sources = ~now.has(originals), set(), set(), set()
    for name, blocks in withdrawn:
        if not lost.any():
            break
        old = _rows_about(machines, blocks)
        own = lost & old.has(originals)
        lost &= ~own
        # An event that stood beside the original, such as its duplicate, is not its new version.
        found = counterparts(originals, now, among=~old.has(now))
        for row in np.flatnonzero(own).tolist():
            sources.add(name)
            edit, original = pairs[row]
            changes = _changes(original, edit), _changes(original.facts, edit.facts)
            newer = now.record(int(found[row]))[1] if found[row] != NONE else None
            if newer and newer.facts.type == edit.facts.type:
                facts = structs.replace(newer.facts, **changes[1])
                added.add(structs.replace(newer, **changes[0] | {"facts": facts}))
            if not edit.facts.void and (newer or not changes[0].keys() & {"time", "hours"}):
                dropped.add(edit)
    return Carried(frozenset(dropped), frozenset(added), frozenset(sources))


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
