"""The model of what is reported of a plain table of lives."""

from stream.report.remedy import PartDetail


class FittedLife(PartDetail):
    """One part of a table of lives. All its ages are in the table's unit, even where a name says hours."""

    unit: str | None = None
    """Null if neither the table nor the user has named it."""
    log_likelihood: float | None = None
