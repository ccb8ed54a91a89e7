"""Polls a feed once: every page of the fleet snapshot, and each machine's time series."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field, replace
from datetime import datetime, timedelta
from typing import NamedTuple

from stream.events import Event, Reading, make_event
from stream.http import HttpError, shown
from stream.sources.connectors.iso15143.client import FeedClient, MissingPageError
from stream.sources.connectors.iso15143.progress import (
    MachineProgress,
    ProgressFile,
    SeriesProgress,
    TimeSpan,
    merged,
)
from stream.sources.connectors.iso15143.reply import FeedReply
from stream.sources.connectors.iso15143.series import SeriesEndpoint, SeriesOutcome
from stream.sources.reader_types import ImportListener, some_of
from stream.sources.recipe import Recipe

# Machines upload late, so each round asks again for a day that it has had. Repeats change nothing.
OVERLAP = timedelta(days=1)
# A machine that was out of reach uploads all at once. Servers keep their series for a month or two.
_LONGEST_CATCH_UP = timedelta(days=28)
_EVENTS_PER_SEND = 5_000


@dataclass
class _Machine:
    """One machine in one round."""

    name: str
    header: dict[str, str]
    heard: datetime | None = None
    events: list[Event] = field(default_factory=list)
    outcomes: dict[SeriesEndpoint, SeriesOutcome] = field(default_factory=dict)


class IncompleteSeries(NamedTuple):
    """A machine's time series that could not be fetched in full, with since when and why."""

    machine: str
    since: datetime
    reason: str


class Feed:
    """A fleet's address, with the series to fetch for each of its machines."""

    def __init__(
        self,
        client: FeedClient,
        address: str,
        series: Sequence[SeriesEndpoint],
        recipe: Recipe,
        listener: ImportListener,
        store: ProgressFile,
    ):
        self._client, self._address, self._series = client, address, series
        self._recipe, self._listener = recipe, listener
        self._store, self._progress = store, store.progress
        self._of_faults = [each for each in series if recipe.failure_code and not each.only_hours]

    def carry(self, end: datetime, send: Callable[[list[Event]], None]) -> list[IncompleteSeries]:
        """Fetch all that is due up to ``end`` and send it. Progress moves only once it is sent.

        Raises:
            HttpError: if the snapshot breaks off, after the machines that it did name are done.
        """
        start = self._progress.start = self._progress.start or end - OVERLAP
        self._store.save()
        machines: dict[str, _Machine] = {}
        next_start = end - OVERLAP
        try:
            self._read_snapshot(machines)
        except MissingPageError as error:
            absent = some_of(name for name in self._progress.machines if name not in machines)
            lacking = (
                f"Machines of earlier rounds are absent: {absent}" if absent else "Machines may be absent"
            )
            self._listener.note(f"Warning: {error}. {lacking}.")
            # Machines that only the missing page names get their series once it is there.
            next_start = start if error.more_follow else max(start, end - _LONGEST_CATCH_UP)
        except HttpError:
            self._carry_machines(list(machines.values()), end, send)
            self._store.save()
            raise
        if not machines:
            self._listener.note(f"Warning: {shown(self._address)} names no machine.")
        behind = self._carry_machines(list(machines.values()), end, send)
        self._progress.start = next_start
        self._store.save()
        return behind

    def _read_snapshot(self, machines: dict[str, _Machine]) -> None:
        owners: dict[str, dict[str, str]] = {}
        for page in self._client.pages(self._address):
            events = [event for event, _ in page.events(self._recipe, self._listener, owners)]
            for name in filter(None, (each.name(self._recipe.machine_key) for each in page.equipment)):
                machines.setdefault(name, _Machine(name, owners[name]))
            for event in events:
                machine = machines[event.machine]
                machine.events.append(event)
                if isinstance(event, Reading) and event.time:
                    machine.heard = max(machine.heard or event.time, event.time)

    def _carry_machines(
        self, machines: Sequence[_Machine], end: datetime, send: Callable[[list[Event]], None]
    ) -> list[IncompleteSeries]:
        """Fetch and send these machines' series.

        Faults come first: the service must know of those that are missing before it has the hours.
        """
        waiting: list[Event] = []

        def pass_on(events: Iterable[Event]) -> None:
            waiting.extend(events)
            if len(waiting) >= _EVENTS_PER_SEND:
                send(waiting.copy())
                waiting.clear()

        for machine in machines:
            for series in self._of_faults:
                self._fetch(machine, series, end, machine.events.extend)
        gaps = []
        for machine in machines:
            if missing := self._missing_faults(machine):
                known = self._known(machine.name)
                known.gap = known.gap or missing[0].start
                gaps.append(self._gap(machine.name))
        if gaps:
            self._store.save()
            send(gaps)
        for machine in machines:
            pass_on(event for event in machine.events if not isinstance(event, Reading))
            for series in self._series:
                if series not in self._of_faults:
                    self._fetch(machine, series, end, pass_on)
            pass_on(event for event in machine.events if isinstance(event, Reading))
        if waiting:
            send(waiting)
        whole = [each.name for each in machines if self._has_faults(each) and not self._missing_faults(each)]
        if closed := [name for name in whole if self._known(name).gap]:
            send([self._gap(name, void=True) for name in closed])
            for name in closed:
                self._known(name).gap = None
        self._warn_of_absent_series(machines)
        return [behind for machine in machines for behind in self._move_on(machine, end)]

    def _fetch(
        self,
        machine: _Machine,
        series: SeriesEndpoint,
        end: datetime,
        take: Callable[[Iterable[Event]], None],
    ) -> None:
        def take_page(page: FeedReply) -> None:
            # A series may name its machine by fewer identifiers than the snapshot does, or by none.
            page.equipment = [replace(part, header=machine.header) for part in page.equipment]
            take([event for event, _ in page.events(self._recipe, self._listener, of_series=True)])

        spans = self._due(machine, series, end)
        if not (lacking := series.lacking(machine.header)):
            machine.outcomes[series] = series.fetch(self._client, machine.header, spans, take_page)
            self._progress.answered |= {series.key} if machine.outcomes[series].answered else set()
        elif machine.heard and series in self._of_faults and not self._has_faults(machine):
            machine.outcomes[series] = SeriesOutcome(spans, f"it has no {lacking}, which --series needs")
        else:
            self._listener.note(f"Warning: no series for {machine.name}, which has no {lacking}.")

    def _has_faults(self, machine: _Machine) -> bool:
        return not all(series.lacking(machine.header) for series in self._of_faults)

    def _due(self, machine: _Machine, series: SeriesEndpoint, end: datetime) -> list[TimeSpan]:
        known, given = self._known(machine.name), {each.key for each in self._series}
        if series.key in known.series:
            earlier = [known.series[series.key]]
        else:
            # An address that was corrected takes over what the ones before it had left.
            earlier = [each for key, each in known.series.items() if key not in given]
        start = min((each.start for each in earlier), default=self._progress.start or end - OVERLAP)
        back = known.heard and max(known.heard, end - _LONGEST_CATCH_UP)
        if back and machine.heard and machine.heard > back:
            start = min(start, back)
        owed = [span for each in earlier for span in each.owed]
        if known.gap and not owed and series in self._of_faults:
            start = min(start, known.gap)
        return merged([TimeSpan(start, end), *owed])

    def _owed(self, series: SeriesEndpoint, outcome: SeriesOutcome) -> list[TimeSpan]:
        """The time spans to fetch again.

        A 404 means that there is nothing, but only from an address that is known to work.
        """
        return merged(outcome.failed + ([] if series.key in self._progress.answered else outcome.not_found))

    def _missing_faults(self, machine: _Machine) -> list[TimeSpan]:
        outcomes = [(each, machine.outcomes[each]) for each in self._of_faults if each in machine.outcomes]
        return merged(span for series, outcome in outcomes for span in self._owed(series, outcome))

    def _gap(self, name: str, *, void: bool = False) -> Event:
        time, batch = self._known(name).gap, self._recipe.batch
        fields = {"type": "gap", "time": time, "id": f"poll {name[:150]} {time:%Y-%m-%dT%H:%M:%SZ}"}
        note = f"poll could not fetch the faults of {name}"
        where = {"batch": batch} if batch else {"machine": name}
        return make_event({**fields, **where, "note": note, "void": void})

    def _move_on(self, machine: _Machine, end: datetime) -> Iterable[IncompleteSeries]:
        known, behind = self._known(machine.name), []
        known.heard, known.series = machine.heard or known.heard, {}
        for series, outcome in machine.outcomes.items():
            owed = self._owed(series, outcome)
            known.series[series.key] = SeriesProgress(start=end - OVERLAP, owed=owed)
            if owed:
                reason = outcome.error or f"{outcome.not_found_error}, as it does for every machine"
                behind.append(IncompleteSeries(machine.name, owed[0].start, reason))
        return behind

    def _warn_of_absent_series(self, machines: Sequence[_Machine]) -> None:
        for series in (each for each in self._series if each.key in self._progress.answered):
            outcomes = {each.name: each.outcomes.get(series, SeriesOutcome()) for each in machines}
            if absent := [name for name, each in outcomes.items() if each.not_found and not each.answered]:
                error = outcomes[absent[0]].not_found_error
                self._listener.note(f"Warning: no series for {some_of(absent)}: {error}.")
            if cut := [name for name, each in outcomes.items() if each.missing_page]:
                error = outcomes[cut[0]].missing_page
                self._listener.note(f"Warning: the series of {some_of(cut)} may not be whole: {error}.")

    def _known(self, name: str) -> MachineProgress:
        return self._progress.machines.setdefault(name, MachineProgress())
