"""How a table was read, in words."""

from stream.report.wording import counted
from stream.sources.reading import TableAccount, some_of
from stream.sources.tables.cells import is_blank, word_key
from stream.sources.tables.codes import NO_FAILURE
from stream.sources.tables.remarks import FULL_SHEETS
from stream.sources.tables.rows import NOT_READ, OTHER_METER
from stream.sources.tables.scan import Scan
from stream.sources.tables.table import Table
from stream.sources.tables.titles import Unit

_ORDER_WORDS = {"dmy": "day first", "mdy": "month first", "ymd": "year first"}
_NOUNS = {NO_FAILURE: "row", **{kind: kind for kind in ("reading", "failure", "demand", "downtime")}}
_HOURS_WORDS = {
    "intervals": "the hours are intervals, summed from each machine's first row",
    "resetting": "the hours start again from 0 at each change, and are summed",
}


def account_of(table: Table, scan: Scan | None = None) -> TableAccount:
    return TableAccount(
        table.label,
        tuple(column.title for column in table.layout.columns),
        {field: column.title for field, column in table.fields.items()},
        {field: str(unit) for field, unit in table.reader.units.items()},
        table.dated,
        dict(scan.kinds) if scan else {},
        table.questions.scope or "*",
    )


def describe_columns(table: Table) -> str:
    units = table.reader.units
    parts = [
        f"{field} = {column.title!r}" + (f" in {units[field]}" if units.get(field, Unit()) != Unit() else "")
        for field, column in sorted(table.fields.items(), key=lambda pair: pair[1].index)
    ]
    parts += [f"{field} also {each.title!r}" for field, more in table.layout.spare.items() for each in more]
    unused = some_of((repr(column.title) for column in table.layout.unused), 12)
    return f"{table.label}{table.part.form}: {', '.join(parts)}" + (f"; not used: {unused}" if unused else "")


def describe_rows(scan: Scan, *, by_period: bool) -> list[str]:
    """A note, and any warnings."""
    table, kinds = scan.table, scan.kinds
    tally = [
        counted(count, _NOUNS.get(kind, f"{kind.replace('_', ' ')} row")) for kind, count in kinds.items()
    ]
    tally = [
        each + " with no failure" * (kind == NO_FAILURE) for each, kind in zip(tally, kinds, strict=True)
    ]
    parts = [", ".join(tally) or "no rows"]
    if table.is_register:
        parts = [f"a register of {counted(kinds['machine'], 'machine')}"]
    elif not table.dated:
        parts.append("no dates, so the hours are ages")
    if order := table.reader.dates.order_used:
        parts.append(f"dates are {_ORDER_WORDS[order]}")
    if table.hours_are != "meter":
        parts.append(_HOURS_WORDS[table.hours_are])
    if by_period:
        parts.append("each count belongs to its whole period")
    if table.meaning.is_guess and kinds["failure"]:
        parts.append("no column says what the rows are, so each is taken for a failure")
    parts += _codes(scan)
    parts += [f"{count:,} left out as {reason}" for reason, count in scan.unused.items()]
    if table.conditions:
        parts.append(f"{scan.filtered_out:,} left out by --where")
    if scan.passed_over:
        parts.append(f"totals, comments or headings passed over in row {some_of(map(str, scan.passed_over))}")
    warnings = [*table.meaning.warnings, *scan.signs.warnings()]
    if scan.flawed:
        places = "; ".join(str(each).removeprefix(f"{table.label}, ") for each in scan.flawed[:3])
        warnings.append(
            f"{counted(len(scan.flawed), 'detail')} of failures cannot be taken as written "
            f"({places}{'; and more' * (len(scan.flawed) > 3)}). Those failures count all the same."
        )
    if table.grid.sheet and table.dated and table.reader.dates.may_be_swapped():
        warnings.append(
            "some dates are text, and no date cell has a day past the 12th. "
            "The spreadsheet may have swapped day and month in those cells."
        )
    if scan.unused[OTHER_METER] and not kinds.keys() & {"reading", NO_FAILURE}:
        warnings.append("none of its meters counts hours. Miles and kilometres are not read.")
    if scan.hourless and table.hours_are == "intervals":
        warnings.append(
            f"{scan.hourless:,} of its rows have no hours, so the sums are too low and the MTBF may be too."
        )
    if table.reader.kinds.by_count and kinds.total() and all(map(is_blank, table.cells("count"))):
        warnings.append(f"the column {table.fields['count'].title!r} is empty, so no failure is counted.")
    if scan.unused[NOT_READ] > kinds.total():
        warnings.append("most of its rows have no meter value. Is another column the hour meter?")
    if (rows := kinds.total() + scan.unused.total() + scan.filtered_out) in FULL_SHEETS:
        warnings.append(
            f"its {rows:,} rows are as many as fit in a sheet, so the rest may have been cut off."
        )
    summary = f"{'' if kinds.total() else 'Warning: '}{table.label}: {'; '.join(parts)}"
    return [summary, *(f"Warning: {table.label}: {warning}" for warning in warnings)]


def _codes(scan: Scan) -> list[str]:
    """What each code was taken for, but for those that say it themselves."""
    by_kind: dict[str, list[str]] = {}
    for text, kind in scan.screen.codes.items():
        if word_key(text) != word_key(kind):
            by_kind.setdefault(kind, []).append(repr(text[:40]))
    plurals = {"failure": "failures", "reading": "readings", NO_FAILURE: "no failure"}
    return [f"taken for {plurals.get(kind, kind)}: {some_of(texts, 12)}" for kind, texts in by_kind.items()]
