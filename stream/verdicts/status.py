"""A batch's one status, and what to do next, from all of its evidence now."""

from collections.abc import Sequence

from stream.report.batch import BatchStatus
from stream.report.verdicts import Drift, NormCurveReport, SequentialSummary
from stream.verdicts.holds import Hold, in_order
from stream.verdicts.sentences import looks_worse, worse_parts


def status_of(
    test: SequentialSummary,
    norm: NormCurveReport,
    drift: Drift,
    operated: int,
    holds: Sequence[Hold],
    is_better: bool,
    has_outliers: bool,
) -> tuple[BatchStatus, str]:
    """The first rule that applies decides. A step names no machine, so that it can be a metric's label.

    Args:
        holds: the test's own, and the doubts about the whole batch.
        is_better: a rejected batch would have recovered, but for any such doubts.
    """
    hold = next(iter(in_order(holds)), None)
    is_rejected = test.verdict == "reject" and not (test.lifted or is_better)
    if not operated:
        return "no_data", "Send hour-meter readings, since nothing can be judged without operating hours."
    if is_rejected and test.confirmed:
        return "failing", "Check the failures that rejected the batch, and then take them to its maker."
    if norm.verdict == "above" and norm.confirmed:
        if norm.design.verdict == "above":
            return "failing", "Take the report to the maker, since the design itself is worse than its norm."
        return "failing", "Inspect the machines and the systems that fail most."
    if drift.alarm:
        return "failing", "Find what changed when the failures began to come faster."
    if hold and (hold.needs_action or is_rejected):
        return "watch", hold.next_step
    if test.lifted == "closed":
        return "watch", "Set test_from to test the batch again once its fix is in."
    if has_outliers:
        return "watch", "Inspect the machines that fail more often than their share."
    if worse_parts(norm):
        return "watch", "Look into the systems and groups that fail more often than their own norms."
    if norm.verdict == "above" or (test.verdict == "accept" and looks_worse(norm)):
        return "watch", "Keep an eye on the batch, which fails more often than its norm so far."
    if hold:
        return "testing", hold.next_step
    if test.verdict == "continue":
        return "testing", "Keep the machines running until the test decides."
    return "meeting", "Nothing needs to be done but to keep sending readings and failures."
