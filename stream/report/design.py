"""The model of the verdict on a batch's design, as against the machines that happen to be in it."""

from typing import Literal

from stream.report.base import ReportModel

DesignVerdict = Literal["above", "within"]


class Design(ReportModel):
    """Whether the mean failure rate of all machines that could be built this way is above the norm."""

    verdict: DesignVerdict | None
    """Null where there are too few machines. `within` means that the design is not shown to be above."""
    reason: str | None
    """Why the verdict is null, as a sentence."""
    machines: int
    """Those that have worked within the norm's range."""
    ratio: float | None
    """The design's estimated rate over the norm's. No machine outweighs the others by its hours alone."""
    evidence: float
    """The natural logarithm of the evidence that the design is above the norm. It may be negative."""
    threshold: float
    """The `evidence` at which the verdict is `above`. It follows from `false_alarm_risk`."""
