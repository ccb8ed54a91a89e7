"""The parts of a report that judge the batch."""

from collections.abc import Mapping
from datetime import datetime
from typing import Literal

from stream.report.base import ReportModel
from stream.report.design import Design
from stream.report.plan import PlanReport

TestVerdict = Literal["accept", "reject", "continue"]
NormVerdict = Literal["above", "within", "below"]
HoldCode = Literal[
    "no_hours",
    "used_meters",
    "records_refused",
    "evidence_lost",
    "failures_unmetered",
    "failures_begin_late",
    "failures_end_early",
    "id_conflict",
    "meter_unit",
    "meter_stuck",
    "min_hours",
    "first_readings_due",
    "hours_due",
    "events_due",
]


class Step(ReportModel):
    """A moment of the sequential test."""

    time: datetime | None
    """Null for a table of ages, which has no dates."""
    operating_hours: float
    failures: int
    exposure: float
    """What the plan's boundaries are compared with, in the plan's `unit`."""


class Outlook(ReportModel):
    """What would end a running test."""

    hours_to_accept: float | None
    """Failure-free operating hours, of all machines together, that would accept."""
    failures_to_reject: int
    """Further failures that would reject if they came now."""
    accept_date: datetime | None
    """When those hours would be reached at the recent rate of use."""


class Reason(ReportModel):
    """One thing that holds a verdict back."""

    code: HoldCode
    until: str
    """What must happen, in words that follow "until"."""
    next_step: str
    needs_action: bool
    """False if it ends by itself as events come."""
    machines: tuple[str, ...]
    """The first hundred of those that it concerns."""
    machine_count: int


class Waiting(ReportModel):
    """Why the test's decision is provisional, or is not given although a boundary has been met."""

    reasons: tuple[Reason, ...]
    """Those that need action come first."""
    machines: tuple[str, ...]
    """The first hundred of those that any reason concerns."""
    machine_count: int
    until: datetime | None
    """The date that the batch's events must reach, so that late failures have had their time."""
    gap: bool
    """Evidence may have been lost, and an operator must close the gap."""
    sentence: str


class Covers(ReportModel):
    """The machines that ran in the test, and their ages. Its decision says nothing of others."""

    machines: int
    names: tuple[str, ...]
    """The first hundred."""
    idle_machines: int
    """Those that were in the batch by then, and had not run."""
    from_hours: float
    to_hours: float


class SequentialSummary(ReportModel):
    """The acceptance test. The first boundary met decides."""

    verdict: TestVerdict
    confirmed: bool
    waiting: Waiting | None = None
    assumed_delay_hours: float | None = None
    """How late an acceptance takes failures to be reported. Null where the evidence is complete."""
    decided_at: Step | None
    covers: Covers | None
    """Up to the decision, or so far. Null while no machine has run."""
    lifted: Literal["recovered", "closed"] | None = None
    """Why a rejection alerts no more: the batch has proved better than its norm, or it was closed."""
    test_from: datetime | None
    operating_hours: float
    """Since `test_from`, like `failures` and `exposure`."""
    failures: int
    exposure: float
    outlook: Outlook | None
    plan: PlanReport


class Sequential(SequentialSummary):
    """The acceptance test with its step line."""

    path: tuple[Step, ...]
    """Each failure up to the decision, then the acceptance or the present if the line goes on."""


class Mtbf(ReportModel):
    """Mean time between failures, in hours."""

    estimate: float | None
    lower: float | None
    """One-sided at `confidence`, for a single look; so is `upper`."""
    upper: float | None
    confidence: float
    verdict: TestVerdict | None
    """Null without `mtbf_norm`."""
    hours_to_accept: float | None
    anytime_lower: float | None
    """With `anytime_upper`, an interval that holds at all times at once, at 1 - `false_alarm_risk`."""
    anytime_upper: float | None


class NormComparison(ReportModel):
    """Failures against those that the norm expects."""

    failures: int
    expected_failures: float
    ratio: float | None
    lower: float | None
    upper: float | None
    verdict: NormVerdict | None
    """`above` is worse than the norm. Null for a system or group that the `unassigned` could put above it."""
    confirmed: bool
    unassigned: int = 0
    """Failures that name no system or group, or an unknown system, and so may be this one's."""
    names: tuple[str, ...] = ()
    """A system's other names."""
    a: float
    """The norm is a·t² + b·t failures per machine by age t."""
    b: float


class NormCurveReport(NormComparison):
    """The comparison for the whole machine, and for each system and group that has a norm."""

    verdict: NormVerdict
    valid_to: float | None
    design: Design
    by_system: dict[str, NormComparison]
    by_group: dict[str, NormComparison]


class Drift(ReportModel):
    """The CUSUM of failures against the norm, on the evidence up to the watermark."""

    alarm: bool
    since: datetime | None
    statistic: float
    threshold: float


def with_norms(
    counts: Mapping[str, int], norms: Mapping[str, NormComparison]
) -> list[tuple[str, int, NormComparison | None]]:
    """Each name's failures with the norm that it comes under, and then the norms that have no failure."""
    by_name = {each.casefold(): name for name, norm in norms.items() for each in (name, *norm.names)}
    rows = [(name, count, norms.get(by_name.get(name.casefold(), ""))) for name, count in counts.items()]
    failed = {by_name.get(name.casefold()) for name in counts}
    return rows + [(name, norm.failures, norm) for name, norm in norms.items() if name not in failed]
