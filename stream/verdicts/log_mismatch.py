"""Checks that the operating hours and the failure log cover the same machines and the same time.

The two mostly come from two systems. Hours whose failures are not on record flatter a batch.
"""

from collections import Counter
from collections.abc import Iterator
from math import expm1, log

import numpy as np

from stream.config.batch import BatchKeys
from stream.ledger.time_units import DAY, HOUR, NEVER, from_hours, to_datetime
from stream.report.base import Notice
from stream.report.wording import counted, figure, with_hint
from stream.timeline.snapshot import TimelineSnapshot

_FEWEST_FAILURES = 10
_SHORTEST_LOG = 7 * DAY
_LEAST_SHARE = 0.1
_CHANCE = 1e-5
_ROUGHNESS = 3
"""The factor by which hours that are spread evenly over each machine's observation may be too low."""


def unmetered_failures(timeline: TimelineSnapshot) -> int:
    """How many failures are not counted because their machines have no meter value at all."""
    outside = Counter(each.machine for each in timeline.incidents if each.kind == "outside")
    return sum(count for name, count in outside.items() if not timeline.machine(name).is_metered)


def blank_stretches(
    timeline: TimelineSnapshot, keys: BatchKeys, count: int, whole: int, at_most: int
) -> tuple[int, int]:
    """The hours before the first failure and after the last. Each is 0 unless chance cannot explain it.

    Args:
        count: the number of failures.
        whole: the batch's operating time, in milliseconds like the result.
        at_most: an upper bound on the stretch that is of interest.
    """
    if count < _FEWEST_FAILURES or not timeline.dated:
        return 0, 0
    least = whole * max(_LEAST_SHARE, -expm1(log(_CHANCE) / count))
    if at_most < least:
        return 0, 0
    first, last = timeline.failures[0], timeline.failures[-1]
    if last.time - first.time < _SHORTEST_LOG or any(
        timeline.machine(each.machine).period_of(each) for each in (first, last)
    ):
        return 0, 0
    due = timeline.watermark.present - from_hours(keys.report_delay)
    return _worked(timeline, -NEVER, first.time, least), _worked(timeline, last.time, due, least)


def mismatch_warnings(timeline: TimelineSnapshot, keys: BatchKeys) -> Iterator[Notice]:
    """A warning for each of the `blank_stretches`."""
    count, whole = len(timeline.failures), int((timeline.columns.end_age - timeline.columns.start_age).sum())
    early, late = blank_stretches(timeline, keys, count, whole, whole)

    def lacking(worked: int) -> str:
        rest = whole - early - late
        others = f", where the other hours have {counted(count, 'failure')} in {figure(rest / HOUR)} h"
        return f"{figure(worked / HOUR)} h{others}"

    if early:
        yield Notice(
            code="failures_begin_late",
            message=with_hint(
                f"No failure is on record before {to_datetime(timeline.failures[0].time):%Y-%m-%d}, "
                f"in {lacking(early)}. "
                "If the failure log begins later than the meters, the batch looks better than it is: add the "
                "earlier failures, or leave out the earlier readings and count from each machine's first.",
                'observed_from = "first_reading"',
            ),
        )
    if late:
        yield Notice(
            code="failures_end_early",
            message=f"No failure is on record after {to_datetime(timeline.failures[-1].time):%Y-%m-%d}, "
            f"in {lacking(late)}. "
            "If the failure log ends there or its feed has stopped, the batch looks better than it is: "
            "add the later failures.",
        )


def _worked(timeline: TimelineSnapshot, start: int, end: int, least: float) -> int:
    """The operating time of all machines between two times, or 0 if it is under ``least``.

    Reading every machine's old knots takes long, so a rough figure comes first.
    """
    spans = timeline.columns
    begins, ends = spans.start_time.astype(float), spans.end_time.astype(float)
    inside = (np.minimum(ends, end) - np.maximum(begins, start)).clip(min=0) / (ends - begins).clip(min=1)
    if _ROUGHNESS * inside @ (spans.end_age - spans.start_age) < least:
        return 0
    rows, starts = timeline.rows[inside != 0], np.maximum(spans.start_time[inside != 0], start)
    worked = int((timeline.table.ages_at(rows, end) - timeline.table.ages_at(rows, starts)).sum())
    return worked if worked >= max(least, 1) else 0
