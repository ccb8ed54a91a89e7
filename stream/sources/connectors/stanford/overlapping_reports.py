"""Removes the stops and work periods that several reports of one machine repeat."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from datetime import timedelta
from typing import NamedTuple

from stream.sources.connectors.stanford.mom_file import MachineReport, Stop, WorkPeriod

# A change of operator or site cuts one stop into records that follow each other within seconds.
_SAME_STOP = timedelta(seconds=30)


class _Reported(NamedTuple):
    stop: Stop
    report: int
    """A higher number is a newer file."""


def distinct_stops(reports: Sequence[MachineReport]) -> list[Stop]:
    """Each stop once, in order of time. The reports are given oldest first."""
    # An operator may give a stop another reason later, so of those with one start the newest file's stand.
    newest = {stop.start: number for number, each in enumerate(reports) for stop in each.stops if stop.timed}
    alike: dict[object, list[_Reported]] = defaultdict(list)
    for number, report in enumerate(reports):
        for stop in report.stops:
            alike[stop.kind, stop.system, stop.cause, stop.timed].append(_Reported(stop, number))
    stops: list[Stop] = []
    for similar in alike.values():
        if similar[0].stop.timed:
            standing = {each.stop.start for each in similar if each.report == newest[each.stop.start]}
            runs = _runs([each for each in similar if each.stop.start in standing], _SAME_STOP)
            stops += map(_joined, runs)
        else:
            stops += [stop for run in _runs(similar, timedelta(0)) for stop in _fullest(run)]
    return sorted(stops, key=lambda stop: (stop.start, stop.kind, stop.cause or "", stop.system or ""))


def distinct_work(reports: Sequence[MachineReport]) -> list[WorkPeriod]:
    """Stretches that do not overlap, in order. One that is cut keeps its share of the engine's time."""
    spans = sorted(
        (span for report in reports for span in report.work),
        key=lambda span: (span.start, span.start - span.end, -span.engine_seconds),
    )
    kept: list[WorkPeriod] = []
    for span in spans:
        if not kept or span.start >= kept[-1].end:
            kept += [span] if span.end > span.start else []
        elif span.end > kept[-1].end:
            share = (span.end - kept[-1].end) / (span.end - span.start)
            kept.append(WorkPeriod(kept[-1].end, span.end, span.engine_seconds * share))
    return kept


def _runs(reported: list[_Reported], reach: timedelta) -> Iterator[list[_Reported]]:
    """Groups in which each stop begins less than ``reach`` after an earlier one's end."""
    if not reported:
        return
    first, *others = sorted(reported, key=lambda each: each.stop.start)
    run, end = [first], first.stop.end
    for each in others:
        if each.stop.start >= end + reach and each.stop.start > run[-1].stop.start:
            yield run
            run = []
        run.append(each)
        end = max(end, each.stop.end)
    yield run


def _joined(run: list[_Reported]) -> Stop:
    first, end = run[0].stop, max(each.stop.end for each in run)
    return first._replace(end=end, seconds=(end - first.start).total_seconds())


def _fullest(run: list[_Reported]) -> list[Stop]:
    """The stops of the report that has the most.

    Stops with no time of their own cannot be matched one by one, so one report speaks for them all.
    """
    by_report: dict[int, list[Stop]] = defaultdict(list)
    for stop, number in run:
        by_report[number].append(stop)
    return by_report[max(by_report, key=lambda number: (len(by_report[number]), number))]
