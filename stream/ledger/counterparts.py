"""Finds the same events in two versions of a file, also where a date, a value or the machine has changed."""

from collections.abc import Callable, Iterable, Iterator
from datetime import date, timedelta
from functools import cached_property
from itertools import compress

import numpy as np
from msgspec import structs

from stream.ledger.block import VOID, Block, meter_value
from stream.ledger.records import Facts, Record, given_fields
from stream.ledger.thinning import Marks
from stream.ledger.time_units import DAY, HOUR, Integers

NONE = -1
_EPOCH = date(1970, 1, 1)
_READING = hash("reading")


class Rows:
    """Holds the machines' events of some blocks as columns of numbers. Texts are hashed."""

    def __init__(self, parts: Iterable["Block | Rows"]) -> None:
        self._sources: list[tuple[Block, list[Record]]] = []
        tables = [np.zeros((10, 0), np.int64)]
        for part in parts:
            if isinstance(part, Rows):
                self._sources += part._sources
                tables.append(part._table)
            else:
                self._sources.append((part, [each for each in part.records if each.machine]))
                tables.append(_table_of(*self._sources[-1]))
        self._ends = np.cumsum([0, *(block.readings.shape[1] + len(own) for block, own in self._sources)])
        self._table: Integers = np.hstack(tables)
        self.batch, machine, self.kind, self.time, self.value, self.id, self.facts = self._table[:7]
        self.revision, void, self.partless_facts = self._table[7:]
        self.is_void = void != 0
        self.machine = _mixed(self.batch, machine)
        self._indexes: dict[Key, tuple[Integers, Integers]] = {}

    def __len__(self) -> int:
        return len(self.time)

    @cached_property
    def content(self) -> Integers:
        """Equal for equal events."""
        return _mixed(self.machine, self.kind, self.time, self.value, self.id, self.facts)

    def are(self, kind: str) -> Marks:
        """Mark the events of this type."""
        return np.asarray(self.kind == hash(kind))

    def record(self, row: int) -> tuple[str, Record]:
        """One event, with its batch."""
        part = int(self._ends.searchsorted(row, "right"))
        (block, records), row = self._sources[part - 1], row - int(self._ends[part - 1])
        if row >= block.readings.shape[1]:
            return block.batch, records[row - block.readings.shape[1]]
        machine, time, value, revision = block.readings[:, row].tolist()
        hours, facts = None if value == VOID else value / HOUR, Facts("reading", void=value == VOID)
        return block.batch, Record(block.names[machine], time, None, revision, hours, facts)

    def blocks(self, marked: Marks) -> Iterator[Block]:
        """The marked events."""
        for (block, records), start, end in zip(self._sources, self._ends, self._ends[1:], strict=False):
            own, count = marked[start:end], block.readings.shape[1]
            if own.any():
                yield block.select(own[:count], list(compress(records, own[count:].tolist())))

    def find(self, key: "Key", wanted: Integers, among: Marks | None = None) -> Integers:
        """For each wanted value of a key, a row that has it, or `NONE`. The value 0 is never found."""
        if among is not None or key not in self._indexes:
            keys = key(self)
            rows = np.flatnonzero((keys != 0) & (True if among is None else among))
            rows = rows[keys[rows].argsort(kind="stable")]
            index = np.append(keys[rows], 0), np.append(rows, NONE)
            if among is None:
                self._indexes[key] = index
        keys, rows = self._indexes[key] if among is None else index
        at = keys[:-1].searchsorted(wanted)
        return np.where(keys[at] == wanted, rows[at], NONE)

    def has(self, other: "Rows", among: Marks | None = None) -> Marks:
        """Mark the other's events that are among these, unchanged."""
        return np.asarray(self.find(_content, other.content, among) != NONE)

    def outranks(self, other: "Rows") -> Marks:
        """Mark the other's events that these revise or withdraw by the rules of identity."""
        rows = self.find(_identity, _identity(other))
        revisions, is_void = np.append(self.revision, -1)[rows], np.append(self.is_void, False)[rows]
        return np.asarray(
            (revisions > other.revision) | ((revisions == other.revision) & is_void & ~other.is_void)
        )

    def completes(self, other: "Rows", unknown: Marks) -> Marks:
        """Mark those of the other's ``unknown`` events that these have with more fields.

        Those with no id are known by their content, so they can only have gained a part.
        """
        rows, marks = self.find(_id, _id(other)), np.zeros(len(other), bool)
        for row in np.flatnonzero((rows != NONE) & unknown).tolist():
            old, new = (given_fields(each[1]) for each in (other.record(row), self.record(int(rows[row]))))
            marks[row] = old.items() <= new.items()
        return np.asarray(marks | (unknown & (self.find(_partless, other.content) != NONE)))


Key = Callable[[Rows], Integers]


def counterparts(
    old: Rows, new: Rows, among: Marks | None = None, *, across_machines: bool = True
) -> Integers:
    """For each old event, the new one that may be a changed version of it, or `NONE`.

    The two agree in their id, their time or a failure's meter value. Or they agree in all but the time, as
    they do when the time zone or the date order was wrong.
    """
    days = old.time // DAY
    probes: list[tuple[Key, Integers]] = [(key, key(old)) for key in (_id, _identity, _moment, _meter)]
    for shift in (0, -1, 1):
        probes += [
            (_day, _day(old, each)) for each in (days + shift, _swapped(days + shift), _swapped(days) + shift)
        ]
    probes += [(_order, _order(old))] * across_machines
    found = np.full(len(old), NONE)
    for key, wanted in probes:
        if len(left := np.flatnonzero(found == NONE)):
            found[left] = new.find(key, wanted[left], among)
    return found


def _content(rows: Rows) -> Integers:
    return rows.content


def _partless(rows: Rows) -> Integers:
    """For each failure that names a part, its content as it would be without."""
    content = _mixed(rows.machine, rows.kind, rows.time, rows.value, rows.id, rows.partless_facts)
    return np.where(rows.partless_facts != 0, content, 0)


def _id(rows: Rows) -> Integers:
    return np.where(rows.id != 0, _mixed(rows.machine, rows.id), 0)


def _identity(rows: Rows) -> Integers:
    return np.where(rows.id != 0, _id(rows), np.where(rows.kind == _READING, _moment(rows), rows.content))


def _moment(rows: Rows) -> Integers:
    return _mixed(rows.machine, rows.kind, rows.time)


def _meter(rows: Rows) -> Integers:
    """A parked machine's readings have equal values, so those say nothing."""
    return np.where(
        (rows.value != VOID) & ~rows.are("reading"), _mixed(rows.machine, rows.kind, rows.value), 0
    )


def _day(rows: Rows, days: Integers | None = None) -> Integers:
    days = rows.time // DAY if days is None else days
    return _mixed(rows.machine, rows.kind, rows.value, rows.id, rows.facts, days)


def _order(rows: Rows) -> Integers:
    """A work order that has moved to another machine keeps its time, and its id or its details."""
    return np.where(
        rows.are("reading"), 0, _mixed(rows.kind, rows.time, np.where(rows.id != 0, rows.id, rows.facts))
    )


def _swapped(days: Integers) -> Integers:
    """The days with the month and the day of the month exchanged, where that gives a date."""
    distinct, places = np.unique(days, return_inverse=True)
    dates = (_EPOCH + timedelta(min(max(day, -700_000), 2_900_000)) for day in distinct.tolist())
    swapped = [each.replace(month=each.day, day=each.month) if each.day <= 12 else each for each in dates]
    return np.array([(each - _EPOCH).days for each in swapped], np.int64)[places]


def _table_of(block: Block, records: list[Record]) -> Integers:
    machines, times, values, revisions = block.readings
    names = np.array(list(map(hash, block.names)), np.int64)[machines]
    batch, kind, none = (np.full_like(times, each) for each in (hash(block.batch), _READING, 0))
    others = np.array([(hash(block.batch), *_columns(each)) for each in records], np.int64)
    return np.hstack(
        [
            [batch, names, kind, times, values, none, none, revisions, values == VOID, none],
            others.reshape(-1, 10).T,
        ]
    )


def _columns(record: Record) -> tuple[int, ...]:
    facts = record.facts
    value, details = meter_value(record.hours, False), 0 if facts.type == "reading" else hash(repr(facts))
    own_id = hash(record.id) if record.id else 0
    names_part = facts.type == "failure" and (facts.part or facts.position)
    return (
        hash(record.machine),
        hash(facts.type),
        record.time,
        value,
        own_id,
        details,
        record.revision,
        facts.void,
        hash(repr(structs.replace(facts, part=None, position=None))) if names_part else 0,
    )


def _mixed(*columns: Integers) -> Integers:
    """One 64-bit hash of each row."""
    mixed = np.full(len(columns[0]), 1, np.int64)
    for column in columns:
        mixed = (mixed ^ column) * 0x2545F4914F6CDD1D
        mixed ^= (mixed.view(np.uint64) >> np.uint64(29)).view(np.int64)
    return mixed
