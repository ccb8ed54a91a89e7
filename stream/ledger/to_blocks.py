"""Turns a ledger's content back into blocks, to rewrite its changelog, export it or judge it again."""

from collections.abc import Iterator, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from stream.ledger import series
from stream.ledger.block import Block
from stream.ledger.machine_log import ReadingVersions, SpareReading
from stream.ledger.points import PackedPoints
from stream.ledger.records import Record
from stream.ledger.series import SeriesGroup, by_group
from stream.ledger.time_units import NEVER, Integers

_BLOCK_ROWS = 50_000


class KeptLog(NamedTuple):
    """Copies the parts of a `MachineLog` that must be stored."""

    contests: dict[int, ReadingVersions]
    spare: SpareReading | None
    records: list[Record]


def in_blocks(
    batch: str,
    names: Sequence[str],
    rows: Integers,
    readings: Sequence[SeriesGroup],
    logs: Mapping[str, KeptLog],
    statements: list[Record],
) -> Iterator[Block]:
    """The events of the machines in ``rows``, after the batch's own. No machine is split between blocks."""
    gathered = [Block(batch, records=statements)]
    for group, _, slots in by_group(rows):
        for part in readings[group].parts(slots, -NEVER, NEVER):
            own = [names[group * series.GROUP_SIZE + slot] for slot in slots[part].tolist()]
            gathered.append(_block_of(batch, own, readings[group].around(slots[part], -NEVER, NEVER), logs))
            if sum(map(len, gathered)) >= _BLOCK_ROWS:
                yield Block.joined(gathered)
                gathered = []
    if any(gathered):
        yield Block.joined(gathered)


def _block_of(batch: str, names: list[str], points: PackedPoints, logs: Mapping[str, KeptLog]) -> Block:
    readings = np.array([points.owners, points.times, points.values, np.zeros_like(points.times)])
    others, records = [], []
    for index, (contests, spare, own) in ((at, logs[name]) for at, name in enumerate(names) if name in logs):
        first, stop = points.bounds[index : index + 2]
        for time, (revision, lowest) in contests.items():
            row = first + points.times[first:stop].searchsorted(time)
            readings[3, row] = revision
            others += [(index, time, lowest, revision)] if lowest != points.values[row] else []
        others += [(index, spare.time, spare.value, spare.revision)] if spare else []
        records += own
    readings = np.hstack([readings, np.array(others, np.int64).reshape(-1, 4).T])
    return Block(batch, names, readings).select(readings[0].argsort(kind="stable"), records)
