"""Holds a batch's machines as arrays: one column for each figure, and their knots packed together."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from stream.ledger import series
from stream.ledger.points import PackedPoints, Times
from stream.ledger.records import Record
from stream.ledger.series import SeriesGroup, by_group
from stream.ledger.thinning import Marks
from stream.ledger.time_units import NEVER, Integers
from stream.timeline.attributes import Spell, attributes_of
from stream.timeline.machine import NO_EVENTS, Machine, MachineEvents


class Columns(NamedTuple):
    """Holds the figures of some machines, in milliseconds. A missing time is -NEVER."""

    start_time: Integers
    """Observation runs from the first knot to the last."""
    start_age: Integers
    first_value: Integers
    """The time of the first accepted meter value. Observed from new, a machine starts earlier."""
    end_time: Integers
    end_age: Integers
    read_at: Integers
    """The time of the newest accepted reading."""
    read_before: Integers
    newest: Integers
    """The time of the newest event whose date is accepted."""
    second_newest: Integers
    known_until: Integers
    """Verdicts may wait for the machine's evidence after this time. -NEVER if they never wait for it."""
    meter_values: Integers
    """The number of accepted meter values."""
    first_read: Integers
    unobserved_age: Integers
    """Observed from new, the age at the first reading. Otherwise 0."""
    unobserved_failures: Integers
    """The failures on record within that age."""
    offset: Integers
    """The age less the meter value, for the newest values."""
    settled_from: Integers
    """Consistent values after this time only add knots."""
    last_record: Integers
    """The time of the newest event other than a reading."""
    retired_at: Integers
    undated: Integers
    """1 if the times were made up from ages."""

    @property
    def is_running(self) -> Marks:
        result: Marks = (self.newest > -NEVER) & (self.retired_at == -NEVER)
        return result

    @property
    def is_unread(self) -> Marks:
        """Running, and known only by events other than readings."""
        result: Marks = self.is_running & (self.read_at == -NEVER) & (self.undated == 0)
        return result


_ZERO = ("start_age", "end_age", "meter_values", "unobserved_age", "unobserved_failures", "offset", "undated")
_BLANK = np.array(
    [[0 if name in _ZERO else NEVER if name == "settled_from" else -NEVER] for name in Columns._fields]
)
_IN_OBJECT = Columns._fields.index("first_read")


class MachineGroup(NamedTuple):
    """Holds the machines of one group. It is immutable, so any thread may read it."""

    figures: Integers = _BLANK[:, :0]
    """A row for each of `Columns`, and a column for each slot."""
    knots: SeriesGroup = SeriesGroup()
    """Each machine's age at each accepted meter value."""
    events: Mapping[int, MachineEvents] = {}
    """By slot."""
    descriptions: Mapping[int, tuple[Record, ...]] = {}
    """By slot, the attributes, replacements and modifications. They are no evidence, so they lie apart."""

    def grown(self, size: int) -> "MachineGroup":
        """The group, padded with blank machines to this size."""
        if not (missing := size - self.figures.shape[1]):
            return self
        return self._replace(figures=np.concatenate([self.figures, _BLANK.repeat(missing, axis=1)], axis=1))


class MachineTable(NamedTuple):
    """Holds all of a batch's machines, in the rows that its ledger gave them."""

    groups: Sequence[MachineGroup]
    names: Sequence[str]
    """By row. This and `rows` are the ledger's, which only ever adds to them."""
    rows: Mapping[str, int]

    @property
    def size(self) -> int:
        full = len(self.groups) - 1
        return full * series.GROUP_SIZE + self.groups[-1].figures.shape[1] if self.groups else 0

    def figures(self) -> Integers:
        if len(self.groups) == 1:
            return self.groups[0].figures
        return np.concatenate([_BLANK[:, :0], *(group.figures for group in self.groups)], axis=1)

    def columns(self) -> Columns:
        return Columns(*self.figures())

    def machine(self, row: int) -> Machine:
        number, slot = divmod(row, series.GROUP_SIZE)
        figures, knots, events, _ = self.groups[number]
        own: list[Any] = [*figures[:_IN_OBJECT, slot].tolist(), *events.get(slot, NO_EVENTS)]
        return Machine(self.names[row], knots, slot, *own)

    def named(self, name: str) -> Machine:
        return self.machine(self.rows[name])

    def attributes_at(self, name: str, time: int) -> dict[str, Spell]:
        """By their names, a machine's attributes that have a value at a time."""
        number, slot = divmod(self.rows[name], series.GROUP_SIZE)
        every = attributes_of(self.groups[number].descriptions.get(slot, ())).values()
        return {each.name: spell for each in every if (spell := each.at(time)).value}

    def machines(self, *, with_events: bool = False) -> Iterator[Machine]:
        """Every machine as an object, or only those that have `MachineEvents`."""
        for number, (figures, knots, events, _) in enumerate(self.groups):
            slots = list(events if with_events else range(figures.shape[1]))
            for slot, own in zip(slots, figures[:_IN_OBJECT].take(slots, axis=1).T.tolist(), strict=True):
                name = self.names[number * series.GROUP_SIZE + slot]
                own += events.get(slot, NO_EVENTS)
                yield Machine(name, knots, slot, *own)

    def knots_around(self, rows: Integers, start: Times, end: Times) -> PackedPoints:
        """The knots of some rows, which are in order, from ``start`` to ``end`` and one more on each side."""
        parts = [
            self.groups[number].knots.around(slots, _part_of(start, part), _part_of(end, part))
            for number, part, slots in by_group(rows)
        ]
        return PackedPoints.joined(parts)

    def ages_at(self, rows: Integers, times: Times) -> Integers:
        """The ages of metered machines in any order, if they worked evenly between their knots."""
        order, ages = rows.argsort(), np.empty(len(rows), np.int64)
        times = times if isinstance(times, int) else times[order]
        ages[order] = self.knots_around(rows[order], times, times).values_at(times)
        return ages

    def work_between(self, start: int, end: int) -> Iterator[PackedPoints]:
        """The knots around a time span, in parts, plus each machine's first knot for its earlier hours."""
        for figures, knots, _, _ in self.groups:
            metered = (figures[0] > -NEVER).nonzero()[0]
            for slots in (metered[part] for part in knots.parts(metered, start, end)):
                points = knots.around(slots, start, end)
                yield points.inserted(np.arange(len(slots)), points.bounds[:-1], *figures[:2, slots])


def _part_of(times: Times, part: slice) -> Times:
    return times if isinstance(times, int) else times[part]
