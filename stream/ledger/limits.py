"""Refuses the events that would take a batch past its limits on machines, systems and refused records."""

from collections.abc import Container, Hashable, Iterable
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from msgspec import structs

from stream.config.file import Limits
from stream.events import Event, RefusedRecord, as_sent, dump_event
from stream.ledger.block import Block
from stream.ledger.ledger import Ledger
from stream.ledger.open_refusals import UNKNOWN_TIME
from stream.ledger.records import Record
from stream.ledger.refused_records import refusal_of, summary_note
from stream.ledger.time_units import to_datetime

MOST_REFUSALS = 20_000


class Refusal(NamedTuple):
    """Holds a valid event that a limit refused, and the reason."""

    event: Event
    reason: str

    @property
    def note(self) -> RefusedRecord | None:
        """The `RefusedRecord` that holds back the batch's acceptance, if the event is a failure."""
        if isinstance(self.event, RefusedRecord):
            return self.event
        return refusal_of(dict(self.event), self.reason, dump_event(self.event))


def admit(block: Block, ledger: Ledger, limits: Limits) -> tuple[Block, list[Refusal]]:
    """Split a block into what fits and what does not. Known machines and systems always fit.

    A failure whose system does not fit is taken without it.
    """
    if len(ledger.refusals.versions) + len(block.records) > MOST_REFUSALS:
        block = replace(block, records=_with_few_refusals(block.records, ledger))
    records = block.records
    owners = [*block.names, *(record.machine for record in records)]
    machines = _past_limit(owners, ledger.machines, limits.machines_per_batch - len(ledger.machines))
    named = [record.facts.system for record in records]
    systems = _past_limit(named, ledger.systems, limits.systems_per_batch - len(ledger.systems))
    if not machines and not systems:
        return block, []
    too_many = np.array([name in machines for name in block.names], dtype=bool)[block.readings[0]]
    kept = [_without_system(each) if each.facts.system in systems else each for each in records]
    refused = block.select(
        too_many, list(dict.fromkeys(each for each in records if each.machine in machines))
    )
    reason = (
        f"batch {block.batch!r} is at its limit of {limits.machines_per_batch:,} machines "
        "(limits.machines_per_batch)"
    )
    admitted = block.select(~too_many, [each for each in kept if each.machine not in machines])
    return admitted, [Refusal(event, reason) for event in refused.events()]


def _with_few_refusals(records: list[Record], ledger: Ledger) -> list[Record]:
    """Past `MOST_REFUSALS`, one `RefusedRecord` stands for all the refused records of a month."""
    known = ledger.refusals.versions
    new = [each.id for each in records if each.facts.type == "refused_record" and not each.facts.void]
    excess = _past_limit(new, known, MOST_REFUSALS - len(known))
    return [
        Record.of(summary_note(to_datetime(each.time)), UNKNOWN_TIME) if each.id in excess else each
        for each in records
    ]


def _without_system(record: Record) -> Record:
    flaws = dict(record.facts.flaws or ()) | {
        "system": f"{as_sent(record.facts.system)} (limits.systems_per_batch)"
    }
    facts = structs.replace(record.facts, system=None, flaws=tuple(sorted(flaws.items())))
    return structs.replace(record, facts=facts)


def _past_limit(names: list[str] | list[str | None], known: Container[Hashable], room: int) -> set[str]:
    if len(names) <= room:
        return set()
    distinct: Iterable[str | None] = dict.fromkeys(names)
    return set([name for name in distinct if name and name not in known][max(room, 0) :])
