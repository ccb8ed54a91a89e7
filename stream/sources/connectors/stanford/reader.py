"""Turns the .mom files of one command into readings, failures and downtimes."""

from bisect import bisect
from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator, Sequence
from datetime import datetime, timedelta
from itertools import pairwise
from typing import Any, NamedTuple

from stream.errors import InvalidEventError
from stream.events import make_event
from stream.option_names import spelled
from stream.sources.connectors.parsing import name_key
from stream.sources.connectors.stanford.mom_file import MachineReport, Stop, WorkPeriod, read_reports
from stream.sources.connectors.stanford.overlapping_reports import distinct_stops, distinct_work
from stream.sources.formats.numbers import to_hours
from stream.sources.reader_types import ImportListener, Located, Place, some_of
from stream.sources.recipe import Recipe

_KEY = "MachineKey"
_SERIAL = "BaseMachineManufacturerID"
_LONGEST_LIFE_HOURS = 100_000
_STILL_GOING = timedelta(minutes=1)
# The records' engine times are rounded, and leave out very short stretches.
_SLACK_HOURS, _SLACK_SHARE = 2, 0.1

Fields = dict[str, Any]


class _Meter(NamedTuple):
    time: datetime
    hours: float
    place: Place


class StanfordReader:
    """Turns .mom files into events. Add every file first, since a machine's reports are read together."""

    def __init__(self, recipe: Recipe, listener: ImportListener):
        self._recipe, self._listener = recipe, listener
        self._reports: dict[str, list[MachineReport]] = defaultdict(list)

    def add(self, text: str, label: str) -> None:
        """Parse one file. Raises InputError if the text is no monitoring message."""
        key = self._recipe.machine_key or _KEY
        for report in read_reports(text, label, self._recipe.timezone, self._listener):
            name = report.header.get(name_key(key)) or self._recipe.machine
            if name is None:
                self._listener.refuse(
                    label, f"it has no {key}; give {spelled('--machine-key')} or {spelled('--machine')}"
                )
            elif (same := self._reports[name]) and not _one_machine(same[0], report):
                advice = f"give another {spelled('--machine-key')}"
                reason = f"{same[0].label} calls another machine {name!r} too; {advice}"
                self._listener.refuse(label, reason, {"machine": name, "file": label})
            else:
                same.append(report)

    def events(self) -> Iterator[Located]:
        """The events of all the files, and then warnings of the hours that no report covers."""
        before, between = [], []
        for name, reports in self._reports.items():
            reports.sort(key=lambda report: (report.made, report.label))
            work, meters = distinct_work(reports), self._meters(name, reports)
            meters[:0] = _opening(meters, work)
            found = [({"type": "reading", "time": at, "hours": hours}, place) for at, hours, place in meters]
            found += _stop_events(distinct_stops(reports), reports[-1].made)
            for fields, place in found:
                try:
                    yield make_event({**fields, "machine": name, "batch": self._recipe.batch}), place
                except InvalidEventError as error:
                    self._listener.refuse(place, str(error), {**fields, "machine": name})
            if meters and meters[0].hours > _SLACK_HOURS:
                before.append(f"{name} ({meters[0].hours:,.0f} h)")
            if hours := _unreported(meters, work):
                between.append(f"{name} ({hours:,.0f} h)")
        self._warn(before, between)

    def _meters(self, name: str, reports: Sequence[MachineReport]) -> list[_Meter]:
        meters, in_seconds = [], []
        # Files of one program agree in their unit, and not every file shows it.
        shown = {_program(each): unit for each in reports if (unit := _shown_unit(each))}
        for report in reports:
            if not report.meter:
                self._listener.note(f"Warning: {report.label}: no meter value for {name}.")
                continue
            unit = _shown_unit(report) or shown.get(_program(report)) or self._recipe.unit
            unit = unit or _likely_unit(report)
            in_seconds += [report.label] if unit == "seconds" else []
            place = Place(f"{report.label}, meter value", 1)
            meters.append(_Meter(report.made, to_hours(report.meter, unit), place))
        if in_seconds:
            self._listener.note(f"{some_of(in_seconds)}: MachineEngineTime is read as seconds, not minutes.")
        return meters

    def _warn(self, before: list[str], between: list[str]) -> None:
        if before:
            self._listener.note(
                f"Warning: these machines worked before their first report: {some_of(before)}. Unless the "
                "failures of those hours come from elsewhere, judge the batch with observed_from = "
                '"first_reading"; with "new" they count as free of failures.'
            )
        if between:
            self._listener.note(
                f"Warning: these machines worked hours that no report covers: {some_of(between)}. "
                "Add the missing files, or those hours count as free of failures."
            )
        every = [report for reports in self._reports.values() for report in reports]
        if filtered := [each.label for each in every if name_key(each.filter) not in ("", "nofilter")]:
            self._listener.note(
                f"Warning: {some_of(filtered)}: the report is filtered, so it may leave out repairs."
            )


def _one_machine(one: MachineReport, other: MachineReport) -> bool:
    """Whether two reports are of one machine.

    A machine keeps its serial number when a new computer gives it a new key.
    """
    keys = [(one.header.get(name_key(key)), other.header.get(name_key(key))) for key in (_KEY, _SERIAL)]
    known = [own == others for own, others in keys if own and others]
    return not known or any(known)


def _program(report: MachineReport) -> tuple[str, str]:
    return report.version, report.header.get("machineapplicationversion", "")


def _shown_unit(report: MachineReport) -> str | None:
    if not (report.meter and report.engine_minutes):
        return None
    return "seconds" if report.meter >= 60 * report.engine_minutes else "minutes"


def _likely_unit(report: MachineReport) -> str:
    """The meter's unit: minutes, unless no machine lives so long or the program is known to use seconds."""
    meter, (version, program) = report.meter or 0, _program(report)
    old_komatsu = program.startswith("MaxiXplorer") and version.startswith(("1.", "2.")) and meter % 60 == 0
    return "seconds" if old_komatsu or meter / 60 > _LONGEST_LIFE_HOURS else "minutes"


def _opening(meters: Sequence[_Meter], work: Sequence[WorkPeriod]) -> list[_Meter]:
    """The meter when the first report begins, so that its hours and repairs fall within observation."""
    if not (meters and work) or work[0].start >= meters[0].time:
        return []
    (end, hours, place), start = meters[0], work[0].start
    worked = min(_hours(span for span in work if span.end <= end), (end - start) / timedelta(hours=1))
    return [_Meter(start, max(hours - worked, 0), place)]


def _unreported(meters: Sequence[_Meter], work: Sequence[WorkPeriod]) -> float:
    """The hours that the meter gained beyond the engine time of the records."""
    missing = 0.0
    ends = [span.end for span in work]
    for earlier, later in pairwise(meters):
        gained = later.hours - earlier.hours
        within = work[bisect(ends, earlier.time) : bisect(ends, later.time)]
        if (lacking := gained - _hours(within)) > _SLACK_HOURS + _SLACK_SHARE * gained:
            missing += lacking
    return missing


def _hours(work: Iterable[WorkPeriod]) -> float:
    return sum(span.engine_seconds for span in work) / 3600


def _stop_events(stops: Sequence[Stop], last_made: datetime) -> Iterator[tuple[Fields, Place]]:
    """The fields of each stop's event.

    Ids come from the start, so that a stop also counts once when its reports are sent separately.
    """
    seen: Counter[str] = Counter()
    for stop in stops:
        name = f"{'repair' if stop.kind == 'repair' else 'stop'} at {stop.start:%Y-%m-%dT%H:%M:%SZ}"
        seen[name] += 1
        fields: Fields = {"time": stop.start, "id": name if seen[name] == 1 else f"{name} ({seen[name]})"}
        hours = stop.seconds / 3600
        if stop.kind == "repair":
            # The next report then only adds to a repair that was still going on, and contradicts nothing.
            ended = not stop.timed or stop.end + _STILL_GOING < last_made
            fields |= {"type": "failure", "system": stop.system, "cause": stop.cause}
            fields |= {"repair_hours": hours if ended else None}
        else:
            # A longer version of the stop replaces a shorter one.
            fields |= {"type": "downtime", "reason": stop.kind, "duration_hours": hours}
            fields |= {"revision": int(stop.seconds)}
        yield fields, stop.place
