"""Defines the named tables of a report, which `to_pandas` and its like return."""

from collections.abc import Callable, Iterable
from functools import reduce
from typing import Any, Literal

from pydantic import BaseModel

from fleetverdict.frames import TypedTable
from stream.report.analysis import FlowWindow, IntervalRow, McfPoint, Outlier, Phase
from stream.report.base import Notice
from stream.report.batch import Report
from stream.report.forecast import MachineRate
from stream.report.listings import FailureRow, MachineRow
from stream.report.remedy import DuePart, EmergingMode, ModificationEffect, PartLife, ReplacementAge
from stream.report.verdicts import NormComparison, Step, with_norms
from stream.verdicts.listings import Listing

TableName = Literal[
    "summary",
    "machines",
    "failures",
    "test",
    "systems",
    "mcf",
    "intervals",
    "flow",
    "phases",
    "outliers",
    "inspect_first",
    "parts",
    "replacement_ages",
    "due",
    "modifications",
    "emerging",
    "warnings",
]

# Each column's field in the report, and its type.
_SUMMARY = {
    "status": ("status", str),
    "next_step": ("next_step", str),
    "verdict": ("sequential.verdict", str),
    "confirmed": ("sequential.confirmed", bool),
    "alarming": ("alarming", bool),
    "machines": ("machines", int),
    "operating_hours": ("operating_hours", float),
    "failures": ("failures", int),
    "excluded_failures": ("excluded_failures", int),
    "mtbf": ("mtbf.estimate", float),
    "mtbf_lower": ("mtbf.lower", float),
    "mtbf_upper": ("mtbf.upper", float),
    "norm_ratio": ("norm_curve.ratio", float),
    "norm_verdict": ("norm_curve.verdict", str),
    "design_verdict": ("norm_curve.design.verdict", str),
    "drift_alarm": ("drift.alarm", bool),
    "coming_failures": ("coming.expected", float),
    "sentence": ("sentence", str),
}
_SYSTEMS = {
    "system": str,
    "failures": int,
    "norm_ratio": float | None,
    "norm_verdict": str | None,
    "coming_failures": float | None,
    "spares": int | None,
}
NORM_COLUMNS = {
    "summary": [
        name
        for name, (path, _) in _SUMMARY.items()
        if path.startswith(("status", "next_step", "sequential", "alarming", "norm", "drift"))
    ],
    "machines": ["expected_failures", "ratio", "holds_verdict"],
    "failures": ["why", "test_number", "deciding"],
    "systems": ["norm_ratio", "norm_verdict"],
}
"""Each table's columns that mean nothing without a norm."""


def _summary(report: Report) -> TypedTable:
    row = {name: reduce(getattr, path.split("."), report) for name, (path, _) in _SUMMARY.items()}
    return TypedTable({name: kind for name, (_, kind) in _SUMMARY.items()}, [row])


def _systems(report: Report) -> TypedTable:
    def values(name: str, failures: int, norm: NormComparison | None) -> Iterable[Any]:
        forecast = report.coming.by_system.get(name)
        yield from (name, failures)
        yield from (norm.ratio, norm.verdict) if norm else (None, None)
        yield from (forecast.expected, forecast.spares) if forecast else (None, None)

    rows = with_norms(report.indicators.failures_by_system, report.norm_curve.by_system)
    return TypedTable(_SYSTEMS, [dict(zip(_SYSTEMS, values(*row), strict=True)) for row in rows])


def of_parts(model: type[BaseModel], field: str, parts: Iterable[PartLife]) -> TypedTable:
    """The rows that these parts have in one of their lists, with the column `part` first."""
    tables = {each.part: TypedTable.of(model, getattr(each, field)) for each in parts}
    rows = [{"part": name, **row} for name, table in tables.items() for row in table.rows]
    return TypedTable({"part": str, **TypedTable.of(model, ()).columns}, rows)


def _due(report: Report, listing: Callable[[], Listing]) -> TypedTable:
    """A report lists only the oldest, so the rest come from the evidence."""
    whole = (
        each if len(each.due) == each.due_count else listing().snapshot.parts.detail(each.part) or each
        for each in report.parts
    )
    return of_parts(DuePart, "due", whole)


TABLES: dict[str, Callable[[Report, Callable[[], Listing]], TypedTable]] = {
    "summary": lambda report, _: _summary(report),
    "machines": lambda _, listing: TypedTable.of(MachineRow, listing().machines),
    "failures": lambda _, listing: TypedTable.of(FailureRow, listing().failures),
    "test": lambda report, _: TypedTable.of(Step, report.sequential.path),
    "systems": lambda report, _: _systems(report),
    "mcf": lambda report, _: TypedTable.of(McfPoint, report.mcf),
    "intervals": lambda report, _: TypedTable.of(IntervalRow, report.intervals),
    "flow": lambda report, _: TypedTable.of(FlowWindow, report.flow),
    "phases": lambda report, _: TypedTable.of(Phase, report.phases),
    "outliers": lambda report, _: TypedTable.of(Outlier, report.outliers),
    "inspect_first": lambda report, _: TypedTable.of(MachineRate, report.inspect_first),
    "parts": lambda report, _: TypedTable.of(PartLife, report.parts).without(("replacement_ages", "due")),
    "replacement_ages": lambda report, _: of_parts(ReplacementAge, "replacement_ages", report.parts),
    "due": _due,
    "modifications": lambda report, _: TypedTable.of(ModificationEffect, report.modifications),
    "emerging": lambda report, _: TypedTable.of(EmergingMode, report.emerging),
    "warnings": lambda report, _: TypedTable.of(Notice, report.warnings),
}
