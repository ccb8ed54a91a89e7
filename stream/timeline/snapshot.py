"""A timeline at one moment. Later events do not change it, so another thread may read it."""

from array import array
from bisect import bisect_left
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import chain
from operator import attrgetter
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from stream.ledger.records import Record
from stream.ledger.units import NEVER, Integers
from stream.timeline.failure_counting import FailureEntry
from stream.timeline.lazy import lazy
from stream.timeline.machine import Machine
from stream.timeline.rules import CountingRules
from stream.timeline.watermark import Watermark

_CHUNK = 256


class Roster:
    """Machines in the order of their first arrival. They are kept in chunks that a copy shares."""

    def __init__(self) -> None:
        self._rows: dict[str, int] = {}
        self._chunks: list[list[Machine]] = []

    def __len__(self) -> int:
        return len(self._rows)

    def __iter__(self) -> Iterator[Machine]:
        return chain.from_iterable(self._chunks)

    def __getitem__(self, row: int) -> Machine:
        return self._chunks[row // _CHUNK][row % _CHUNK]

    def row_of(self, name: str) -> int:
        return self._rows[name]

    def find(self, name: str) -> tuple[int, Machine]:
        """A machine and its row. A new one must then be `put`."""
        row = self._rows.get(name)
        if row is None:
            return self._rows.setdefault(name, len(self._rows)), Machine(name)
        return row, self._chunks[row // _CHUNK][row % _CHUNK]

    def put(self, rows: list[int], machines: list[Machine]) -> None:
        chunks = self._chunks
        chunks += [[] for _ in range(len(chunks) * _CHUNK, len(self._rows), _CHUNK)]
        for index in {row // _CHUNK for row in rows}:
            size = min(len(self._rows) - index * _CHUNK, _CHUNK)
            chunks[index] = chunks[index] + machines[:1] * (size - len(chunks[index]))
        for row, machine in zip(rows, machines, strict=True):
            chunks[row // _CHUNK][row % _CHUNK] = machine

    def copy(self) -> list[list[Machine]]:
        return self._chunks.copy()


class Spans(NamedTuple):
    """Where each machine's observation begins and ends. The times are -NEVER without a meter value."""

    start_time: Integers
    start_age: Integers
    end_time: Integers
    end_age: Integers


@dataclass(frozen=True)
class TimelineSnapshot:
    """Making one costs next to nothing. Its lists are made when they are first asked for."""

    chunks: Sequence[Sequence[Machine]]
    rules: CountingRules
    watermark: Watermark
    statements: Sequence[Record]
    """The events about the whole batch."""
    refused: Sequence[Record]
    """The notes of refused records that may be its failures, and have not come again."""
    used: Sequence[str]
    """The machines whose meters contradict `observed_from = "new"`."""
    dated: bool
    """False if the times were made up from ages."""
    running: int
    """How many machines are not retired."""

    @property
    def gaps(self) -> list[Record]:
        """The open notices that evidence may have been lost."""
        return [each for each in self.statements if each.facts.type == "gap"]

    @lazy
    def everyone(self) -> list[Machine]:
        """In the order of their names, with those of which nothing is believed."""
        return sorted(chain.from_iterable(self.chunks), key=attrgetter("name"))

    @lazy
    def machines(self) -> list[Machine]:
        """Those that have a believed event."""
        return [each for each in self.everyone if each.newest > -NEVER]

    @lazy
    def spans(self) -> Spans:
        fields = ("life.start_time", "life.start_age", "end_time", "end_age")
        return Spans(*(np.fromiter(map(attrgetter(each), self.machines), np.int64) for each in fields))

    @lazy
    def incidents(self) -> list[FailureEntry]:
        """All failures on record but for the floods of repeats, in calendar order."""
        return sorted(chain.from_iterable(each.failures for each in self.everyone), key=attrgetter("time"))

    @lazy
    def failures(self) -> list[FailureEntry]:
        """Those that count."""
        counted = [each for each in self.incidents if each.kind == "counted"]
        return self.incidents if len(counted) == len(self.incidents) else counted

    @lazy
    def silent(self) -> list[str]:
        return [each.name for each in self.machines if self.watermark.is_silent(each)]

    @lazy
    def first_time(self) -> int:
        """When the first machine's observation began, or NEVER."""
        starts = map(attrgetter("life.start_time"), chain.from_iterable(self.chunks))
        return min((time for time in starts if time > -NEVER), default=NEVER)

    def machine(self, name: str) -> Machine:
        return self.everyone[bisect_left(self.everyone, name, key=attrgetter("name"))]

    def window(self, start: int, end: int) -> "KnotWindow":
        times, ages, counts, start_ages = (array("q") for _ in range(4))
        names = []
        for machine in chain.from_iterable(self.chunks):
            own_times, own_ages = machine.knots.around(start, end)
            if own_times:
                times += own_times
                ages += own_ages
                counts.append(len(own_times))
                start_ages.append(machine.life.start_age)
                names.append(machine.name)
        sizes = np.array(counts)
        first = sizes.cumsum() - sizes
        return KnotWindow(np.array(times), np.array(ages), first, sizes, np.array(start_ages), names)


class KnotWindow(NamedTuple):
    """Every machine's knots around a stretch of time, one machine after another. It gives people dates."""

    times: Integers
    ages: Integers
    first: Integers
    counts: Integers
    start_ages: Integers
    names: list[str]

    def ages_at(self, time: int) -> Integers:
        """Each machine's age, if it worked evenly between its knots."""
        times, ages = self.times, self.ages
        before, after = self._around(time)
        share = (time - times[before]) / np.maximum(times[after] - times[before], 1)
        result: Integers = ages[before] + np.rint((ages[after] - ages[before]) * share).astype(np.int64)
        return result

    def running_ages_at(self, time: int) -> Integers:
        """Each machine's age on the running clock, which `stream.timeline.pooled_hours` describes."""
        before, after = self._around(time)
        ages = self.ages[before] + np.maximum(time - self.times[before], 0)
        result: Integers = np.minimum(ages, self.ages[after])
        return result

    def closed_at(self, time: int) -> int:
        """The end of the last stretch between two knots that spans a time."""
        passed = self._passed(self.times < time)
        return int(self.times[(self.first + passed)[(passed > 0) & (passed < self.counts)]].max(initial=time))

    def _around(self, time: int) -> tuple[Integers, Integers]:
        """Each machine's knot before a time, and the one after."""
        passed = self._passed(self.times <= time)
        return self.first + np.maximum(passed - 1, 0), self.first + np.minimum(passed, self.counts - 1)

    def _passed(self, marked: NDArray[np.bool_]) -> Integers:
        return np.add.reduceat(marked, self.first, dtype=np.int64) if len(self.first) else self.first
