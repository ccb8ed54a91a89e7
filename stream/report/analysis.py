"""The parts of a report that describe the batch: failures by age, indicators, outliers.

Bands over age and the forecast are two-sided at the plan's `confidence`. The limits of indicators are
each one-sided at it, as those of the MTBF are.
"""

from typing import Literal

from stream.report.base import ReportModel
from stream.report.forecast import Coming, MachineRate


class McfPoint(ReportModel):
    """The mean cumulative number of failures per machine at one age."""

    hours: float
    at_risk: int
    mean: float
    se: float | None
    lower: float | None
    upper: float | None


class IntervalRow(ReportModel):
    """Failures in the ages (start, end]."""

    start: float
    end: float
    machines: float
    """Hours observed in the interval over its width."""
    failures: int
    mean: float | None
    cumulative: float | None
    cumulative_sd: float | None
    lower: float | None
    upper: float | None


class FlowWindow(ReportModel):
    """Failures per operating hour in the ages (start, end]."""

    start: float
    end: float
    rate: float | None


class Phase(ReportModel):
    """A stretch of age whose failures per operating hour differ from its neighbour's beyond chance."""

    name: Literal["run_in", "normal", "wear_out"]
    start: float
    end: float
    rate: float


class Estimate(ReportModel):
    """A value with its confidence limits."""

    estimate: float | None = None
    lower: float | None = None
    upper: float | None = None


class Trend(ReportModel):
    """Whether failures come faster or slower with age."""

    laplace: float | None
    p_value: float | None
    power_law_shape: float | None


class Indicators(ReportModel):
    """Maintainability, availability and failure-free work. Durations are in hours."""

    mttr: float | None
    timed_repairs: int
    """Failures that gave `repair_hours`. The others are taken to have lasted `mttr`."""
    open_repairs: int
    """Those that have no repair time yet, and whose machine has stood since. `mttr` leaves them out."""
    open_repair_hours: float
    """Their clock hours so far, which count as downtime."""
    repair_within_hours: float
    repaired_within: float | None
    """The share of timed repairs that took at most `repair_within_hours`."""
    mean_labour_hours: float | None
    labour_per_operating_hour: float | None
    mean_cost: float | None
    availability: float | None
    technical_utilisation: float | None
    overall_utilisation: float | None
    mission_hours: float
    failure_free_probability: Estimate
    """Of working `mission_hours` with no failure."""
    gamma_percent: float
    gamma_percent_hours: Estimate
    """The hours that `gamma_percent` of machines work with no failure."""
    time_to_first_failure: Estimate
    life_limit: str
    """Why a value of the three above may be null although there are failures."""
    gap_variation: float | None
    """The coefficient of variation of the times between failures: 1 under the exponential law."""
    failures_by_system: dict[str, int]
    failures_by_group: dict[str, int]
    failures_by_cause: dict[str, int]


class Forecast(ReportModel):
    """What the batch's own curve gives by the control age."""

    control_hours: float
    confidence: float
    """Two-sided."""
    failures: Estimate
    """The mean per machine, from 0 h to `control_hours`."""
    mtbf: Estimate
    """`control_hours` over `failures`."""
    norm_failures: float | None
    """What the norm allows by then; null past its `valid_to`."""


class LifeSpan(ReportModel):
    """Life to the limit state, by Kaplan and Meier."""

    mean: float | None = None
    """Null while the oldest machine has not worn out."""
    restricted_mean: float | None = None
    """The mean up to the oldest age seen, which the mean cannot be under."""
    gamma_percent_life: float | None = None
    """The life that the indicators' `gamma_percent` of machines reach."""


class Life(ReportModel):
    """Life from `retired` events. Withdrawn and running machines are censored."""

    worn_out: int
    operating_hours: LifeSpan
    calendar_hours: LifeSpan


class SpreadRow(ReportModel):
    """How a total per machine varies between machines."""

    median: float | None = None
    mean: float | None = None
    sd: float | None = None
    se: float | None = None
    variation: float | None = None
    """`sd` over `mean`."""
    precision: float | None = None
    """`se` over `mean`."""


class Spread(ReportModel):
    """Differences between machines."""

    failures: SpreadRow
    labour_hours: SpreadRow
    repair_hours: SpreadRow
    rate_variation: float | None
    """The coefficient of variation of the machines' true rates, with hours, age and chance taken out."""
    p_value: float | None
    """Of the test that all machines have one rate."""


class OneShot(ReportModel):
    """Reliability on demand, from `demand` events."""

    demands: int
    failures: int
    reliability: Estimate
    after_fixes: float | None
    """Expected once the failures marked `design_fixed` no longer happen."""


class Outlier(ReportModel):
    """A machine that fails more often than its share."""

    machine: str
    failures: int
    expected_failures: float
    alarm: bool
    """The excess holds however often one looks, so it may raise an alert. Being listed holds for one look."""


class Analysis(ReportModel):
    """The short descriptive fields of a report."""

    trend: Trend
    indicators: Indicators
    forecast: Forecast
    life: Life
    spread: Spread
    one_shot: OneShot
    outliers: tuple[Outlier, ...]
    """The clearest first, and at most 100."""
    outlier_count: int
    inspect_first: tuple[MachineRate, ...]
    """The outliers in service whose `lower` is over 1. The worst first, and at most 10."""
    coming: Coming


class SystemTotals(ReportModel):
    """What one system's counted failures add up to."""

    system: str | None
    """Null for the failures that name none."""
    failures: int
    cost: float | None
    """The sum of the costs that are given. Null if none is."""
    costed_failures: int
    downtime_hours: float | None
    """The repair times that are given, and the open repairs so far. Null if there is neither."""
    timed_failures: int


class AgeTables(ReportModel):
    """The long lists of a report."""

    band_confidence: float
    """Two-sided, at each age alone, for `lower` and `upper` in `mcf` and `intervals`."""
    mcf: tuple[McfPoint, ...]
    intervals: tuple[IntervalRow, ...]
    flow: tuple[FlowWindow, ...]
    flow_by_group: dict[str, tuple[FlowWindow, ...]]
    phases: tuple[Phase, ...]
    """Empty unless the data show a run-in or a wear-out."""
    system_totals: tuple[SystemTotals, ...] = ()
    """By cost, then by downtime, then by failures, the greatest first."""
