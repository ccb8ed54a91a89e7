"""The models of a backtest, in which `fleetverdict forecast` tries the forecast on a batch's past."""

from datetime import datetime

from stream.report.base import ReportModel


class Trial(ReportModel):
    """One forecast beside what then happened."""

    expected: float
    lower: int
    upper: int
    failures: int

    @property
    def held(self) -> bool:
        """Whether the failures fell within the 90% interval."""
        return self.lower <= self.failures <= self.upper


class Window(ReportModel):
    """One cut of the history: at a date, or, where there are none, at an age of all machines."""

    date: datetime | None
    age: float | None
    at_recent_use: Trial | None
    """The forecast that the report would have given. Null without dates, or with too little history."""
    at_hours_worked: Trial | None
    """The forecast for the hours that were then worked, as if they had been planned."""


class Score(ReportModel):
    """How a number of forecasts did."""

    windows: int
    held: int
    too_low: int
    """Windows with more failures than the interval's upper end."""
    too_high: int
    expected: float
    failures: int
    mean_width: float
    """Of the intervals, in failures."""
    relative_width: float | None
    """The widths over the expected failures, both summed."""


class Backtest(ReportModel):
    """A batch's forecasts from earlier cuts of its own history. A score is null where none could be made."""

    days: float | None
    """The length of a window; without dates it is `hours` of each machine's age."""
    hours: float | None
    overlapping: bool
    """Windows that overlap share failures, so they are fewer trials than their number."""
    at_recent_use: Score | None
    at_hours_worked: Score | None
    windows: tuple[Window, ...]
