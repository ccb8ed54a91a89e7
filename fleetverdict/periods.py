"""The function `fleetverdict.report`, which reports a period, and its result."""

import os
from datetime import date
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import TYPE_CHECKING, Any, Literal, Unpack, get_args

from fleetverdict.evaluation import read_settings, warned_of
from fleetverdict.frames import TypedTable, chosen
from fleetverdict.keywords import Configuration, EvaluateKeys, errors_in_python, in_python
from fleetverdict.sources import Source, readable
from stream.errors import InputError
from stream.periods.days import Days
from stream.periods.report import report_period
from stream.periods.sums import BatchEvidence
from stream.periods.tables import as_workbook, flat_tables
from stream.report import period
from stream.sources.importer import Importer
from stream.sources.life_data import load_timelines

if TYPE_CHECKING:
    import pandas
    import polars

PeriodTable = Literal["rows", "total", "months", "systems", "machines", "notes"]


class FleetPeriod(period.PeriodReport):
    """A period's report. `model_dump(mode="json")` gives what `fleetverdict report --json` prints."""

    def to_pandas(self, table: PeriodTable = "rows") -> "pandas.DataFrame":
        """One of the tables as a pandas frame."""
        return self._table(table).to_pandas()

    def to_polars(self, table: PeriodTable = "rows") -> "polars.DataFrame":
        """One of the tables as a Polars frame."""
        return self._table(table).to_polars()

    def to_dicts(self, table: PeriodTable = "rows") -> list[dict[str, Any]]:
        """One of the tables, with a dict for each row."""
        return self._table(table).rows

    def to_excel(self, path: str | os.PathLike[str]) -> None:
        """Write the spreadsheet."""
        Path(path).write_bytes(as_workbook(self))

    def to_html(self, path: str | os.PathLike[str] | None = None) -> str:
        """The printable report, which is also written to ``path`` if that is given."""
        from stream.web.period_documents import period_document

        text = period_document(self)
        if path is not None:
            Path(path).write_text(text, encoding="utf-8")
        return text

    def __str__(self) -> str:
        return " ".join([f"{self.period.name}.", *self.sentences, *(each.message for each in self.notes)])

    def __repr__(self) -> str:
        return f"<FleetPeriod: {self}>"

    def _table(self, name: str) -> TypedTable:
        columns, rows = chosen(flat_tables(self), name)
        return TypedTable(columns, [dict(zip(columns, row, strict=True)) for row in rows])


def report(
    source: Source,
    first_day: str | date | None = None,
    last_day: str | date | None = None,
    *,
    by: str = "fleet",
    sort: period.Ranking | None = None,
    config: Configuration = None,
    skip_invalid: bool = False,
    **keys: Unpack[EvaluateKeys],
) -> FleetPeriod:
    """Report a period beside the one before and the last twelve months. It reads as `evaluate` does.

    Args:
        first_day: a date, or a month such as "2026-03". Without both days, the last whole month.
        last_day: it is included.
        by: "batch", "machine", "system", or an attribute such as "site".
        sort: what to rank by: "cost", "downtime" or "failures".
    """
    with errors_in_python(), TemporaryDirectory(prefix="fleetverdict-") as folder:
        days, (options, settings) = Days.between(first_day, last_day), read_settings(config, keys, "report")
        if sort not in (None, *get_args(period.Ranking)):
            raise InputError(f"sort should be one of {', '.join(get_args(period.Ranking))}, not {sort!r}")
        inputs = Importer(readable(source, Path(folder)), skip_invalid, options, settings)
        batches = [BatchEvidence(*each) for each in load_timelines(inputs, settings)] if inputs.paths else []
        made = report_period(batches, days, by, sort)
    warned_of([in_python(note) for note in inputs.notes])
    return FleetPeriod(**dict(made))
