"""Rows that are added up, and may hold the same hours or failures twice."""

from collections.abc import Sequence
from datetime import datetime

from stream.sources.doubts import Choice
from stream.sources.reading import NOT_A_FAILURE, Refuse, as_instant
from stream.sources.tables.header import marked_as
from stream.sources.tables.rows import Row
from stream.sources.tables.table import Table
from stream.sources.tables.vocabulary import NOT_AT_WORK, NOT_MEASURED

_MOST_VALUES = 12


def ask_of_categories(table: Table) -> None:
    """A column may part hours at work from idle ones, or what happened from what was planned."""
    if "hours" not in table.fields:
        return
    others = NOT_MEASURED | NOT_AT_WORK if table.hours_are == "intervals" else NOT_MEASURED
    filtered = [column for _, column in table.conditions]
    for column in table.layout.unused:
        if column in filtered or len(column.texts) > _MOST_VALUES or not _parts_rows(table, column.index):
            continue
        if found := marked_as(column, others):
            table.questions.ask(
                f"rows in which the column {column.title!r} has {' or '.join(map(repr, found))} may not be "
                "of hours that were worked.",
                [
                    Choice.of("leave them out", where=f"{column.name}!={','.join(found)}"),
                    Choice.of("they were worked too", ignore=column.name),
                ],
                likely=len(found) < len(column.texts),
            )


def _parts_rows(table: Table, index: int) -> bool:
    return len({row[index] for row in table.fields["hours"].body if index < len(row)}) > 1


def enclosing(rows: Sequence[Row], refuse: Refuse) -> list[Row]:
    """Refuse those of one machine's rows whose periods hold shorter ones, as a quarter does its months."""
    periods = sorted(
        {period for row in rows if (period := _period(row))}, key=lambda each: (each[1], _back(each[0]))
    )
    outer, latest_start = set(), None
    for start, end in periods:
        if latest_start is not None and start <= latest_start:
            outer.add((start, end))
        latest_start = max(latest_start or start, start)
    found = [row for row in rows if outer and _period(row) in outer]
    for row in found:
        refuse(
            row.place,
            f"its period from {row.began:%Y-%m-%d} holds a shorter one, so it would count twice",
            NOT_A_FAILURE,
        )
    return found


def _period(row: Row) -> tuple[datetime, datetime] | None:
    return (as_instant(row.began), as_instant(row.event.time)) if row.began and row.event.time else None


def _back(moment: datetime) -> float:
    return -moment.timestamp()
