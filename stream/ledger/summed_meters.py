"""Joins the meters of imports whose hours are sums from 0, as in a log of the hours worked each day."""

from collections.abc import Iterable, Mapping
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from msgspec import structs

from stream.events import Import
from stream.ledger.block import VOID, Block, meter_value
from stream.ledger.time_units import HOUR

Offsets = Mapping[str, int]
"""By machine, what to add to an import's meter values."""


class _Stretch(NamedTuple):
    start: int
    name: str
    points: list[tuple[int, int]]


def meter_offsets(imports: Iterable[tuple[Import, Iterable[Block]]]) -> dict[str, Offsets]:
    """By import: a machine that begins at 0 goes on from its value in the import before.

    Files that were sent together were summed together, so the later ones move with the first.
    """
    machines: dict[str, list[_Stretch]] = {}
    notes = {}
    for note, blocks in imports:
        notes[note.id] = note
        points: dict[str, list[tuple[int, int]]] = {}
        for block in blocks:
            for machine, time, value, _ in block.readings.T.tolist():
                points.setdefault(block.names[machine], []).append((time, value))
            for each in block.records:
                points.setdefault(each.machine, []).append((each.time, meter_value(each.hours, False)))
        for name, own in points.items():
            if own := sorted(each for each in own if each[1] != VOID):
                machines.setdefault(name, []).append(_Stretch(own[0][0], note.id, own))
    offsets: dict[str, dict[str, int]] = {}
    for name, stretches in machines.items():
        before, offset = None, 0
        for stretch in sorted(stretches):
            if before and stretch.points[0][1] == 0 and stretch.start > before.start:
                offset += max(value for time, value in before.points if time <= stretch.start)
            elif before and stretch.points[0][1] and notes[before.name].time != notes[stretch.name].time:
                offset = 0
            if offset:
                offsets.setdefault(stretch.name, {})[name] = offset
            before = stretch
    return dict(offsets)


def shifted(block: Block, offsets: Offsets) -> Block:
    if not offsets:
        return block
    readings = block.readings.copy()
    added = np.array([offsets.get(name, 0) for name in block.names], np.int64)[readings[0]]
    readings[2] += np.where(readings[2] == VOID, 0, added)
    records = [
        each
        if each.hours is None
        else structs.replace(each, hours=round(each.hours + offsets.get(each.machine, 0) / HOUR, 9))
        for each in block.records
    ]
    return replace(block, readings=readings, records=records)
