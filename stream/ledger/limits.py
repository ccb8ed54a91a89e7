"""Refusing the events that would take a batch past its limits."""

from collections.abc import Container
from typing import NamedTuple

from stream.config.file import Limits
from stream.events import Event, Failure
from stream.ledger.block import Block
from stream.ledger.ledger import Ledger


class Refusal(NamedTuple):
    """A valid event that was not taken."""

    event: Event
    reason: str


def admit(block: Block, ledger: Ledger, limits: Limits) -> tuple[Block, list[Refusal]]:
    """Split a block into what fits and what does not. Known machines and systems always fit."""
    machine_room = limits.machines_per_batch - len(ledger.machines)
    system_room = limits.systems_per_batch - len(ledger.systems)
    if len(block) <= machine_room and len(block.records) <= system_room:
        return block, []
    owners = [record.event.machine for record in block.records]
    named = [_system(record.event) for record in block.records]
    machines = set(_new(block.machines + owners, ledger.machines.keys())[max(machine_room, 0) :])
    systems = set(_new(named, ledger.systems | {""})[max(system_room, 0) :])
    readings = [machine in machines for machine in block.machines]
    records = [
        machine in machines or system in systems for machine, system in zip(owners, named, strict=True)
    ]
    refusals = []
    for event in block.select(readings, records).events():
        what = "machines" if event.machine in machines else "systems"
        key = f"{what}_per_batch"
        reason = f"batch {block.batch!r} is at its limit of {getattr(limits, key):,} {what} (limits.{key})"
        refusals.append(Refusal(event, reason))
    return block.select([not flag for flag in readings], [not flag for flag in records]), refusals


def _system(event: Event) -> str:
    return (event.system or "") if isinstance(event, Failure) else ""


def _new(names: list[str], known: Container[str]) -> list[str]:
    return [name for name in dict.fromkeys(names) if name not in known]
