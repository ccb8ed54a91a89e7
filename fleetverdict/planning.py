"""The function `fleetverdict.plan`, which designs a sequential test (SPRT), and its result."""

from datetime import date
from typing import TYPE_CHECKING, Any, Literal, Unpack
from zoneinfo import ZoneInfo

from fleetverdict import notebook
from fleetverdict.frames import TypedTable, chosen
from fleetverdict.keywords import Configuration, PlanKeys, Texts, checked, configuration, errors_in_python
from stream.config.batch import ObservedFrom
from stream.errors import InputError
from stream.report.plan import MachineHours, OperatingPoint, PlanStudy
from stream.report.wording import some_of
from stream.verdicts.plans import study_plan

if TYPE_CHECKING:
    import pandas
    import polars

PlanTableName = Literal["boundaries", "operating_characteristic", "hours_per_machine"]
_MOST_MACHINES = 200_000


class ContractKeys(PlanKeys, total=False):
    """The batch keys that shape the test, and those that only its clause states."""

    observed_from: ObservedFrom | None
    timezone: str | ZoneInfo
    min_hours_per_machine: float | None
    test_from: date | str | None
    report_delay_hours: float | None
    silence_hours: float | None
    code_quiet_hours: float
    same_failure_hours: float
    exclude_causes: Texts


class Plan(PlanStudy):
    """A sequential test. `model_dump(mode="json")` gives what `fleetverdict plan --json` does."""

    def to_pandas(self, table: PlanTableName = "boundaries") -> "pandas.DataFrame":
        """One of the tables as a pandas frame."""
        return self._table(table).to_pandas()

    def to_polars(self, table: PlanTableName = "boundaries") -> "polars.DataFrame":
        """One of the tables as a Polars frame."""
        return self._table(table).to_polars()

    def to_dicts(self, table: PlanTableName = "boundaries") -> list[dict[str, Any]]:
        """One of the tables, with a dict for each row."""
        return self._table(table).rows

    def _repr_html_(self) -> str:
        return notebook.plan_html(self)

    def _table(self, name: str) -> TypedTable:
        columns = {"failures": int, "reject_hours": float | None, "accept_hours": float}
        limits = zip(range(self.max_failures), self.reject_hours, self.accept_hours, strict=True)
        tables = {
            "boundaries": TypedTable(columns, [dict(zip(columns, row, strict=True)) for row in limits]),
            "operating_characteristic": TypedTable.of(OperatingPoint, self.operating_characteristic),
            "hours_per_machine": TypedTable.of(MachineHours, self.hours_per_machine),
        }
        return chosen(tables, name)


def plan(
    mtbf_norm: float | None = None,
    *,
    machines: int = 4,
    config: Configuration = None,
    batch: str | None = None,
    **keys: Unpack[ContractKeys],
) -> Plan:
    """Design a sequential test: its boundaries, true risks, duration and acceptance `clause`.

    >>> test = plan(mtbf_norm=70)
    >>> round(test.accept_hours[0], 1), test.max_failures, round(test.true_consumer_risk, 2)
    (248.7, 12, 0.22)

    Args:
        mtbf_norm: the MTBF that should be rejected, in hours.
        machines: give the hours per machine for 1 to so many.
        config: start from a plan in this TOML configuration, or in its content as a dict.
        batch: the batch in ``config``, if it has several.
        keys: the other batch keys that shape the test or its clause.

    Raises:
        InputError: if a keyword is wrong, or no plan fits within a cap.
    """
    given = checked({**keys, "mtbf_norm": mtbf_norm}, [*ContractKeys.__annotations__, "mtbf_norm"], "plan")
    if machines not in range(1, _MOST_MACHINES + 1):
        raise InputError(f"machines should be a whole number from 1 to {_MOST_MACHINES:,}")
    if config is None and given["mtbf_norm"] is None and given.get("norm_curve") is None:
        raise InputError("give mtbf_norm, norm_curve or config")
    with errors_in_python():
        settings = configuration(config).overridden(**given)
        names = list(settings.batches)
        if batch is None and len(names) > 1:
            raise InputError(f"config has several batches; choose one with batch: {some_of(names)}")
        if batch is not None and batch not in names:
            raise InputError(f"config has no batch {batch!r}; it has {some_of(names) or 'none'}")
        try:
            keys_in_force = settings.plan_to_design(batch or next(iter(names), ""))
        except InputError as error:
            raise InputError(str(error).removeprefix("[defaults] " * (config is None))) from None
        return Plan(**dict(study_plan(keys_in_force, int(machines))))
