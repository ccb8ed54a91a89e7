"""Joins imports whose meter values count from 0, because they are sums of hours worked or assumed hours.

Such a value depends on where its file begins. So each import is taken as steps, which do not.
"""

import re
from collections.abc import Iterable, Iterator, Sequence
from itertools import groupby, pairwise

import numpy as np
from msgspec import structs

from stream.events import Import
from stream.ledger.block import VOID, Block
from stream.ledger.import_status import ImportStatus
from stream.ledger.records import Facts, Record
from stream.ledger.time_units import HOUR, from_hours

_MADE_UP_ID = re.compile(r"^[0-9a-f]{20}(?=#\d+$)")
"""The start of the id that tells alike rows apart. It is a digest of the row, with its meter value."""

Moments = dict[tuple[str, int], list[Record]]
"""By machine and time, the events."""


def as_steps(imports: Sequence[tuple[Import, Iterable[Block]]]) -> dict[str, list[Block]]:
    """By import, its events with the hours since the machine's value before. A first reading of 0 stays.

    Files that were sent together were summed together, so one goes on from the other.
    """
    steps: dict[str, list[Block]] = {note.id: [] for note, _ in imports}
    sendings: dict[tuple[object, str], list[tuple[str, Record]]] = {}
    for note, blocks in imports:
        for block in blocks:
            sendings.setdefault((note.time, block.batch), []).extend(
                (note.id, each) for each in _records(block)
            )
    for (_, batch), events in sendings.items():
        stepped, before = dict[str, list[Record]](), dict[str, float]()
        events.sort(key=lambda each: (each[1].machine, each[1].time))
        for (machine, time), same in groupby(events, key=lambda each: (each[1].machine, each[1].time)):
            moment = list(same)
            values = [each.hours for _, each in moment if each.hours is not None]
            base = before.get(
                machine, min(values, default=0) * any(each.facts.type == "reading" for _, each in moment)
            )
            for name, each in moment:
                hours = None if each.hours is None else round(each.hours - base, 6)
                own_id = each.id and _MADE_UP_ID.sub(str(time), each.id)
                stepped.setdefault(name, []).append(structs.replace(each, hours=hours, id=own_id))
            if values:
                before[machine] = max(values)
        for name, records in stepped.items():
            steps[name].append(Block(batch, records=records, import_id=name))
    return steps


def without_openings(blocks: Iterable[Block]) -> Iterator[Block]:
    """Leave each machine's first reading of 0 out of some steps, since no row of the file says it."""
    for block in blocks:
        firsts = {each.machine: each for each in reversed(block.records) if each.hours is not None}
        openings = {each for each in firsts.values() if each.facts.type == "reading" and not each.hours}
        yield Block(block.batch, records=[each for each in block.records if each not in openings])


def comparable(imports: Sequence[tuple[Import, Iterable[Block]]]) -> dict[str, Iterable[Block]]:
    """By import, its events in a form that does not depend on where its file begins."""
    steps = as_steps([each for each in imports if each[0].meter == "summed"])
    return {
        note.id: without_openings(steps[note.id]) if note.id in steps else blocks for note, blocks in imports
    }


def joined_logs(batch: str, imports: Sequence[tuple[Import, ImportStatus, Iterable[Block]]]) -> Block:
    """The events of logs of hours worked, summed anew. Equal hours of one machine and moment count once."""
    steps = as_steps([(note, blocks) for note, _, blocks in imports])
    moments: dict[tuple[str, int], list[list[Record]]] = {}
    for note, status, _ in imports:
        for moment, own in _by_moment(status.counting(without_openings(steps[note.id]))).items():
            moments.setdefault(moment, []).append(own)
    # Only a machine's very first opening is needed.
    every = _by_moment(block for note, status, _ in imports for block in status.counting(steps[note.id]))
    for moment in dict(sorted(every, reverse=True)).items():
        moments.setdefault(moment, [every[moment]])
    records, totals = [], dict[str, float]()
    for (machine, _), versions in sorted(moments.items()):
        base = totals.get(machine, 0)
        totals[machine] = base + sum(sorted({max(each.hours or 0 for each in own) for own in versions}))
        for each in (each for own in versions for each in own):
            hours = totals[machine] if each.facts.type == "reading" else base + (each.hours or 0)
            records.append(each if each.hours is None else structs.replace(each, hours=round(hours, 6)))
    return _as_block(batch, records)


def joined_assumptions(batch: str, imports: Sequence[tuple[Import, ImportStatus, Iterable[Block]]]) -> Block:
    """The events of imports with assumed hours. A meter that begins at 0 goes on from the one before it."""
    records, meters = list[Record](), dict[str, list[list[Record]]]()
    for _, status, blocks in imports:
        own: dict[str, list[Record]] = {}
        for record in (each for block in status.counting(blocks) for each in _records(block)):
            (own.setdefault(record.machine, []) if record.facts.type == "reading" else records).append(record)
        for machine, readings in own.items():
            meters.setdefault(machine, []).append(sorted(readings, key=lambda each: each.time))
    for stretches in meters.values():
        stretches.sort(key=lambda each: each[0].time)
        for before, readings in pairwise(stretches):
            if readings[0].hours == 0:
                base = max(each.hours or 0 for each in before if each.time <= readings[0].time)
                readings[:] = [structs.replace(each, hours=(each.hours or 0) + base) for each in readings]
        records += [each for readings in stretches for each in readings]
    return _as_block(batch, records)


def _by_moment(blocks: Iterable[Block]) -> Moments:
    moments: Moments = {}
    for record in (each for block in blocks for each in block.records):
        moments.setdefault((record.machine, record.time), []).append(record)
    return moments


def _records(block: Block) -> Iterator[Record]:
    facts = Facts("reading")
    for machine, time, value, revision in block.readings.T.tolist():
        if value != VOID:
            yield Record(block.names[machine], time, None, revision, value / HOUR, facts)
    yield from block.records


def _as_block(batch: str, records: Sequence[Record]) -> Block:
    readings = [each for each in records if each.facts.type == "reading"]
    names = {name: row for row, name in enumerate(dict.fromkeys(each.machine for each in readings))}
    rows = [(names[each.machine], each.time, from_hours(each.hours or 0), each.revision) for each in readings]
    others = [each for each in records if each.facts.type != "reading"]
    return Block(batch, list(names), np.array(rows, np.int64).reshape(-1, 4).T, others)
