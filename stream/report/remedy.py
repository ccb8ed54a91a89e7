"""The parts of a report that lead to a remedy: part lives, modifications and emerging failure modes."""

from datetime import datetime
from typing import Literal

from stream.report.base import ReportModel

PartVerdict = Literal["met", "missed", "undecided"]
ModificationVerdict = Literal["worked", "not_shown"]
Subject = Literal["part", "modification", "emerging"]


class ReplacementAge(ReportModel):
    """The cheapest age at which to renew a part, for one cost ratio."""

    cost_ratio: float
    hours: float | None
    """Null if no age saves as much as 1%."""
    saving: float | None
    """The estimated share of the cost per hour that it saves, against running to failure."""


class DuePart(ReportModel):
    """A part in service that is past its replacement age, or within a tenth of it."""

    machine: str
    position: str | None
    age_hours: float
    at_least: bool
    """It was fitted before the record began, and so is at least this old."""
    overdue: bool


class PartLife(ReportModel):
    """One part's Weibull life. Where there is none, `reason` says why. All limits are two-sided at 95%."""

    part: str
    sentence: str
    failures: int
    """Those on record, less `left_out_failures`."""
    left_out_failures: int = 0
    """They end a life of unknown length. `notes` says why."""
    suspensions: int = 0
    """The lives that go on, or ended without a failure."""
    positions: tuple[str, ...] = ()
    reason: str | None = None
    shape: float | None = None
    shape_lower: float | None = None
    shape_upper: float | None = None
    scale: float | None = None
    b10: float | None = None
    b10_lower: float | None = None
    """A limit is null where the evidence sets none."""
    b10_upper: float | None = None
    specified_b10: float | None = None
    z: float | None = None
    """The signed root of the likelihood ratio against `specified_b10`. It is met at 3 and missed at −3."""
    verdict: PartVerdict | None = None
    """Null if no B10 is specified, or if the lives cannot be told."""
    wears_out: bool = False
    """Wear-out is shown, which alone makes a planned replacement worth while."""
    cost_ratio: float | None = None
    replace_at_hours: float | None = None
    """Null unless the part wears out and `cost_ratio` is given."""
    saving: float | None = None
    replacement_ages: tuple[ReplacementAge, ...] = ()
    """For several cost ratios, if the part wears out."""
    due: tuple[DuePart, ...] = ()
    """The oldest first. A batch's report has the first 25."""
    due_count: int = 0
    overdue_count: int = 0
    notes: tuple[str, ...] = ()
    """What was left out or assumed, and why."""


class LifePoint(ReportModel):
    """The share of parts that have failed by an age, as observed."""

    hours: float
    failed: float


class LifeQuantile(ReportModel):
    """The fitted age by which a share of parts fail, with its limits."""

    failed: float
    hours: float
    lower: float | None
    upper: float | None


class CostCurve(ReportModel):
    """The cost per hour at each replacement age, over that of running to failure."""

    cost_ratio: float
    hours: tuple[float, ...]
    relative_cost: tuple[float, ...]


class PartDetail(PartLife):
    """A part's life with every part that is due, and the points of its probability plot and cost curves."""

    points: tuple[LifePoint, ...] = ()
    quantiles: tuple[LifeQuantile, ...] = ()
    cost_curves: tuple[CostCurve, ...] = ()


class ModificationEffect(ReportModel):
    """Compares the modified machines with those not yet modified, at each failure."""

    name: str
    sentence: str
    systems: tuple[str, ...] = ()
    """Only the failures of these systems or parts are compared. If there is none, all are."""
    verdict: ModificationVerdict | None = None
    reason: str | None = None
    """Why `verdict` is null."""
    ratio: float | None = None
    """The failure rate with the modification over that without."""
    lower: float | None = None
    upper: float | None = None
    """The interval may be looked at every day. `upper` is null where the evidence sets no limit."""
    evidence: float | None = None
    """The least of the likelihood ratios in its favour. It has worked at 20."""
    on_trial: bool = False
    """Running the machines as they are may yet show that it works."""
    compared_failures: int = 0
    """Those that came while both modified and unmodified machines were working."""
    since: datetime | None = None
    """When the first machine was modified."""
    until: datetime | None = None
    """When the last one so far was."""
    modified_count: int = 0
    to_modify: tuple[str, ...] = ()
    """The first hundred machines in service that lack it."""
    to_modify_count: int = 0
    notes: tuple[str, ...] = ()


class EmergingMode(ReportModel):
    """A part or a fault code whose share of the batch's failures has jumped."""

    mode: str
    sentence: str
    since: datetime
    failures: int
    """Since then, without those that recur on one machine within 30 days."""
    machines: tuple[str, ...]
    """The first hundred that have had it since."""
    machine_count: int
    share_before: float
    """Of the failures that name a part or a code."""
    share_since: float


class Remedies(ReportModel):
    """What the batch's parts, modifications and failure modes show."""

    parts: tuple[PartLife, ...] = ()
    """The fifty that are specified or fail most. The one with the most failures comes first."""
    part_count: int = 0
    modifications: tuple[ModificationEffect, ...] = ()
    """The twenty newest. The newest comes first."""
    modification_count: int = 0
    emerging: tuple[EmergingMode, ...] = ()
    """The twenty newest. The newest comes first."""
