"""The step line of a sequential test, from its start to the first boundary that it meets."""

from collections.abc import Iterable
from math import log
from typing import NamedTuple

from stream.ledger.units import HOUR, NEVER, to_datetime
from stream.report.plan import PlanReport
from stream.report.verdicts import Step, TestVerdict
from stream.timeline.failure_counting import FailureEntry

# A boundary such as 4.4 × 100 h is 440.00000000000006 in floats, and 440 h must still meet it.
_TOLERANCE = 1e-12
_OVERTURNING = 20


class Exposure(NamedTuple):
    """How far the batch has come: in meter milliseconds, and in the unit of the plan's boundaries."""

    operated: int = 0
    exposure: float = 0.0

    def since(self, origin: "Exposure") -> "Exposure":
        return Exposure(max(self.operated - origin.operated, 0), max(self.exposure - origin.exposure, 0.0))


class PathPoint(NamedTuple):
    """A point of the step line."""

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
    """`steps` has one position for each failure that the test took."""

    verdict: TestVerdict = "continue"
    steps: tuple[PathPoint, ...] = ()
    decision: PathPoint | None = None
    closed_at: int = NEVER
    """For an acceptance, the time of the last meter value that it rests on."""
    ready_at: int = -NEVER
    """If `min_hours_per_machine` has put an acceptance off, until when. NEVER while that is not known."""


def accept_line(design: PlanReport, failures: int) -> float:
    """Past the plan's end, where only counts and put-off acceptances get, it is Wald's middle line."""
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
    """Whether a batch whose acceptance was put off is rejected after all.

    By Ville's inequality, a good batch is accepted and then reaches these odds with a probability of at most
    the consumer's risk over the odds. So the producer's risk grows by a twentieth at most.
    """
    ratio, expected = design.discrimination_ratio, reach.exposure / (design.mtbf_norm or 1)
    odds = _OVERTURNING * max(design.true_consumer_risk / max(design.true_producer_risk, _TOLERANCE), 1)
    return failures * log(ratio) - expected * (1 - 1 / ratio) >= log(odds)


def rejects(design: PlanReport, reach: Exposure, failures: int) -> bool:
    """To be asked only where the test has not accepted."""
    if failures >= design.max_failures:
        return True
    line = design.reject_hours[failures]
    return line is not None and reach.exposure <= line * (1 + _TOLERANCE)


def walk(design: PlanReport, failures: Iterable[PathPoint], ready_at: int = -NEVER) -> SprtPath:
    """Take failures in order, up to a rejection or to one that the acceptance came before.

    An acceptance falls between failures, and its place is left for the caller to find. One that would come
    before ``ready_at`` is put off, and the test goes on.
    """
    steps: list[PathPoint] = []
    ends = rejects
    for position in failures:
        if accepts(design, position.reach, len(steps)):
            if position.moment > ready_at:
                return SprtPath("accept", tuple(steps), ready_at=ready_at)
            ends = overturns
        steps.append(position)
        if ends(design, position.reach, len(steps)):
            return SprtPath("reject", tuple(steps), position, ready_at=ready_at)
    return SprtPath("continue", tuple(steps), ready_at=ready_at)
