"""The results of `describe`: all that can be said of a batch without a norm."""

from collections.abc import Sequence
from typing import Self

from fleetverdict import notebook
from fleetverdict.frames import TypedTable, chosen
from fleetverdict.reports import BatchResult, ResultsByBatch
from fleetverdict.tables import NORM_COLUMNS, TABLES
from stream.report import description
from stream.verdicts.listings import Listing
from stream.verdicts.snapshot import VerdictSnapshot
from stream.verdicts.without_norm import describe

_TABLES = {name: table for name, table in TABLES.items() if name != "test"}


class Description(BatchResult, description.Description):
    """One batch's description. `model_dump(mode="json")` gives what the command gives when it has no norm."""

    @classmethod
    def of(cls, snapshot: VerdictSnapshot) -> Self:
        described = cls(**dict(describe(snapshot)))
        described._listing = Listing(snapshot)
        return described

    def __eq__(self, other: object) -> bool:
        return dict(self) == dict(other) if isinstance(other, description.Description) else NotImplemented

    def _repr_html_(self) -> str:
        return notebook.description_html(self, self._listing)

    def _table(self, name: str) -> TypedTable:
        """One of the tables.

        It is that of the report against the stand-in norm, less the columns that rest on it.
        """
        own = {"sentence": self.sentence, "warnings": self.warnings}
        report = self._evidence().snapshot.report().model_copy(update=own)
        return chosen(_TABLES, name)(report, self._evidence).without(NORM_COLUMNS.get(name, ()))


class Descriptions(ResultsByBatch[Description]):
    """Each batch's description, by its name."""

    def _document(self, snapshots: Sequence[VerdictSnapshot]) -> str:
        from stream.web.acceptance_report import description_report

        return description_report(snapshots, self._files)

    def _list_html(self) -> str:
        return notebook.descriptions_html(self.values())
