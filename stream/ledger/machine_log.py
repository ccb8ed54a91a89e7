"""Holds what a machine has beside plain readings: its other events, and its revised or corrected readings."""

from bisect import bisect_left, bisect_right, insort
from collections.abc import Hashable, Sequence
from typing import NamedTuple

from stream.ledger.block import VOID
from stream.ledger.deduplication import Conflict
from stream.ledger.points import Points
from stream.ledger.records import Record, in_order
from stream.ledger.time_units import DAY, HOUR

CROWD = 24
"""A log in which a fault code has come more often than this within a day is indexed by code."""


class ReadingVersions(NamedTuple):
    """Holds the revision and lowest value of a reading that was revised, withdrawn or is in conflict."""

    revision: int
    lowest: int


class SpareReading(NamedTuple):
    """Holds the newest reading that thinning left out. It is used if all later ones are withdrawn."""

    time: int
    revision: int
    value: int


class MachineLog:
    """Holds a machine's events that need an object each. The ledger writes it, and the timeline reads it."""

    __slots__ = (
        "by_code",
        "by_hand",
        "conflicts",
        "contests",
        "live",
        "name",
        "spare",
        "versions",
    )

    def __init__(self, name: str) -> None:
        self.name = name
        self.contests: dict[int, ReadingVersions] = {}
        """By time."""
        self.spare: SpareReading | None = None
        self.by_hand: dict[int, tuple[int, int]] | None = None
        """By time, the revision and the value of each reading that a person entered or corrected."""
        self.versions: dict[Hashable, Record | tuple[Record, ...]] = {}
        """By identity, withdrawals included."""
        self.live: list[Record] = []
        """The events that those versions stand for, in order."""
        self.by_code: dict[tuple[str | None, bool], list[Record]] | None = None
        """The same, by fault code and by whether they have a meter value."""
        self.conflicts: dict[Hashable, Conflict] = {}

    def insert(self, record: Record) -> None:
        """Add a record to the live events."""
        live = self.live
        row = bisect_right(live, in_order(record), key=in_order)
        live.insert(row, record)
        if self.by_code is not None:
            insort(self.by_code.setdefault(_series_of(record), []), record, key=in_order)
        elif record.facts.code and any(
            0 <= other < len(live) and abs(live[other].time - record.time) < DAY
            for other in (row - CROWD // 2, row + CROWD // 2)
        ):
            self.by_code = {}
            for each in live:
                self.by_code.setdefault(_series_of(each), []).append(each)

    def remove(self, record: Record) -> None:
        for records in (self.live, *([self.by_code[_series_of(record)]] if self.by_code else [])):
            del records[bisect_left(records, in_order(record), key=in_order)]

    def versions_of(self, key: Hashable) -> Sequence[Record]:
        found = self.versions.get(key, ())
        return (found,) if isinstance(found, Record) else found

    def records(self) -> list[Record]:
        return [record for key in self.versions for record in self.versions_of(key)]

    def revision_at(self, time: int) -> int:
        return self.contests[time].revision if time in self.contests else 0

    def open_conflicts(self) -> tuple[Conflict, ...]:
        """The conflicts that no correction by hand has settled."""
        return tuple(each for key, each in self.conflicts.items() if key not in (self.by_hand or ()))

    def add_version(self, time: int, current: int, value: int, revision: int) -> int | None:
        """Merge another version of a reading. Returns the winning value, or None if it adds nothing."""
        before = self.contests.get(time)
        rank, lowest = before or (0, current)
        if before and (revision < rank or (revision == rank and lowest <= value <= current)):
            return None
        lowest, value = (value, value) if revision > rank else (min(value, lowest), max(value, current))
        self.contests[time] = ReadingVersions(revision, lowest)
        self.conflicts.pop(time, None)
        if lowest < value < VOID:
            pair = " and ".join(f"{each / HOUR:,.12g}" for each in (lowest, value))
            self.conflicts[time] = Conflict(
                time, f"readings of one time show {pair} h", spread=value - lowest
            )
        return value

    def corrected(self, readings: Points, start: int) -> Points:
        """Apply the corrections to the readings from the last before ``start``. Withdrawn ones are `VOID`."""
        times, values = readings
        if self.by_hand:
            for time, (revision, value) in self.by_hand.items():
                row = bisect_left(times, time)
                if row == len(times) or times[row] != time:
                    times.insert(row, time)
                    values.insert(row, value)
                elif (revision, value) > (self.revision_at(time), values[row]):
                    values[row] = value
            first = max(bisect_left(times, start) - 1, 0)
            del times[:first], values[:first]
        if (spare := self.spare) and values[-1] == VOID:
            row = bisect_right(times, spare.time)
            if spare.time not in (self.by_hand or ()) and min(values[row:], default=0) == VOID:
                times.insert(row, spare.time)
                values.insert(row, spare.value)
        return times, values


def _series_of(record: Record) -> tuple[str | None, bool]:
    code = record.facts.code or None
    return code, code is not None and record.hours is not None
