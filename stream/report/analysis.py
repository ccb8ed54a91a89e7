"""The parts of a report that describe the batch: failures by age, indicators, outliers."""

from stream.report.base import Part


class McfPoint(Part):
    """The mean cumulative number of failures per machine at one age."""

    hours: float
    at_risk: int
    mean: float
    se: float | None
    lower: float | None
    upper: float | None


class IntervalRow(Part):
    """Failures in the ages (start, end]."""

    start: float
    end: float
    machines: float
    failures: int
    mean: float | None
    cumulative: float | None
    cumulative_sd: float | None
    lower: float | None
    upper: float | None


class FlowWindow(Part):
    """Failures per operating hour in the ages (start, end]."""

    start: float
    end: float
    rate: float | None


class Trend(Part):
    """Whether failures come faster or slower with age."""

    laplace: float | None
    p_value: float | None
    power_law_shape: float | None


class Indicators(Part):
    """Maintainability and availability."""

    mttr: float | None
    availability: float | None
    technical_utilisation: float | None
    overall_utilisation: float | None
    failures_by_system: dict[str, int]
    failures_by_group: dict[str, int]
    failures_by_cause: dict[str, int]


class Outlier(Part):
    """A machine that fails more often than its share."""

    machine: str
    failures: int
    expected_failures: float


class Analysis(Part):
    """The short descriptive fields of a report."""

    trend: Trend
    indicators: Indicators
    outliers: tuple[Outlier, ...]


class AgeTables(Part):
    """The long lists of a report."""

    mcf: tuple[McfPoint, ...]
    intervals: tuple[IntervalRow, ...]
    flow: tuple[FlowWindow, ...]
