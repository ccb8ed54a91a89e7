"""The results of `evaluate`: the models of the JSON report, which also draw themselves and give frames."""

import os
from abc import abstractmethod
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any, Self, TypeVar

from pydantic import PrivateAttr

from fleetverdict import notebook
from fleetverdict.frames import TypedTable, chosen
from fleetverdict.keywords import errors_in_python
from fleetverdict.tables import TABLES, TableName
from stream.report import batch
from stream.report.base import Notice, ReportModel
from stream.report.remedy import PartDetail
from stream.report.wording import some_of
from stream.verdicts.life_report import check_specification
from stream.verdicts.listings import Listing
from stream.verdicts.snapshot import VerdictSnapshot

if TYPE_CHECKING:
    import pandas
    import polars


class Tabular:
    """The base of results whose tables can be had as data frames or dicts."""

    def to_pandas(self, table: TableName = "summary") -> "pandas.DataFrame":
        """One of the tables as a pandas frame."""
        return self._table(table).to_pandas()

    def to_polars(self, table: TableName = "summary") -> "polars.DataFrame":
        """One of the tables as a Polars frame."""
        return self._table(table).to_polars()

    def to_dicts(self, table: TableName = "summary") -> list[dict[str, Any]]:
        """One of the tables, with a dict for each row."""
        return self._table(table).rows

    @abstractmethod
    def _table(self, name: str) -> TypedTable: ...


class BatchResult(Tabular, ReportModel):
    """The base of one batch's result, with the evidence that its tables and charts are made from."""

    if TYPE_CHECKING:
        batch: str
        sentence: str
        warnings: tuple[Notice, ...]

    _listing: Listing | None = PrivateAttr(default=None)

    def __repr__(self) -> str:
        return f"<{type(self).__name__} of {self.batch!r}: {self}>"

    def __str__(self) -> str:
        return " ".join([self.sentence, *(f"Warning: {each.message}" for each in self.warnings)])

    @abstractmethod
    def _repr_html_(self) -> str: ...

    def _repr_pretty_(self, printer: Any, _cycle: bool) -> None:
        printer.text(repr(self))

    def part(self, name: str, cost_ratio: float | None = None) -> PartDetail:
        """One part's life with its plot points, cost curves and every part that is due.

        Args:
            cost_ratio: another than that of the plan.
        """
        with errors_in_python():
            check_specification(None, cost_ratio)
        snapshot = self._evidence().snapshot
        if (detail := snapshot.parts.detail(name, cost_ratio)) is None:
            names = some_of([repr(each.part) for each in snapshot.remedies.parts])
            raise KeyError(f"there is no part {name!r}; there are {names or 'none'}")
        return detail

    def _evidence(self) -> Listing:
        if self._listing is None:
            raise ValueError("a report that was read from JSON does not list its machines and failures")
        return self._listing


Member = TypeVar("Member", bound=BatchResult)


class Report(BatchResult, batch.Report):
    """One batch's report. `model_dump(mode="json")` gives what the command and the service give."""

    @classmethod
    def of(cls, snapshot: VerdictSnapshot) -> Self:
        report = cls(**dict(snapshot.report()))
        report._listing = Listing(snapshot)
        return report

    def __eq__(self, other: object) -> bool:
        return dict(self) == dict(other) if isinstance(other, batch.Report) else NotImplemented

    def _repr_html_(self) -> str:
        return notebook.report_html(self, self._listing)

    def _table(self, name: str) -> TypedTable:
        return chosen(TABLES, name)(self, self._evidence)


class ResultsByBatch(Tabular, dict[str, Member]):
    """A dict of results by batch name. Events that name no batch are in `default`.

    Its tables are those of all batches together, with the column `batch` first.
    """

    notes: tuple[str, ...]
    """How the source was read, as the command says on standard error."""

    def __init__(
        self, members: Iterable[Member] = (), notes: Iterable[str] = (), files: Sequence[Path] = ()
    ) -> None:
        super().__init__({member.batch: member for member in members})
        self.notes, self._files = tuple(notes), files

    def __missing__(self, name: str) -> Member:
        raise KeyError(f"there is no batch {name!r}; there are {', '.join(map(repr, self)) or 'none'}")

    def to_html(self, path: str | os.PathLike[str] | None = None) -> str:
        """The printable report. With ``path``, it is also written there."""
        page = self._document([member._evidence().snapshot for member in self.values()])
        if path is not None:
            Path(path).expanduser().write_text(page, encoding="utf-8")
        return page

    def _repr_html_(self) -> str:
        drawn = next(iter(self.values()))._repr_html_() if len(self) == 1 else self._list_html()
        return drawn + notebook.notes_html(self.notes)

    def _table(self, name: str) -> TypedTable:
        chosen(TABLES, name)
        tables = {each: member._table(name) for each, member in self.items()}
        columns = next((table.columns for table in tables.values()), {})
        rows = [{"batch": each, **row} for each, table in tables.items() for row in table.rows]
        return TypedTable({"batch": str, **columns}, rows)

    @abstractmethod
    def _document(self, snapshots: Sequence[VerdictSnapshot]) -> str: ...

    @abstractmethod
    def _list_html(self) -> str: ...


class Reports(ResultsByBatch[Report]):
    """Each batch's report, by its name. `to_html` gives the acceptance report."""

    def _document(self, snapshots: Sequence[VerdictSnapshot]) -> str:
        from stream.web.acceptance_report import acceptance_report

        return acceptance_report(snapshots, self._files)

    def _list_html(self) -> str:
        return notebook.list_html(self.values())
