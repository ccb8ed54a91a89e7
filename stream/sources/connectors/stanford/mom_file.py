"""Parses one .mom file into a report for each of its machines."""

import re
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass
from datetime import UTC, datetime, timedelta, tzinfo
from typing import Literal, NamedTuple, TypeVar
from xml.etree.ElementTree import Element

from stream.errors import InputError
from stream.sources.connectors.parsing import name_key, parse_xml, tidy
from stream.sources.reader_types import ImportListener, Place

_SIGN = re.compile(r"urn:skogforsk:stanford|<(\w+:)?OperationalMonitoring[\s>]", re.IGNORECASE)
_REASON = "RepairReason"
_SAYS_NOTHING = ("", "notdefined", "default")
_LARGEST_AMOUNT = 1e10

StopKind = Literal["repair", "maintenance", "organisational"]
Value = TypeVar("Value")


class Stop(NamedTuple):
    """A down time. One that is not `timed` lies somewhere between `start` and `end`, its record's span."""

    kind: StopKind
    start: datetime
    end: datetime
    seconds: float
    timed: bool
    system: str | None
    cause: str | None
    place: Place


class WorkPeriod(NamedTuple):
    """A span of calendar time, and how long the engine ran in it."""

    start: datetime
    end: datetime
    engine_seconds: float


class MachineReport(NamedTuple):
    """The meter, work periods and stops in one `Machine` element."""

    label: str
    header: dict[str, str]
    """Its plain elements, by `name_key`."""
    version: str
    made: datetime
    """When the meter was read: the file's creation, or the end of its last record if that is later."""
    meter: float | None
    """`MachineEngineTime` as it is written."""
    engine_minutes: float | None
    """The meter at the last stop, which Komatsu adds with its unit in its name."""
    filter: str
    work: list[WorkPeriod]
    stops: list[Stop]


def is_stanford(head: str) -> bool:
    """True if the start of a file shows a StanForD 2010 message."""
    return head.lstrip().startswith("<") and bool(_SIGN.search(head))


def read_reports(text: str, label: str, zone: tzinfo | None, listener: ImportListener) -> list[MachineReport]:
    """Parse a .mom file. Times with no offset are in ``zone``, or else in UTC.

    Raises:
        InputError: if the text is no monitoring message.
    """
    try:
        root = parse_xml(text)
    except ValueError as error:
        raise InputError(f"{label}: not valid XML: {error}") from None
    if root.tag != "OperationalMonitoring":
        raise InputError(
            f"{label}: is a StanForD {root.tag} message, which holds no work times or repairs; "
            "give the machine's operational monitoring (.mom) file"
        )
    if not (machines := root.findall("Machine")):
        raise InputError(f"{label}: has no Machine")
    reader = _Reader(label, zone or UTC, listener)
    return [reader.report(root, machine) for machine in machines]


@dataclass
class _Reader:
    label: str
    zone: tzinfo
    listener: ImportListener
    records: int = 0

    def report(self, root: Element, machine: Element) -> MachineReport:
        work: list[WorkPeriod] = []
        stops: list[Stop] = []
        for record in machine:
            if record.tag in ("IndividualMachineWorkTime", "CombinedMachineWorkTime"):
                self.records += 1
                place = Place(f"{self.label}, work-time record", self.records)
                try:
                    span = self._work(record)
                    stops += list(self._stops(record, span, place))
                    work.append(span)
                except ValueError as error:
                    self.listener.refuse(place, str(error))
        try:
            created = self._time(root, "OperationalMonitoringHeader/CreationDate")
            ends = [created or self._time(machine, "ReportInterval/ReportEndTime")]
            meter = _amount(machine, "MachineEngineTime")
        except ValueError as error:
            raise InputError(f"{self.label}: {error}") from None
        if not (made := max(filter(None, ends + [span.end for span in work]), default=None)):
            raise InputError(f"{self.label}: has no CreationDate, so its meter value has no time")
        minutes = [float(each.text or 0) for each in machine.iter("EngineMinutes") if _text(each).isdecimal()]
        header = {name_key(each.tag): _text(each) for each in machine if _text(each)}
        filtered, version = _text(machine, "ReportInterval/ReportFilterCategory"), root.get("version", "")
        latest = max(minutes, default=None)
        return MachineReport(self.label, header, version, made, meter, latest, filtered, work, stops)

    def _work(self, record: Element) -> WorkPeriod:
        if record.tag.startswith("Individual"):
            start = _required(self._time(record, "MonitoringStartTime"), "MonitoringStartTime")
            seconds = _required(_amount(record, "MonitoringTimeLength"), "MonitoringTimeLength")
            end = start + timedelta(seconds=seconds)
            running = seconds if any("RunTimeCategory" in each.tag for each in record) else 0
        else:
            start = _required(self._time(record, "StartTime"), "StartTime")
            runs = record.iterfind("CombinedMachineRunTime")
            running = sum(_amount(each, "TimeLength") or 0 for each in runs)
            parts = sum(_amount(each, "TimeLength") or 0 for each in record)
            end = max(start, self._time(record, "CombinedEndTime") or start + timedelta(seconds=parts))
        engine = _amount(record, "OtherMachineData/EngineTime")
        return WorkPeriod(start, end, running if engine is None else engine)

    def _stops(self, record: Element, span: WorkPeriod, place: Place) -> Iterator[Stop]:
        for down in record.iterfind("IndividualMachineDownTime"):
            yield _stop(down, span.start, span.end, (span.end - span.start).total_seconds(), True, place)
        for down in record.iterfind("CombinedMachineDownTime"):
            seconds = _required(_amount(down, "TimeLength"), "TimeLength")
            if start := self._time(down, "StartTime"):
                yield _stop(down, start, start + timedelta(seconds=seconds), seconds, True, place)
            else:
                yield _stop(down, span.start, span.end, seconds, False, place)

    def _time(self, parent: Element, path: str) -> datetime | None:
        if not (text := _text(parent, path)):
            return None
        try:
            moment = datetime.fromisoformat(text)
        except ValueError:
            raise ValueError(f"{path.rpartition('/')[2]}: {text[:60]!r} is not a date and time") from None
        # The first and last years of the calendar are what .NET writes for a date that was never set.
        if not 1900 <= moment.year <= 2500:
            return None
        return (moment if moment.tzinfo else moment.replace(tzinfo=self.zone)).astimezone(UTC)


def _stop(down: Element, start: datetime, end: datetime, seconds: float, timed: bool, place: Place) -> Stop:
    if (repair := down.find("Repair")) is not None:
        reason = next((each for each in repair if each.tag.endswith(_REASON)), None)
        return Stop("repair", start, end, seconds, timed, _system(reason), _cause(repair, reason), place)
    kind: StopKind = "organisational" if down.find("Maintenance") is None else "maintenance"
    return Stop(kind, start, end, seconds, timed, None, None, place)


def _system(reason: Element | None) -> str | None:
    """`HarvestingHeadRepairReason` names the system "harvesting head"."""
    part = "" if reason is None else reason.tag.removesuffix(_REASON)
    return None if part in ("", "Other") else re.sub(r"(?<=.)(?=[A-Z])", " ", part).lower()


def _cause(repair: Element, reason: Element | None) -> str | None:
    """The standard's reason, and the maker's description or code."""
    parts = [] if reason is None else [_text(reason), *map(_detail, reason)]
    maker = "RepairManufacturerCode"
    parts.append(_text(repair, f"{maker}/CodeDescription") or _text(repair, f"{maker}/Code"))
    return "; ".join(part for part in parts if name_key(part) not in _SAYS_NOTHING)[:200] or None


def _detail(element: Element) -> str:
    # Version 4 writes a code as the text, and its name as an attribute.
    named = (tidy(value) for name, value in element.attrib.items() if name.endswith("Name"))
    return f"{element.tag.removesuffix('Code')}: {next(named, _text(element))}".removesuffix(": ")


def _text(parent: Element, path: str = ".") -> str:
    return tidy(parent.findtext(path) or "")


def _amount(parent: Element, path: str) -> float | None:
    if not (text := _text(parent, path)):
        return None
    with suppress(ValueError):
        if 0 <= (amount := float(text)) <= _LARGEST_AMOUNT:
            return amount
    raise ValueError(
        f"{path.rpartition('/')[2]}: should be a number from 0 to {_LARGEST_AMOUNT:,.0f}, not {text[:60]!r}"
    )


def _required(value: Value | None, name: str) -> Value:
    if value is None:
        raise ValueError(f"{name}: is missing")
    return value
