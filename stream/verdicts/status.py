"""Decides a batch's overall status and recommended next step from all of its current evidence."""

from collections.abc import Callable, Sequence
from enum import StrEnum
from typing import NamedTuple

from stream.report.batch import BatchStatus
from stream.report.verdicts import TestVerdict
from stream.report.wording import with_hint
from stream.verdicts.holds import Hold, in_order
from stream.verdicts.sentences import looks_worse


class NextStep(StrEnum):
    """The steps that no hold gives. None names a machine, so that each can be a metric's label."""

    SEND_HOURS = "Send hour-meter readings, since nothing can be judged without operating hours."
    CHECK_REJECTION = "Check the failures that rejected the batch, and then take them to its maker."
    BLAME_DESIGN = "Take the report to the maker, since the design itself is worse than its norm."
    INSPECT_BOTH = "Inspect the machines and the systems that fail most."
    """It gives way to `BLAME_DESIGN` or to `INSPECT_SYSTEMS` once the report is made."""
    INSPECT_SYSTEMS = "Look into the systems and causes that fail most, since no machine stands out."
    FIND_CHANGE = "Find what changed when the failures began to come faster."
    TEST_AGAIN = with_hint("Begin a new test in the batch's plan once its fix is in.", "test_from")
    INSPECT_OUTLIERS = "Inspect the machines that fail more often than their hours and age explain."
    INSPECT_PARTS = "Look into the systems and groups that fail more often than their own norms."
    INSPECT_REMEDIES = "Look into the parts and the failure modes."
    """It gives way to a step that names them once the report is made."""
    KEEP_AN_EYE = "Keep an eye on the batch, which fails more often than its norm so far."
    KEEP_RUNNING = "Keep the machines running until the test decides."
    NOTHING = "Nothing needs to be done but to keep sending readings and failures."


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
    has_bad_part_or_mode: Callable[[], bool]
    """A part misses its specified B10, or a failure mode is emerging."""


def status_of(signs: Signs) -> tuple[BatchStatus, str]:
    """The first rule that applies decides."""
    hold = next(iter(in_order(signs.holds)), None)
    is_rejected = signs.verdict == "reject" and not (signs.lifted or signs.is_better)
    if not signs.operated:
        return "no_data", NextStep.SEND_HOURS
    if is_rejected and signs.confirmed:
        return "failing", NextStep.CHECK_REJECTION
    if signs.is_confirmed_above:
        return "failing", NextStep.INSPECT_BOTH
    if signs.drift_alarm:
        return "failing", NextStep.FIND_CHANGE
    if hold and (hold.needs_action or is_rejected):
        return "watch", hold.next_step
    if signs.lifted == "closed":
        return "watch", NextStep.TEST_AGAIN
    if signs.has_outliers():
        return "watch", NextStep.INSPECT_OUTLIERS
    if signs.has_worse_parts():
        return "watch", NextStep.INSPECT_PARTS
    if signs.has_bad_part_or_mode():
        return "watch", NextStep.INSPECT_REMEDIES
    if signs.is_above or (signs.verdict == "accept" and looks_worse(signs.failures, signs.expected_failures)):
        return "watch", NextStep.KEEP_AN_EYE
    if hold:
        return "testing", hold.next_step
    if signs.verdict == "continue":
        return "testing", NextStep.KEEP_RUNNING
    return "meeting", NextStep.NOTHING
