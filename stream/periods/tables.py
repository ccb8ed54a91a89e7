"""Lays a period's report out as flat tables, for the spreadsheet and for data frames."""

import io
from collections.abc import Iterable, Mapping
from typing import Any, NamedTuple

from pydantic import BaseModel

from stream.metrics.refresh_cache import giving_way
from stream.report.base import Notice
from stream.report.period import PeriodFigures, PeriodMonth, PeriodReport, PeriodRow, PeriodShare, RateChange

XLSX = "application/vnd.openxmlformats-officedocument.spreadsheetml.sheet"
_NESTED: dict[str, type[BaseModel]] = {
    "change": RateChange,
    "previous": PeriodFigures,
    "last_twelve_months": PeriodFigures,
}
_WIDEST = 60


class FlatTable(NamedTuple):
    """Each column's type, and the rows."""

    columns: Mapping[str, Any]
    rows: list[list[Any]]


def flat_tables(report: PeriodReport) -> dict[str, FlatTable]:
    return {
        "rows": _flat(PeriodRow, report.rows),
        "total": _flat(PeriodRow, [report.total]),
        "months": _flat(PeriodMonth, report.months),
        "systems": _flat(PeriodShare, report.systems, without="batch"),
        "machines": _flat(PeriodShare, report.machines),
        "notes": _flat(Notice, report.notes),
    }


def as_workbook(report: PeriodReport) -> bytes:
    """The report as an xlsx file, in which no text is a formula."""
    from openpyxl import Workbook
    from openpyxl.cell import WriteOnlyCell
    from openpyxl.styles import Alignment, Font
    from openpyxl.utils import get_column_letter

    book, bold, wrapped = (
        Workbook(write_only=True),
        Font(bold=True),
        Alignment(wrap_text=True, vertical="top"),
    )

    def cell(sheet: Any, value: object, column: str = "", **style: object) -> Any:
        if isinstance(value, str):
            made = WriteOnlyCell(sheet, "".join(each if each.isprintable() else " " for each in value))
            made.data_type = "s"
        elif isinstance(value, float):
            made = WriteOnlyCell(sheet, value)
            is_share = column.endswith(("share", "availability"))
            made.number_format = "0.0%" if is_share else "0.000" if column.endswith("value") else "#,##0.00"
        else:
            return value
        for name, each in style.items():
            setattr(made, name, each)
        return made

    tables = flat_tables(report)
    by = ("total", "Total") if report.by == "fleet" else ("rows", "Rows")
    for name, title in dict.fromkeys([by, ("total", "Total"), *((n, n.title()) for n in list(tables)[2:-1])]):
        (columns, rows), sheet = tables[name], book.create_sheet(title)
        first = {"rows": report.by, "systems": "system", "machines": "machine"}.get(name, next(iter(columns)))
        sheet.freeze_panes = "B2"
        sheet.column_dimensions["A"].width = min(max([14, *(len(row[0]) + 2 for row in rows)]), _WIDEST)
        for number in range(2, len(columns) + 1):
            sheet.column_dimensions[get_column_letter(number)].width = 15
        titles = [first, *(each.replace("_", " ").replace("mtbf", "MTBF") for each in list(columns)[1:])]
        sheet.append(
            [cell(sheet, each[:1].upper() + each[1:], font=bold, alignment=wrapped) for each in titles]
        )
        for row in giving_way(rows):
            sheet.append([cell(sheet, value, column) for column, value in zip(columns, row, strict=True)])
    sheet = book.create_sheet("Notes")
    sheet.column_dimensions["A"].width = 2 * _WIDEST
    spans = {
        "Period": report.period,
        "Previous": report.previous,
        "Last twelve months": report.last_twelve_months,
    }
    for text in (
        *(f"{title}: {days.first_day} to {days.last_day}" for title, days in spans.items()),
        f"Batches: {', '.join(report.batches)}"[:30_000],
        *report.sentences,
        *(note.message for note in report.notes),
    ):
        sheet.append([cell(sheet, text, alignment=wrapped)])
    book.save(content := io.BytesIO())
    return content.getvalue()


def _flat(model: type[BaseModel], parts: Iterable[BaseModel], without: str = "") -> FlatTable:
    """The name comes first, and a nested model's fields have its name before theirs."""
    own = sorted(model.model_fields, key=lambda name: name not in ("group", "month"))
    paths: list[tuple[str, str]] = [("", name) for name in own if name not in (*_NESTED, without)]
    paths += [(name, inner) for name in _NESTED if name in own for inner in _NESTED[name].model_fields]
    return FlatTable(
        {
            f"{outer}_{name}".lstrip("_"): _NESTED.get(outer, model).model_fields[name].annotation
            for outer, name in paths
        },
        [[getattr(getattr(part, outer, part), name) for outer, name in paths] for part in giving_way(parts)],
    )
