"""Refuses a `where` filter that cuts a log by its dates.

A meter value holds all the hours since the machine was new, and another table or an assumed meter may hold
those of other dates. So such a filter takes failures out and leaves their hours in.
"""

from stream.errors import InputError
from stream.option_names import spelled
from stream.sources.formats.cells import Cell, is_blank, tidied
from stream.sources.formats.periods import span_of
from stream.sources.propose.column_profile import Column
from stream.sources.propose.draft import RecipeDraft
from stream.sources.recipe import Condition, conditions_of

_WHEN = ("time", "since", "year", "month", "day")


def check_date_filters(draft: RecipeDraft) -> None:
    is_log = not draft.is_register and (draft.is_dated or not draft.rows)
    for condition in conditions_of(draft.recipe) if is_log else ():
        column = draft.columns[condition.column]
        if _cuts_by_date(draft, column, condition):
            raise InputError(
                f"{draft.label}: {spelled('--where')} on {column} picks rows by their dates. "
                "That would set one period's "
                "failures against the hours of another, and give a false MTBF. Leave the filter out, and ask "
                "for the period with `fleetverdict report` or on the Report page"
            )


def _cuts_by_date(draft: RecipeDraft, column: Column, condition: Condition) -> bool:
    """Whether the filter drops some of the column's dates, and those are not the machine's own."""
    cells = [
        cell
        for table in draft.tables
        for cell in dict.fromkeys(table.cells([column.name]))
        if not is_blank(cell)
    ]
    whole, is_time = Column(column.name, column.title, "", cells), column in draft.all(*_WHEN)
    if not (is_time or whole.is_dated or whole.may_hold("time") or whole.says("calendar")):
        return False
    dropped = [cell for cell in cells if not condition.keeps(cell)]
    is_by_day = (whole.is_dated or whole.may_be_dates) and not any(map(span_of, dropped))
    if not dropped or (condition.negated and is_by_day and "*" not in "".join(condition.values)):
        return False  # Naming single days to leave out removes bad rows, and picks no period.
    return is_time or not draft.rows or _varies(draft, column)


def _varies(draft: RecipeDraft, column: Column) -> bool:
    """A date that belongs to the machine, such as its year of make, picks machines and no period."""
    if not (machine := draft.one("machine")):
        return True
    seen: set[tuple[Cell, Cell]] = set()
    for table in draft.tables:
        places = [table.names.index(each.name) for each in (machine, column)]
        for chunk in table.grid.chunks():
            rows = zip(chunk.numbers, *chunk.columns(places), strict=True)
            seen.update((name, cell) for number, name, cell in rows if number > table.header_rows[-1])
    names = [name for name, cell in seen if not is_blank(tidied(cell))]
    return len(names) > len(set(names))
