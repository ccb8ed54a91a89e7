"""Gives made-up dates to tables that hold only ages, by putting all machines side by side on one calendar."""

from bisect import bisect_left, insort
from collections import defaultdict
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field, replace
from datetime import UTC, date, datetime, timedelta

from stream.events import Period, Reading, Retired, Undated
from stream.option_names import spelled
from stream.sources.parsed_row import NOT_READ, ParsedRow
from stream.sources.reader_types import Located, Owner, Place, RefuseCallback, as_instant, some_of
from stream.sources.recipe import BOUNDS, NO_FAILURE

MAX_AGE = 1e6
DEFAULT_START = datetime(2000, 1, 1, tzinfo=UTC)
YEAR_HOURS = 8_760
"""Readings are never further apart than this, or the gap might be taken for a wrong clock."""


@dataclass
class _History:
    """What bounds one machine's observation."""

    place: Place
    starts: set[float] = field(default_factory=set)
    stops: set[float] = field(default_factory=set)
    spans: list[tuple[float, float]] = field(default_factory=list)
    """From rows with a `start` column."""
    last_zero: float | None = None
    """The age of the last row marked 0."""
    zero_retires: bool = False
    retired: bool = False
    oldest: float = 0


@dataclass(frozen=True)
class _Stretch:
    """Unbroken observation of one machine."""

    name: str
    start: float
    end: float
    withdrawn: bool


class AgeCalendar:
    """Dates the rows of tables of ages.

    Rows come in any order, so it takes two passes: `survey` all the rows, then take them `dated`.
    """

    def __init__(self, start: date | None, refuse: RefuseCallback):
        self._start = as_instant(start) if isinstance(start, datetime) else DEFAULT_START
        self._refuse = refuse
        self._histories: dict[Owner, _History] = {}
        self._stretches: dict[Owner, list[_Stretch]] = defaultdict(list)

    def survey(self, rows: Iterable[ParsedRow], *, zero_retires: bool) -> None:
        """Note where observation starts and stops. Unless ``zero_retires``, only a final 0 ends it."""
        for row in rows:
            if row.hours is None or _fault(row) or row.event.void:
                continue
            history = self._histories.setdefault(row.owner, _History(row.place))
            history.oldest = max(history.oldest, row.hours)
            if row.since is not None:
                history.spans.append((row.since, row.hours))
            if row.kind == "start":
                history.starts.add(row.hours)
            elif row.kind == "stop":
                history.stops.add(row.hours)
            elif row.kind == NO_FAILURE and row.since is None:
                history.last_zero = max(history.last_zero or 0, row.hours)
                history.zero_retires = zero_retires
            elif row.event.type == "retired":
                history.retired = True

    def frame(self) -> Iterator[Located]:
        """The readings and withdrawals that bound each machine's observation."""
        for key, history in self._histories.items():
            batch, machine = key
            self._stretches[key] = stretches = _stretches(machine, history)
            for stretch in stretches:
                yield Undated(batch=batch, machine=stretch.name, time=self._start), history.place
                ages = [
                    stretch.start + step
                    for step in range(0, int(stretch.end - stretch.start) + 1, YEAR_HOURS)
                ]
                for age in dict.fromkeys([*ages, stretch.end]):
                    time = self._time(stretch, age)
                    yield Reading(batch=batch, machine=stretch.name, time=time, hours=age), history.place
                if stretch.withdrawn:
                    end = Retired(batch=batch, machine=stretch.name, time=time, hours=age, reason="withdrawn")
                    # A longer export of the same table moves the end that a service already has.
                    later = {"id": "end-of-observation", "revision": round(age * 3_600_000)}
                    yield end.model_copy(update=later), history.place

    @property
    def machines(self) -> set[str]:
        return {machine for _, machine in self._histories}

    def warnings(self, dated: set[str]) -> Iterator[str]:
        """Warnings about the machines' observation.

        ``dated`` are the machines that have rows in tables with dates.
        """
        if broken := [machine for (_, machine), stretches in self._stretches.items() if len(stretches) > 1]:
            yield (
                f"observation of {some_of(broken)} stops and starts again. "
                "Each later stretch is counted as a machine of its own, which joins at its age."
            )
        if both := sorted(self.machines & dated):
            yield (
                f"{some_of(both)} have rows both with and without dates, which do not fit one calendar. "
                f"If the table without dates only lists the machines, give {spelled('--kind FILE=register')}."
            )

    def dated(self, rows: Iterable[ParsedRow]) -> Iterator[ParsedRow]:
        """The rows with their times, but for those that `frame` stands for."""
        for row in rows:
            event = row.event
            if (row.unused and row.unused != NOT_READ) or (event.void and row.owner not in self._histories):
                continue
            if row.hours is None or _fault(row):
                if not event.void:
                    self._refuse(row.place, _fault(row), row.legible)
                continue
            stretches = self._stretches[event.batch, event.machine]
            if row.hours < stretches[0].start and row.work == row.kind:
                self._refuse(
                    row.place, f"{row.hours:g} h is before the start at {stretches[0].start:g} h", row.legible
                )
                continue
            stretch = stretches[max(bisect_left(stretches, row.hours, key=lambda one: one.start) - 1, 0)]
            if row.hours > stretch.end and row.kind == "failure" and not event.void:
                self._refuse(
                    row.place, f"{row.hours:g} h is after observation ends at {stretch.end:g} h", row.legible
                )
                continue
            time = self._time(stretch, row.hours)
            row = replace(row, event=event.model_copy(update={"machine": stretch.name, "time": time}))
            yield from row.fitted()
            if row.kind not in BOUNDS and (row.hours or 0) >= stretch.start:
                yield row
            if row.ends_period and (row.hours or 0) > stretch.start and not event.void:
                since = None if row.since is None else self._time(stretch, row.since)
                period = Period(batch=event.batch, machine=stretch.name, time=time, since=since)
                yield ParsedRow(period, row.place, "period")

    def _time(self, stretch: _Stretch, age: float) -> datetime:
        return self._start + timedelta(hours=age - stretch.start)


def _fault(row: ParsedRow) -> str:
    if row.hours is None:
        return "hours: is missing"
    if row.hours > MAX_AGE:
        doubt = f"is it in another {spelled('--unit')}?"
        return f"an age of {row.hours:g} h is over the limit of {MAX_AGE:,.0f} h; {doubt}"
    if (row.since or 0) > row.hours:
        return f"it starts at {row.since:g} h, after its end at {row.hours:g} h"
    return ""


def _stretches(machine: str, history: _History) -> list[_Stretch]:
    """Pair each start with the next stop, and join the spans that touch."""
    stops = sorted(history.stops)
    if history.last_zero is not None and (history.zero_retires or history.last_zero == history.oldest):
        insort(stops, history.last_zero)
    spans = list(history.spans)
    for start in history.starts or (() if spans else (0,)):
        spans.append((start, next((stop for stop in stops if stop > start), history.oldest)))
    joined: list[tuple[float, float]] = []
    for start, end in sorted(spans):
        if joined and start <= joined[-1][1]:
            joined[-1] = (joined[-1][0], max(end, joined[-1][1]))
        else:
            joined.append((start, end))
    return [
        _Stretch(
            f"{machine} (from {start:g} h)" if index else machine,
            start,
            end,
            withdrawn=index + 1 < len(joined) or (not history.retired and bool(stops or history.spans)),
        )
        for index, (start, end) in enumerate(joined)
    ]
