"""Traces the path of an SPRT from its start to the first boundary that it meets."""

from collections.abc import Iterable
from math import log
from typing import NamedTuple

from stream.ledger.time_units import HOUR, NEVER, to_datetime
from stream.report.plan import PlanReport
from stream.report.verdicts import Step, TestVerdict
from stream.timeline.failure_counting import FailureEntry

# A boundary such as 4.4 × 100 h is 440.00000000000006 in floats, and 440 h must still meet it.
_TOLERANCE = 1e-12
OVERTURNING = 20


class Exposure(NamedTuple):
    """Measures accumulated operating time, in milliseconds and in the unit of the plan's boundaries."""

    operated: int = 0
    exposure: float = 0.0

    def since(self, origin: "Exposure") -> "Exposure":
        return Exposure(max(self.operated - origin.operated, 0), max(self.exposure - origin.exposure, 0.0))


class PathPoint(NamedTuple):
    """A point of the SPRT path."""

    time: int
    """The date that people are shown."""
    reach: Exposure
    failures: int
    moment: int = -NEVER
    """The time at which the machines' hours were added up."""
    failure: FailureEntry | None = None

    def step(self, dated: bool) -> Step:
        return Step(
            time=to_datetime(self.time) if dated else None,
            operating_hours=self.reach.operated / HOUR,
            failures=self.failures,
            exposure=self.reach.exposure,
        )


class SprtPath(NamedTuple):
    """Holds an SPRT's path and verdict. `steps` has one point for each failure that the test counted."""

    verdict: TestVerdict = "continue"
    steps: tuple[PathPoint, ...] = ()
    decision: PathPoint | None = None
    closed_at: int = NEVER
    """For an acceptance, the time of the last meter value that it rests on."""
    ready_at: int = -NEVER
    """If `min_hours_per_machine` has deferred an acceptance, until when. NEVER while that is unknown."""


def accept_line(design: PlanReport, failures: int) -> float:
    """The accept boundary. Past the plan's end (period counts, deferred acceptances) it has Wald's slope."""
    if failures < design.max_failures:
        return design.accept_hours[failures]
    ratio = design.discrimination_ratio
    per_failure = (design.mtbf_norm or 1) * ratio * log(ratio) / (ratio - 1)
    return design.max_hours + (failures - design.max_failures) * per_failure


def excess(design: PlanReport, reach: Exposure, failures: int) -> float:
    """How far the batch is past the accept line."""
    return reach.exposure - accept_line(design, failures) * (1 - _TOLERANCE)


def accepts(design: PlanReport, reach: Exposure, failures: int) -> bool:
    return excess(design, reach, failures) >= 0


def overturns(design: PlanReport, reach: Exposure, failures: int) -> bool:
    """Whether a batch whose acceptance was deferred is rejected after all.

    By Ville's inequality, a good batch is accepted and then reaches these odds with a probability of at most
    the consumer's risk over the odds. So the producer's risk grows by a twentieth at most.
    """
    ratio, expected = design.discrimination_ratio, reach.exposure / (design.mtbf_norm or 1)
    odds = OVERTURNING * max(design.true_consumer_risk / max(design.true_producer_risk, _TOLERANCE), 1)
    return failures * log(ratio) - expected * (1 - 1 / ratio) >= log(odds)


def rejects(design: PlanReport, reach: Exposure, failures: int) -> bool:
    """Whether the path has met the reject boundary. Valid only where the test has not accepted."""
    if failures >= design.max_failures:
        return True
    line = design.reject_hours[failures]
    return line is not None and reach.exposure <= line * (1 + _TOLERANCE)


def trace_path(design: PlanReport, failures: Iterable[PathPoint], ready_at: int = -NEVER) -> SprtPath:
    """Add failures in order, until the path meets the reject boundary or has passed the accept boundary.

    An acceptance falls between failures, and its place is left for the caller to find. One that would come
    before ``ready_at`` is deferred, and the test goes on.
    """
    steps: list[PathPoint] = []
    ends = rejects
    for point in failures:
        if accepts(design, point.reach, len(steps)):
            if point.moment > ready_at:
                return SprtPath("accept", tuple(steps), ready_at=ready_at)
            ends = overturns
        steps.append(point)
        if ends(design, point.reach, len(steps)):
            return SprtPath("reject", tuple(steps), point, ready_at=ready_at)
    return SprtPath("continue", tuple(steps), ready_at=ready_at)
