"""Binds columns to fields by their titles. Only an exact title binds, and only if the values fit it."""

import re
from itertools import pairwise

from stream.errors import InputError
from stream.sources.formats.cells import as_text
from stream.sources.formats.dates import looks_like_clock, looks_like_date
from stream.sources.formats.non_data_rows import is_summary
from stream.sources.formats.spellings import DISTANCES, YES_OR_NO
from stream.sources.propose.answers import taking
from stream.sources.propose.column_profile import MOST_CODES, Column
from stream.sources.propose.date_columns import bind_date_parts, bind_period_ends
from stream.sources.propose.draft import RecipeDraft
from stream.sources.propose.vocabulary import TITLES, other_measure, unit_in
from stream.sources.recipe import (
    ACROSS,
    CODED,
    COUNTS,
    DATES,
    DURATIONS,
    FIELDS,
    FLAGS,
    HOUR_FIELDS,
    LABELS,
    VALUE,
)
from stream.sources.transforms.reshaping import is_date_title

_ESSENTIAL = ("machine", "time", "hours")
_OF_A_LIST = ("machine", "batch", "unit", "meter_name", "time")
"""The fields that JSON may give once for a whole list."""
_DESCRIBING = ("failure", "id", "system", "group", "cause", "code", "reason", "note")
"""The fields that keep their column when the user names it as the part too, so no failure changes."""
_GROUP = re.compile(r"(group|группа|гр)?([123]|[iіпш]{1,3})я?(группа|гр)?")


def bind_titles(draft: RecipeDraft) -> None:
    _check_nothing_above(draft)
    _unpivot(draft)
    if not draft.is_saved:
        bind_date_parts(draft)
        for rank in range(len(TITLES)):
            for field in FIELDS:
                if draft.lacks(field) and field not in ("type", "status"):
                    _bind(draft, field, rank)
        _bind_neighbours(draft)
        bind_period_ends(draft)
        _bind_subject(draft)
    _widen_sample(draft)


def _fits(field: str, column: Column) -> bool:
    """Whether the column's values can be those of the field."""
    if not column.texts:
        return field not in ("machine", "time", "meter_name", "success", "in_service")
    if field in DATES:
        return column.is_dated or (column.may_be_dates and (column.span[1] > 1e5 or column.key != "time"))
    if field in HOUR_FIELDS:
        is_time = field in ("start", "stop") and (column.may_be_dates or column.holds_clocks)
        return column.is_numeric and not (is_time or other_measure(column.heading))
    if field in ("censored", "success", "design_fixed", "relevant"):
        return column.holds_flags
    if field in FLAGS:
        is_flag = column.holds_flags or not column.holds_small_counts
        return is_flag and all(word in YES_OR_NO or re.search(r"\d", word) for word in column.words)
    if field in COUNTS:
        return column.is_numeric and not column.says("quantity")
    match field:
        case "machine":
            return not (column.holds_units and column.may_hold("unit"))
        case "clock":
            cells = (cell for cell in column.cells[:20] if cell != "")
            return all(looks_like_clock(c) or re.fullmatch(r"\d{6}|0\.\d+", as_text(c)) for c in cells)
        case "unit":
            return column.holds_units
        case "meter_name":
            return not column.is_dated and (len(column.texts) <= MOST_CODES or not column.is_numeric)
        case "group":
            return column.key not in ("group", "группа") or any(map(_GROUP.fullmatch, column.words))
        case "revision":
            return all(re.search(r"\d", word) for word in column.words)
    return True


def _suits(draft: RecipeDraft, field: str, column: Column) -> bool:
    """Whether the rest of the table lets the column have the field."""
    if column.is_outer and (field not in _OF_A_LIST or (field == "machine" and draft.recipe.machine)):
        return False
    match field:
        case "meter_name":
            return draft.has("hours")
        case "failure" if column.is_numeric and not column.holds_flags:
            return not _has_counts(draft)  # Beside those, amounts under "Breakdown" are its hours.
        case "preventive" if column.is_numeric:
            return not _has_counts(draft)  # Beside those, "PM" counts the services.
        case "start" | "stop":
            return not (draft.has("hours") and column.holds_flags and column.says("ending"))
    return True


def _has_counts(draft: RecipeDraft) -> bool:
    titled = (each for each in draft.columns.values() if each.may_hold("count") and not each.says("quantity"))
    return draft.has(*COUNTS) or any(each.is_numeric for each in titled)


def _rank(draft: RecipeDraft, field: str, column: Column) -> tuple[int, int] | None:
    """The title's rank for the field, and its place within that. "Time" may hold ages or the time of day."""
    is_date = _fits("time", column) or (column.may_be_dates and draft.lacks("time"))
    if field in ("hours", "clock") and column.key in ("time", "время") and not is_date:
        is_clock = draft.has("time") and _fits("clock", column)
        return (1, 0) if is_clock == (field == "clock") else None
    return column.fields.get(field)


def _candidates(draft: RecipeDraft, field: str, rank: int) -> list[Column]:
    """The columns with a title of this rank for the field, the best first."""
    others = draft.all(*draft.recipe.columns.keys() - LABELS)
    shared = [each for each in draft.all(*LABELS) if field in _DESCRIBING and each not in others]
    available = {*draft.unbound, *shared}
    titled = (each for each in draft.columns.values() if each in available and each.may_hold(field, "time"))
    places = {each: own[1] for each in titled if (own := _rank(draft, field, each)) and own[0] == rank}
    found = [each for each in places if _fits(field, each) and _suits(draft, field, each)]
    found = [each for each in found if not each.is_outer] or found
    found = [each for each in found if each.texts] or found
    return sorted(found, key=places.__getitem__) if rank == 2 else found


def _bind(draft: RecipeDraft, field: str, rank: int) -> None:
    if not (found := _candidates(draft, field, rank)):
        return
    if field == "hours" and (pair := _meter_with_unit(draft, found)):
        draft.bind("hours", pair[0])
        draft.bind("unit", pair[1])
        return
    contents = {_grouping(each) if field == "machine" else tuple(each.codes) for each in found}
    if len(contents) > 1 and rank == 0 and field in _ESSENTIAL:
        draft.ask(f"several columns may hold the {field}.", *(taking(field, each) for each in found))
    if len(found) == 1 or rank != 1 or field in _ESSENTIAL:
        draft.bind(field, found[0])
    # SAP leaves the start of a malfunction empty, and the day of its report then serves.
    if field == "time" and rank == 2 and any(not re.search("[1-9]", code) for code in found[0].codes):
        draft.bind(field, *found[1:])


def _grouping(column: Column) -> tuple[int, ...]:
    """A number for each row, which is the same for two columns that tell the rows apart alike."""
    numbers: dict[str, int] = {}
    return tuple(numbers.setdefault(code, len(numbers)) for code in column.codes)


def _meter_with_unit(draft: RecipeDraft, meters: list[Column]) -> tuple[Column, Column] | None:
    """The first meter whose own column, such as "Secondary meter unit", gives it a unit of time."""
    for meter in meters:
        stem = meter.key.removesuffix("value")
        titles = (f"{stem}unit", f"{stem}units", f"{stem}uom") if stem else ()
        for other in draft.unbound:
            if other.key in titles and any(map(unit_in, other.texts)):
                return meter, other
    return None


def _bind_neighbours(draft: RecipeDraft) -> None:
    """Bind the fields that only their place beside another shows."""
    for left, right in pairwise(draft.columns.values()):
        if left in draft.all(*DURATIONS) and right in draft.all("unit") and not draft.is_given("unit"):
            draft.unbind("unit")
            draft.bind("duration_unit", right)
        is_minutes = right.says("minutes") and right.is_whole and right.span[1] < 60
        if is_minutes and draft.all("hours") == [left] and left.is_whole and right in draft.free:
            draft.bind("hours", right)
    for column in draft.free:
        names_meters = column.may_hold("type") and column.words & DISTANCES
        if names_meters and draft.has("hours") and draft.lacks("meter_name"):
            draft.bind("meter_name", column)
    has_type = any(each.may_hold("type") for each in draft.unbound)
    if draft.has("id", "system", "cause") and not (has_type or draft.is_given("success")):
        draft.unbind("success")


def _bind_subject(draft: RecipeDraft) -> None:
    """Bind "System" or "ID" as the machine, in a table of ages with no other column for it."""
    if draft.is_dated or draft.recipe.machine or not (draft.lacks("machine") and draft.has("hours", "stop")):
        return
    given = draft.all(*draft.given.columns)
    for column in draft.columns.values():
        if column.says("subject") and column not in given:
            draft.unbind(*(field for field in draft.recipe.columns if draft.all(field) == [column]))
            draft.bind("machine", column)
            return


def _unpivot(draft: RecipeDraft) -> None:
    """Make a row of each cell of a table that has a column for each date or machine."""
    columns = dict(draft.recipe.columns)
    if sum(map(is_date_title, draft.originals[0].titles)) > 1 and draft.lacks("time"):
        columns["time"] = (ACROSS,)
    if columns.get("machine") == (ACROSS,):
        marks = ((field, each) for each in draft.free for field in (*CODED, *COUNTS) if each.may_hold(field))
        columns = {field: (each.name,) for field, each in marks} | columns
    if (ACROSS,) in columns.values():
        fields = draft.in_cells or (["hours"] if draft.lacks("hours") else [])
        draft.set(columns=columns | dict.fromkeys(fields, (VALUE,)))
        draft.reshape()


def _widen_sample(draft: RecipeDraft) -> None:
    if not draft.sample.is_whole:
        marks = draft.all(*CODED, *FLAGS, *COUNTS, "unit", "meter_name")
        marks += [each for each in draft.unbound if each.may_hold(*CODED)]
        # The rows of each mark show what the harmless columns hold beside it.
        others = [each for each in draft.unbound if each not in marks]
        others = [each for each in others if not (each.says("harmless") and (marks or each.is_numeric))]
        others += draft.all("system", "cause", "code", "reason", "note", *LABELS)
        others += [each for each in draft.unbound if each.says("part") and each not in others]
        if not others:  # A full column of yes and no then has nothing more to show.
            marks = [each for each in marks if each.has_blanks or not each.holds_flags]
        draft.sample.widen(marks, others, draft.one("machine") if draft.has("hours") else None)
        draft.columns = draft.sample.columns()
    if (machine := draft.one("machine")) and len(machine.texts) > 1:
        draft.keep(not is_summary(*row) for row in zip(machine.codes, draft.sample.lines, strict=True))


def _check_nothing_above(draft: RecipeDraft) -> None:
    """Refuse data above the header. Sorting a file can move its header down among the rows."""
    table, columns = draft.tables[0], list(draft.columns.values())
    for number, row in table.grid.sample:
        if number >= table.header_rows[0] or not draft.rows:
            return
        cells = {each: cell for each, cell in zip(columns, row, strict=False) if cell != "" and each.fields}
        is_alike = all(
            looks_like_date(cell) == each.is_dated and (not each.is_numeric or as_text(cell)[:1].isdigit())
            for each, cell in cells.items()
        )
        has_figure = any(each.is_dated or each.is_numeric for each in cells)
        is_full = len(cells) >= min(3, max(2, len(columns)))
        if is_alike and has_figure and is_full and not as_text(row[0]).endswith(":"):
            raise InputError(
                f"{table.grid.label}, row {number}: looks like data, but the header is below it, in row "
                f"{table.header_rows[0]}. Move the header to the top, or delete the row"
            )
