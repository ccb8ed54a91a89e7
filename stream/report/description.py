"""The model of what is reported of a batch that has no norm."""

from datetime import datetime

from stream.report.analysis import AgeTables, Analysis
from stream.report.base import Notice
from stream.report.remedy import Remedies
from stream.report.verdicts import Mtbf


class Description(AgeTables, Remedies, Analysis):
    """The fields of a report that need no norm. Those of the verdicts are null."""

    batch: str
    sentence: str
    machines: int
    operating_hours: float
    failures: int
    excluded_failures: int
    dated: bool
    newest_event: datetime | None
    warnings: tuple[Notice, ...]
    mtbf: Mtbf
    sequential: None = None
    norm_curve: None = None
    drift: None = None
