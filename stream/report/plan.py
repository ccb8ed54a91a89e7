"""The models of a sequential test plan as users see it."""

from typing import Literal

from stream.report.base import ReportModel


class PlanReport(ReportModel):
    """Boundaries, true risks and durations. Every `*_hours` field is in `unit`."""

    kind: Literal["wald", "exact", "table"]
    unit: Literal["hours", "expected_failures"]
    """`expected_failures` when the batch has a norm curve and no `mtbf_norm`."""
    mtbf_norm: float | None
    mtbf_accept: float | None
    discrimination_ratio: float
    producer_risk: float
    consumer_risk: float
    true_producer_risk: float
    true_consumer_risk: float
    accept_hours: tuple[float, ...]
    """By failure count from 0: accept on reaching this. A count past the end rejects."""
    reject_hours: tuple[float | None, ...]
    """By failure count from 0: reject if that failure comes at or before this."""
    max_failures: int
    max_hours: float
    expected_hours_good: float
    expected_hours_bad: float


class OperatingPoint(ReportModel):
    """What a plan does to batches of one true MTBF."""

    mtbf: float | None
    """Null without `mtbf_norm`."""
    multiple_of_norm: float
    accept_probability: float
    expected_hours: float


class MachineHours(ReportModel):
    """How long each machine runs when so many share the test."""

    machines: int
    shortest_hours: float
    """To acceptance with no failure."""
    expected_hours_good: float
    expected_hours_bad: float
    max_hours: float


class PlanStudy(PlanReport):
    """All that `fleetverdict plan` says of a plan."""

    operating_characteristic: tuple[OperatingPoint, ...]
    hours_per_machine: tuple[MachineHours, ...]
    clause: str
    """The acceptance clause, as text to paste into a contract."""
