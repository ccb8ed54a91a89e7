"""The parts of a report that look ahead: the forecast of failures and spares, and the machines to inspect."""

from pydantic import Field

from stream.report.base import ReportModel


class SystemComing(ReportModel):
    """One system's coming failures."""

    expected: float
    spares: int
    """The stock that suffices with 95% certainty, at one spare for each failure."""


class Coming(ReportModel):
    """The failures to expect in the next `days`. Where there is no forecast, `reason` says why."""

    days: float
    sentence: str
    """The forecast, or the reason why there is none, for a person."""
    reason: str | None = None
    """Why `expected` and the other figures are null, as a sentence."""
    machines: int | None = None
    """Those that will work. Retired and parked machines add nothing."""
    idle_machines: int | None = None
    """Those that are not retired and are taken not to work: their meters stand still or are long overdue."""
    operating_hours: float | None = None
    """What they will work together, at each one's recent use."""
    expected: float | None = None
    lower: int | None = None
    """With `upper`, a 90% prediction interval for the number of failures. Both ends belong to it."""
    upper: int | None = None
    expected_cost: float | None = None
    """Null unless some failures gave a cost; so are the repair and labour hours."""
    expected_repair_hours: float | None = None
    expected_labour_hours: float | None = None
    by_system: dict[str, SystemComing] = Field(default_factory=dict)
    """The commonest system first. Empty unless some failures name their system."""


class MachineRate(ReportModel):
    """One machine's own failure rate, drawn toward the batch's as far as chance could explain it."""

    machine: str
    failures: int
    expected_failures: float
    """Its share of the batch's failures, by its hours and ages."""
    relative_rate: float
    """Its rate over that of the batch's mean machine at the same ages."""
    lower: float
    """With `upper`, an approximate 90% interval for `relative_rate`."""
    upper: float
