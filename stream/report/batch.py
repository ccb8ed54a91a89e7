"""The models of a batch's report, with and without its long lists."""

from datetime import datetime
from typing import Literal, NamedTuple, get_args

from stream.report.analysis import AgeTables, Analysis
from stream.report.base import Notice, ReportModel
from stream.report.remedy import Remedies, Subject
from stream.report.verdicts import Drift, Mtbf, NormCurveReport, Sequential, SequentialSummary, TestVerdict

BatchStatus = Literal["failing", "watch", "no_data", "testing", "meeting"]
STATUSES: tuple[BatchStatus, ...] = get_args(BatchStatus)
"""The worst comes first."""


class _Totals(ReportModel):
    batch: str
    status: BatchStatus
    """The batch as it is now, on all its evidence."""
    next_step: str
    """What to do about it."""
    next_step_about: Subject | None = None
    """Set where the step follows from `parts`, `modifications` or `emerging`."""
    sentence: str
    """The verdict and its reason, for a person."""
    machines: int
    silent_machines: int
    operating_hours: float
    failures: int
    excluded_failures: int = 0
    """On record and not relevant, so in no verdict."""
    dated: bool = True
    """False for a table of ages. Its report then shows no dates."""
    newest_event: datetime | None
    watermark: datetime | None
    """Evidence up to this time is taken to be complete."""
    complete_until: datetime | None = None
    """The time up to which a user has declared the evidence complete."""
    warnings: tuple[Notice, ...]
    sequential: SequentialSummary
    mtbf: Mtbf
    norm_curve: NormCurveReport
    drift: Drift


class Summary(Remedies, Analysis, _Totals):
    """A report without its long lists: the verdicts topic's value, and each entry of the batch list."""

    @property
    def alarming(self) -> bool:
        """Whether a rejection stands, or the batch is confirmed worse than its norm, or has a drift alarm."""
        return self.severity >= 3

    @property
    def severity(self) -> int:
        """From 0, accepted with nothing to see, to 5, a confirmed rejection that stands."""
        return severity_of(
            self.status, self.sequential.verdict, self.sequential.confirmed, self.sequential.lifted
        )

    @property
    def overview(self) -> "Overview":
        totals = self.machines, self.operating_hours, self.failures
        return Overview(self.batch, self.status, self.severity, self.norm_curve.ratio, *totals)


class Report(AgeTables, Summary):
    """A batch's whole report."""

    sequential: Sequential


class Overview(NamedTuple):
    """The few figures by which batches are ranked and counted. They cost far less than a summary."""

    batch: str
    status: BatchStatus
    severity: int
    ratio: float | None
    """Its failures over those that the norm expects."""
    machines: int
    operating_hours: float
    failures: int


def severity_of(status: BatchStatus, verdict: TestVerdict, confirmed: bool, lifted: str | None) -> int:
    is_rejected = verdict == "reject" and not lifted
    if status == "failing":
        return 5 if is_rejected and confirmed else 4
    if status == "watch":
        return 3 if is_rejected else 2
    return 1 if verdict == "continue" else 0


def worst_first(batch: Summary | Overview) -> tuple[int, int, float, str]:
    """The sort key that every list of batches uses."""
    own = batch.overview if isinstance(batch, Summary) else batch
    return STATUSES.index(own.status), -own.severity, -(own.ratio or 0), own.batch
