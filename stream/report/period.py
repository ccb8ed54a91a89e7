"""The models of a period's report."""

from datetime import date
from typing import Literal

from stream.report.base import Notice, ReportModel

Ranking = Literal["cost", "downtime", "failures"]


class PeriodFigures(ReportModel):
    """What some machines did between two days."""

    operating_hours: float
    failures: int
    cost: float | None
    """Of the failures that give one. Null if there are failures and none does."""
    downtime_hours: float | None
    """Clock hours under repair. Null if there are failures, no repair time is given and none is open."""
    mtbf: float | None
    mtbf_lower: float | None
    """Each limit is one-sided, at the report's `confidence`."""
    mtbf_upper: float | None
    calendar_hours: float
    """Clock hours in service, summed over the machines."""
    availability: float | None
    """The share of `calendar_hours` not under repair. An upper bound if failures lack a repair time."""
    mean_repair_hours: float | None
    """Of the period's failures that give a repair time, however long after it they ended."""
    cost_per_hour: float | None
    stopped_hours: float
    """Clock hours of maintenance and organisational stops, which are no part of `downtime_hours`."""
    open_repairs: int
    """The repairs that ran in the period and have not ended yet."""
    failures_without_cost: int
    failures_without_repair_time: int


class RateChange(ReportModel):
    """The failure rate against that of the period before."""

    verdict: Literal["worse", "better", "chance"] | None
    """Null if the two cannot be compared."""
    ratio: float | None = None
    p_value: float | None = None
    """Allowing for bursts of failures, and for the number of rows."""


class PeriodRow(PeriodFigures):
    """The figures of the fleet, or of one batch, machine, system or value of an attribute."""

    group: str
    previous: PeriodFigures
    last_twelve_months: PeriodFigures
    change: RateChange


class PeriodMonth(PeriodFigures):
    """The figures of one calendar month."""

    month: str


class PeriodShare(ReportModel):
    """One system's or machine's part of the period's failures, cost and downtime."""

    group: str
    batch: str | None = None
    """A machine's batch."""
    failures: int
    cost: float | None
    downtime_hours: float | None
    failure_share: float | None
    cost_share: float | None
    downtime_share: float | None


class PeriodDays(ReportModel):
    """A period, with both days included."""

    first_day: date
    last_day: date
    name: str


class PeriodReport(ReportModel):
    """A period beside the one before and the last twelve months."""

    period: PeriodDays
    previous: PeriodDays
    last_twelve_months: PeriodDays
    batches: tuple[str, ...]
    """Those that it covers."""
    by: str
    sort: Ranking
    confidence: float
    provisional: bool
    """Hours or failures of the period may still come."""
    sentences: tuple[str, ...]
    notes: tuple[Notice, ...]
    total: PeriodRow
    rows: tuple[PeriodRow, ...]
    months: tuple[PeriodMonth, ...]
    """The twelve calendar months up to the period's last day."""
    systems: tuple[PeriodShare, ...]
    """All that failed or were under repair, in the order of `sort`."""
    machines: tuple[PeriodShare, ...]
    """The first ten in that order."""
    attributes: tuple[str, ...]
    """The names that `by` can take, beside batch, machine and system."""
