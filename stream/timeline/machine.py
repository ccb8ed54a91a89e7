"""Represents one machine's validated history as an object, for code that handles machines one by one."""

from bisect import bisect_left
from operator import attrgetter
from typing import NamedTuple

from msgspec import Struct

from stream.ledger.deduplication import Conflict
from stream.ledger.records import Record
from stream.ledger.series import Series, SeriesGroup
from stream.ledger.time_units import NEVER
from stream.timeline.failure_counting import CountPeriod, FailureEntry
from stream.timeline.fault_code_floods import Flood
from stream.timeline.meter import MeterProblems, interpolate

_END = attrgetter("end")


class DataProblems(Struct, frozen=True):
    """Lists what was wrong with one machine's data. A field is empty if nothing was."""

    meter: MeterProblems = MeterProblems()
    wrong_clock: tuple[int, ...] = ()
    ran_after_retirement: bool = False


NO_PROBLEMS = DataProblems()


class MachineEvents(NamedTuple):
    """Holds what a machine has besides meter values. It is kept only for machines that have any of it."""

    retirement: Record | None = None
    undated: bool = False
    periods: tuple[CountPeriod, ...] = ()
    problems: DataProblems = NO_PROBLEMS
    failures: tuple[FailureEntry, ...] = ()
    """All recorded failures except the floods, in the order of their records."""
    others: tuple[Record, ...] = ()
    """Downtimes and demands."""
    conflicts: tuple[Conflict, ...] = ()
    floods: tuple[Flood, ...] = ()


NO_EVENTS = MachineEvents()


class Machine(Struct, frozen=True, gc=False):
    """A view of one machine of a `MachineGroup`, built on demand from its `Columns` and `MachineEvents`."""

    name: str
    _knots: SeriesGroup
    _slot: int

    start_time: int
    start_age: int
    first_value: int
    end_time: int
    end_age: int
    read_at: int
    read_before: int
    newest: int
    second_newest: int
    known_until: int
    meter_values: int

    retirement: Record | None
    undated: bool
    periods: tuple[CountPeriod, ...]
    problems: DataProblems
    failures: tuple[FailureEntry, ...]
    others: tuple[Record, ...]
    conflicts: tuple[Conflict, ...]
    floods: tuple[Flood, ...]

    @property
    def knots(self) -> Series:
        """Its age at each accepted meter value. Each call copies them, so that no snapshot keeps a copy."""
        return self._knots.series(self._slot)

    @property
    def is_metered(self) -> bool:
        return self.start_time > -NEVER

    @property
    def is_running(self) -> bool:
        return self.newest > -NEVER and not self.retirement

    @property
    def failures_on_record(self) -> int:
        return len(self.failures) + sum(map(len, self.floods))

    @property
    def stopped_at(self) -> int:
        """The earliest time at which it can have reached its present age."""
        times, ages = self.knots.recent
        return min(times[-2] + ages[-1] - ages[-2], times[-1]) if len(times) > 1 else self.known_until

    def reports(self) -> list[FailureEntry]:
        """Its `failures`, and after them the repeats in its floods."""
        repeats = (
            FailureEntry(record.time, record.time, self.age_at(record.time), False, "repeat", record)
            for flood in self.floods
            for record in flood
        )
        return [*self.failures, *repeats]

    def period_of(self, failure: FailureEntry) -> CountPeriod | None:
        """The period to whose count one of its failures belongs."""
        periods, time = self.periods, failure.record.time
        index = bisect_left(periods, time, key=_END)
        return periods[index] if index < len(periods) and periods[index].end == time else None

    def is_known_at(self, time: int) -> bool:
        """Whether its age at a time needs no interpolation: it was read then, idle, or not observed."""
        times, ages = self.knots.around(time, time)
        return not times or not times[0] < time < times[-1] or len(times) > 2 or ages[0] == ages[-1]

    def age_at(self, time: int) -> int:
        """Its age at a time, if it worked evenly between its knots."""
        return interpolate(*self.knots.around(time, time), time) if self.is_metered else 0
