"""The model of an alert, which is a structured CloudEvent."""

from datetime import datetime
from typing import Literal, get_args

from stream.report.base import ReportModel
from stream.report.remedy import EmergingMode

Rule = Literal["sequential", "norm_curve", "drift", "emerging"]
Status = Literal["provisional", "firing", "resolved"]
RULES: tuple[Rule, ...] = get_args(Rule)


class AlertData(ReportModel):
    """What happened to which batch."""

    batch: str
    rule: Rule
    status: Status
    verdict: str
    """The rule's verdict now; for `drift` and `emerging`, `alarm` or `normal`."""
    sentence: str
    failures: int
    """At the decision for a rejection, else at present; so is `operating_hours`."""
    operating_hours: float
    expected_failures: float
    mtbf: float | None
    mtbf_norm: float | None
    since: datetime | None
    """The event time of the rejection, of the drift alarm, or of the jump in a mode's share."""
    outliers: tuple[str, ...]
    """The machines, ten at most, that fail more often than their share beyond doubt."""
    emerging: tuple[EmergingMode, ...] = ()
    """For that rule, the modes that this alert announces."""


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
