"""Freezes a timeline at one moment. Later events do not change a snapshot, so any thread may read it."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import chain, count
from operator import attrgetter
from typing import NamedTuple

import numpy as np

from stream.ledger.points import PackedPoints
from stream.ledger.records import Record, in_order
from stream.ledger.thinning import Marks
from stream.ledger.time_units import NEVER, Integers
from stream.timeline.cached_property import lazy
from stream.timeline.counting_settings import CountingRules
from stream.timeline.failure_counting import FailureEntry
from stream.timeline.machine import NO_PROBLEMS, Machine
from stream.timeline.machine_table import Columns, MachineTable
from stream.timeline.watermark import Watermark

_NAME = attrgetter("name")


def _has_events(machine: Machine) -> bool:
    return machine.newest > -NEVER or machine.problems != NO_PROBLEMS


@dataclass(frozen=True)
class TimelineSnapshot:
    """Holds a batch's validated machines and failures. Its lists are built on first access."""

    table: MachineTable
    rules: CountingRules
    watermark: Watermark
    statements: Sequence[Record]
    """The events about the whole batch."""
    refused: Sequence[Record]
    """The notes of refused records that may be its failures, and have not been sent again."""
    used: Sequence[str]
    """The machines whose meters contradict `observed_from = "new"`."""
    dated: bool
    """False if the times were made up from ages."""
    running: int
    """How many machines are not retired."""

    @property
    def gaps(self) -> list[Record]:
        """The open gaps, which record that evidence may have been lost."""
        return [each for each in self.statements if each.facts.type == "gap"]

    @lazy
    def size(self) -> int:
        """How many machines have an accepted event."""
        return int(np.count_nonzero(self._by_row.newest > -NEVER))

    @lazy
    def rows(self) -> Integers:
        """The rows of the machines that have an accepted event, in the order of their names."""
        present = (self._by_row.newest > -NEVER).nonzero()[0].tolist()
        return np.array(sorted(present, key=self.table.names.__getitem__), np.int64)

    @lazy
    def names(self) -> list[str]:
        """The machines' names, in the order of `rows`."""
        return list(map(self.table.names.__getitem__, self.rows.tolist()))

    @lazy
    def columns(self) -> Columns:
        """The machines' figures, in the order of `rows`."""
        return Columns(*self._figures.take(self.rows, axis=1))

    def named(self, marked: Marks) -> list[str]:
        return list(map(self.names.__getitem__, marked.nonzero()[0].tolist()))

    @lazy
    def everyone(self) -> list[Machine]:
        """All machines as objects in name order, even those whose events were all set aside.

        A machine whose events were all withdrawn keeps its row in the table, and is in no list.
        """
        return sorted(filter(_has_events, self.table.machines()), key=_NAME)

    @lazy
    def machines(self) -> list[Machine]:
        """The machines that have an accepted event."""
        return [each for each in self.everyone if each.newest > -NEVER]

    @lazy
    def eventful(self) -> list[Machine]:
        """The machines that have other events or data problems, besides consistent meter values."""
        return sorted(filter(_has_events, self.table.machines(with_events=True)), key=_NAME)

    @lazy
    def incidents(self) -> list[FailureEntry]:
        """All recorded failures except the floods of repeats, in calendar order."""
        owned = (each.failures for group in self.table.groups for each in group.events.values())
        return sorted(chain.from_iterable(owned), key=attrgetter("time", "record.machine"))

    @lazy
    def failures(self) -> list[FailureEntry]:
        """The failures that count, in calendar order."""
        counted = [each for each in self.incidents if each.kind == "counted"]
        return self.incidents if len(counted) == len(self.incidents) else counted

    def described(self, kind: str) -> list[Record]:
        """The replacements or the modifications, in calendar order."""
        owned = (own for group in self.table.groups for own in group.descriptions.values())
        return sorted((each for own in owned for each in own if each.facts.type == kind), key=in_order)

    @lazy
    def places(self) -> dict[str, int]:
        """By its name, each machine's place in `names` and `columns`."""
        return dict(zip(self.names, count()))

    @lazy
    def silent(self) -> list[str]:
        known = self.columns.known_until
        return self.named((known > -NEVER) & (known < self.watermark.live_from))

    @lazy
    def first_time(self) -> int:
        """When the first machine's observation began, or NEVER."""
        starts = self._by_row.start_time
        return int(starts[starts > -NEVER].min(initial=NEVER))

    def machine(self, name: str) -> Machine:
        return self.table.named(name)

    def window(self, start: int, end: int) -> "KnotWindow":
        rows = (self._by_row.start_time > -NEVER).nonzero()[0]
        return KnotWindow(self.table.knots_around(rows, start, end), self._by_row.start_age[rows], rows)

    @lazy
    def _figures(self) -> Integers:
        return self.table.figures()

    @lazy
    def _by_row(self) -> Columns:
        return Columns(*self._figures)


class KnotWindow(NamedTuple):
    """Holds every metered machine's knots around a time span, to give its age at any time in the span."""

    knots: PackedPoints
    start_ages: Integers
    rows: Integers

    def ages_at(self, time: int) -> Integers:
        """Each machine's age, if it worked evenly between its knots."""
        return self.knots.values_at(time)

    def running_ages_at(self, time: int) -> Integers:
        """Each machine's age on the running clock, which `stream.timeline.pooled_hours` describes."""
        (times, ages, _), (before, after) = self.knots, self.knots.around(time)
        result: Integers = np.minimum(ages[before] + np.maximum(time - times[before], 0), ages[after])
        return result

    def closed_at(self, time: int) -> int:
        """The end of the last stretch between two knots that spans a time."""
        times, _, bounds = knots = self.knots
        passed = knots.counted(times < time)
        return int(times[(bounds[:-1] + passed)[(passed > 0) & (passed < knots.counts)]].max(initial=time))
