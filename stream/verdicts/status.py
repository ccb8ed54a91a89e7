"""Decides a batch's overall status and recommended next step from all of its current evidence."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

from stream.report.batch import BatchStatus
from stream.report.verdicts import TestVerdict
from stream.verdicts.holds import Hold, in_order
from stream.verdicts.sentences import looks_worse

DESIGN_STEP = "Take the report to the maker, since the design itself is worse than its norm."
MACHINES_STEP = "Inspect the machines and the systems that fail most."
"""It gives way to `DESIGN_STEP` where the design is shown to be above its norm."""


class Signs(NamedTuple):
    """Holds the inputs of a status. The slow ones are callables, called only if they can decide it."""

    operated: int
    verdict: TestVerdict
    confirmed: bool
    lifted: str | None
    is_better: bool
    """A rejected batch would have recovered, but for any missing evidence."""
    holds: Sequence[Hold]
    """The test's own, and those for evidence that is missing from the whole batch."""
    drift_alarm: bool
    is_above: bool
    is_confirmed_above: bool
    expected_failures: float
    failures: int
    has_outliers: Callable[[], bool]
    has_worse_parts: Callable[[], bool]


def status_of(signs: Signs) -> tuple[BatchStatus, str]:
    """The first rule that applies decides. A step names no machine, so that it can be a metric's label."""
    hold = next(iter(in_order(signs.holds)), None)
    is_rejected = signs.verdict == "reject" and not (signs.lifted or signs.is_better)
    if not signs.operated:
        return "no_data", "Send hour-meter readings, since nothing can be judged without operating hours."
    if is_rejected and signs.confirmed:
        return "failing", "Check the failures that rejected the batch, and then take them to its maker."
    if signs.is_confirmed_above:
        return "failing", MACHINES_STEP
    if signs.drift_alarm:
        return "failing", "Find what changed when the failures began to come faster."
    if hold and (hold.needs_action or is_rejected):
        return "watch", hold.next_step
    if signs.lifted == "closed":
        return "watch", "Set test_from to test the batch again once its fix is in."
    if signs.has_outliers():
        return "watch", "Inspect the machines that fail more often than their share."
    if signs.has_worse_parts():
        return "watch", "Look into the systems and groups that fail more often than their own norms."
    if signs.is_above or (signs.verdict == "accept" and looks_worse(signs.failures, signs.expected_failures)):
        return "watch", "Keep an eye on the batch, which fails more often than its norm so far."
    if hold:
        return "testing", hold.next_step
    if signs.verdict == "continue":
        return "testing", "Keep the machines running until the test decides."
    return "meeting", "Nothing needs to be done but to keep sending readings and failures."
