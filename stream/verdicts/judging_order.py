"""Tells which batches may raise an alert, so that a busy service judges those first.

Each bound treats every unjudged event as a failure, and credits no new hours. It decides only the order of
the batches, and never a verdict.
"""

from collections.abc import Sequence
from math import log

from stream.ledger.records import Record
from stream.ledger.time_units import NEVER
from stream.stats.anytime import log_evidence
from stream.verdicts.alerts import AlertMemory
from stream.verdicts.assessment import Assessment
from stream.verdicts.norm_comparison import Settled
from stream.verdicts.snapshot import VerdictSnapshot
from stream.verdicts.sprt_path import Exposure, rejects


def may_alert(
    assessment: Assessment, snapshot: VerdictSnapshot | None, alerts: AlertMemory, unjudged: Sequence[Record]
) -> bool:
    """Whether the SPRT, the norm comparison or the drift CUSUM may fire. All three have equal priority."""
    plan, settled = assessment.plan, snapshot.settled if snapshot else Settled()
    failures = len(unjudged) + (snapshot.failures if snapshot else 0)
    expected = settled.moments.expected(assessment.norm.curve)
    is_above = failures > expected and log_evidence(failures, expected) > -log(plan.false_alarm_risk)
    drift = (snapshot.drift.statistic if snapshot else 0) + (failures - settled.failures) * log(plan.ratio)
    return (
        _may_be_rejected(assessment, snapshot, unjudged)
        or (is_above and alerts.rules["norm_curve"].standing != "firing")
        or (drift >= assessment.drift.threshold and alerts.rules["drift"].standing != "firing")
    )


def _may_be_rejected(
    assessment: Assessment, snapshot: VerdictSnapshot | None, unjudged: Sequence[Record]
) -> bool:
    """Whether the batch has an unconfirmed rejection, or new failures that may cause a rejection."""
    first = min((each.time for each in unjudged), default=NEVER)
    if snapshot and (decision := snapshot.test.decision):
        return (snapshot.test.verdict == "reject" or first <= decision.time) and not snapshot.test.confirmed
    known, steps = (snapshot.failures, snapshot.test.sprt_path.steps) if snapshot else (0, ())
    least = next((step.reach for step in reversed(steps) if step.time <= first), Exposure())
    return bool(unjudged) and rejects(assessment.design, least, known + len(unjudged))
