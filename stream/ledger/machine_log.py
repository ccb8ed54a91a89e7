"""One machine's log in a ledger: its kept readings and its other events."""

from bisect import bisect_left, bisect_right, insort
from collections.abc import Hashable, Sequence
from typing import NamedTuple

from stream.ledger.block import VOID
from stream.ledger.paged_series import EMPTY, Points
from stream.ledger.records import Conflict, Record, in_order
from stream.ledger.units import DAY, NEVER

CROWD = 24
"""A log in which a fault code has come more often than this within a day is indexed by code."""


class ReadingVersions(NamedTuple):
    """What more there is to a reading that was revised, withdrawn, or sent with different values."""

    revision: int
    lowest: int


class SpareReading(NamedTuple):
    """The newest reading that its interval had no room for. It serves if all later ones are withdrawn."""

    time: int
    revision: int
    value: int


class MachineLog:
    """The ledger changes it, and the timeline reads it."""

    __slots__ = (
        "by_code",
        "by_hand",
        "changed_from",
        "conflicts",
        "contests",
        "live",
        "name",
        "readings",
        "spare",
        "versions",
    )

    def __init__(self, name: str) -> None:
        self.name = name
        self.readings = EMPTY
        """Those of its source, thinned."""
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
        self.changed_from = NEVER

    def insert(self, record: Record) -> None:
        """Add one to the events that stand."""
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
        """Those that no correction by hand has settled."""
        return tuple(each for key, each in self.conflicts.items() if key not in (self.by_hand or ()))

    def readings_from(self, start: int) -> Points:
        """The readings that stand from a time on, and the last one before it. Withdrawn ones are `VOID`."""
        times, values = self.readings.around(start, NEVER)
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
