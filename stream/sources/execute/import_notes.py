"""Writes the notes that tell the user how a table was read."""

from collections.abc import Iterator

from stream.option_names import spelled
from stream.report.wording import counted
from stream.sources.execute.scan import TableScan
from stream.sources.formats.cells import word_key
from stream.sources.formats.non_data_rows import FULL_SHEETS
from stream.sources.parsed_row import NOT_DONE, NOT_READ
from stream.sources.reader_types import some_of
from stream.sources.recipe import NO_FAILURE, PENDING

_ORDER_WORDS = {"dmy": "day first", "mdy": "month first", "ymd": "year first"}
_NOUNS = ("reading", "failure", "demand", "downtime", "replacement", "modification")
_PLURALS = {
    "failure": "failures",
    "reading": "readings",
    NO_FAILURE: "no failure",
    "replacement": "replacements",
    "modification": "modifications",
    "renewal": "planned work that renews its part",
    PENDING: NOT_DONE,
}
_HOURS_WORDS = {
    "intervals": "the hours are intervals, summed from each machine's first row",
    **dict.fromkeys(
        ("resetting", "since_failure", "since_replacement"),
        "the hours start again from 0 at each change, and are summed",
    ),
}


def describe_columns(scan: TableScan) -> str:
    table, recipe, parts = scan.table, scan.recipe, []
    taken = ((scan.places[name], field, name) for field, names in scan.columns.items() for name in names)
    for at, field, name in sorted(taken):
        unit = recipe.units.get(name) or (recipe.unit if field == "hours" else None) or "hours"
        parts.append(f"{field} = {table.titles[at] or name!r}" + ("" if unit == "hours" else f" in {unit}"))
    described = [table.names.index(name) for name in scan.attribute_columns]
    if described:
        parts.append(f"attributes = {some_of((repr(table.titles[at]) for at in described), 12)}")
    used = {*scan.places.values(), *described}
    unused = [repr(title) for at, title in enumerate(table.titles) if title and at not in used]
    rest = f"; not used: {some_of(unused, 12)}" if unused else ""
    return f"{scan.label}{table.grid.form}: {', '.join(parts)}{rest}"


def describe_rows(scan: TableScan, *, by_period: bool = False) -> list[str]:
    """A note on what became of the rows, and any warnings."""
    start = "" if scan.kinds.total() else "Warning: "
    note = f"{start}{scan.label}: {'; '.join(_account(scan, by_period))}"
    return [note, *(f"Warning: {scan.label}: {each}" for each in _warnings(scan))]


def _account(scan: TableScan, by_period: bool) -> Iterator[str]:
    recipe = scan.recipe
    if recipe.kind == "register":
        yield f"a register of {counted(scan.kinds['machine'], 'machine')}"
    else:
        yield ", ".join(_tally(*each) for each in scan.kinds.items()) or "no rows"
        if not scan.reader.is_dated:
            yield "no dates, so the hours are ages"
    if recipe.date_order:
        yield f"dates are {_ORDER_WORDS[recipe.date_order]}"
    if recipe.hours_are in _HOURS_WORDS:
        yield _HOURS_WORDS[recipe.hours_are]
    if "code" in scan.columns and scan.kinds["failure"] > 1:
        yield "a code that its machine repeats within code_quiet_hours of work is one failure"
    if by_period:
        yield "each count belongs to its whole period"
    codes: dict[str, list[str]] = {}
    for text, kind in recipe.values.items():
        if word_key(text) != word_key(kind):
            codes.setdefault(_PLURALS.get(kind, kind), []).append(repr(text[:40]))
    yield from (f"taken for {kind}: {some_of(texts, 12)}" for kind, texts in codes.items())
    yield from (f"{count:,} left out as {reason}" for reason, count in scan.unused.items())
    if scan.conditions:
        yield f"{scan.filtered_out:,} left out by {spelled('--where')}"
    if scan.passed_over:
        yield f"totals, comments or headings passed over in row {some_of(map(str, scan.passed_over))}"


def _tally(kind: str, count: int) -> str:
    if kind == NO_FAILURE:
        return f"{counted(count, 'row')} with no failure"
    return counted(count, kind if kind in _NOUNS else f"{kind.replace('_', ' ')} row")


def _warnings(scan: TableScan) -> Iterator[str]:
    if scan.flawed:
        places = [str(each).removeprefix(f"{scan.label}, ") for each in scan.flawed[:3]]
        shown = "; ".join([*places, "and more"] if len(scan.flawed) > 3 else places)
        yield (
            f"{counted(len(scan.flawed), 'detail')} of failures cannot be taken as written ({shown}). "
            "Those failures count all the same."
        )
    if scan.hourless and scan.recipe.hours_are == "intervals":
        yield f"{scan.hourless:,} of its rows have no hours, so the sums are too low and the MTBF may be too."
    if scan.unused[NOT_READ] > scan.kinds.total():
        yield "most of its rows have no meter value. Is another column the hour meter?"
    if (rows := scan.kinds.total() + scan.unused.total() + scan.filtered_out) in FULL_SHEETS:
        yield f"its {rows:,} rows are as many as fit in a sheet, so the rest may have been cut off."
