"""Judges whether a batch's design, rather than just its machines, is worse than the norm."""

import math

from stream.config.batch import BatchPlan
from stream.report.design import Design
from stream.report.wording import counted, figure
from stream.stats.design import design_test, machines_needed
from stream.timeline.life_data import LifeData
from stream.verdicts.subsystems import closed_history


def judge_design(evidence: LifeData, plan: BatchPlan) -> Design:
    """Compare each machine's failures with the norm's, over the ages for which the norm holds."""
    norm = plan.norm
    history = closed_history(evidence).until(norm.valid_to or math.inf)
    expected = history.hours * (norm.a * (history.start_hours + history.end_hours) + norm.b)
    test = design_test(history.counts, expected.clip(min=0), plan.false_alarm_risk)
    reason = None
    if test.verdict is None:
        in_range = " within the norm's range" if norm.valid_to else ""
        reason = (
            f"There are too few machines to judge the design: {test.machines:,} with hours{in_range}, "
            f"where it takes {machines_needed(plan.false_alarm_risk)}."
        )
    return Design(reason=reason, **vars(test))


def design_sentence(design: Design) -> str:
    """What may be said of the design. It stands alone, or follows a sentence on these machines."""
    if design.reason:
        return design.reason
    machines = counted(design.machines, "machine")
    if design.verdict == "above":
        times = f"{figure(design.ratio)} times the norm's"
        return f"The design is worse than the norm: {machines} put its failures at about {times}."
    if (design.ratio or 0) > 1:
        return (
            f"The design is not shown to be worse than the norm: {machines} could be this far off by chance."
        )
    return f"The design is not shown to be worse than the norm by these {machines}."
