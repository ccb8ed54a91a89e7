"""The model of an alert, which is a structured CloudEvent."""

from datetime import datetime
from typing import Literal

from stream.report.base import ReportModel

Rule = Literal["sequential", "norm_curve", "drift"]
Status = Literal["provisional", "firing", "resolved"]
RULES: tuple[Rule, ...] = ("sequential", "norm_curve", "drift")


class AlertData(ReportModel):
    """What happened to which batch."""

    batch: str
    rule: Rule
    status: Status
    verdict: str
    """The rule's verdict now; for drift, `alarm` or `normal`."""
    sentence: str
    failures: int
    """At the decision for a rejection, else at present; so is `operating_hours`."""
    operating_hours: float
    expected_failures: float
    mtbf: float | None
    mtbf_norm: float | None
    since: datetime | None
    """The event time of the rejection or of the drift alarm."""
    outliers: tuple[str, ...]
    """The machines, ten at most, that fail more often than their share beyond doubt."""


class Alert(ReportModel):
    """CloudEvents 1.0 in structured mode."""

    specversion: Literal["1.0"] = "1.0"
    id: str
    """The same whenever the same alert is sent again."""
    source: str = "/fleetverdict"
    type: Literal["fleetverdict.alert.v1"] = "fleetverdict.alert.v1"
    subject: str
    """The batch."""
    time: datetime
    datacontenttype: Literal["application/json"] = "application/json"
    data: AlertData
