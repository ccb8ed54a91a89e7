"""Rows that make sense only beside their neighbours: intervals, running counts, and counts for a period."""

import re
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from datetime import datetime, timedelta
from itertools import groupby, pairwise
from math import isclose

from stream.events import Period, Reading
from stream.sources.reading import Owner, Refuse, as_instant
from stream.sources.tables.behaviour import grain_of
from stream.sources.tables.codes import NO_FAILURE
from stream.sources.tables.overlaps import enclosing
from stream.sources.tables.rows import BOUNDS, Row
from stream.sources.tables.spans import LAST_MOMENT, bounds
from stream.sources.tables.table import Table
from stream.sources.tables.titles import is_year_to_date
from stream.sources.tables.vocabulary import QUANTITIES

_DAY = timedelta(days=1)
_RESET_BY_FAILURE = re.compile(r"fail|breakdown|repair|replac|отказ|ремонт|замен")


@dataclass
class Held:
    """A row that is kept until all the rows of its machine are known."""

    table: Table
    row: Row
    ends_period: bool = False


def needs_neighbours(table: Table) -> bool:
    """Whether the table's rows must be held. Those of a plain log are not."""
    by_period = table.by_span or "since" in table.layout.spare or table.reader.kinds.by_count
    return by_period or table.hours_are != "meter" or table.counts_add_up


def hold(tables: Sequence[tuple[Table, list[Row]]], refuse: Refuse) -> list[Held]:
    """The rows of tables that are alike, with their hours summed and their periods marked, by machine."""
    first = tables[0][0]
    held = [Held(table, row) for table, rows in tables for row in rows]
    counted = [each for each in held if not (each.row.unused and each.row.kind != NO_FAILURE)]
    by_period = _are_periods(first, [each.row for each in counted if not each.row.event.void])
    if first.dated and (first.hours_are == "intervals" or (by_period and "hours" not in first.fields)):
        _date_at_ends(first, held)
    if by_period and not first.dated and (name := _sum_of_others([each.row for each in counted])):
        first.meaning.warnings.append(
            f"the row of {name!r} is the sum of all others. If it is no machine, leave it out with --where."
        )
    machines: dict[Owner, list[Held]] = {}
    for each in held:
        each.ends_period = by_period and each.row.kind in ("failure", "reading", NO_FAILURE)
        machines.setdefault((each.row.event.batch, each.row.event.machine), []).append(each)
    result = []
    for rows in machines.values():
        if first.dated:
            rows.sort(key=lambda each: as_instant(_time(each.row)))
        elif first.hours_are == "meter":
            rows.sort(key=lambda each: each.row.hours or 0)
        if first.by_span or "since" in first.layout.spare:
            outer = {*map(id, enclosing([each.row for each in rows if not each.row.unused], refuse))}
            rows = [each for each in rows if id(each.row) not in outer]
        if first.hours_are != "meter" and rows:
            rows = _summed(_without_overlaps(rows) if first.dated else rows)
        result += _differenced(rows, refuse) if first.counts_add_up else rows
    return result


def period_rows(held: Iterable[Held]) -> Iterator[Held]:
    """Dated rows, with a `Period` and a reading for each that ends one.

    A day without failures needs no period: it is as good as any dated record.
    """
    for _, same in groupby(held, key=lambda each: (each.row.event.batch, each.row.event.machine)):
        before: datetime | None = None
        for moment, together in groupby(same, key=lambda each: _time(each.row)):
            rows = list(together)
            yield from rows
            if ends := [each for each in rows if each.ends_period and not each.row.event.void]:
                last, since = ends[-1], ends[0].row.began or before
                event, has_failures = last.row.event, any(each.row.kind == "failure" for each in ends)
                if has_failures or since is None or as_instant(moment) - as_instant(since) > _DAY:
                    period = Period(batch=event.batch, machine=event.machine, time=moment, since=since)
                    yield Held(last.table, Row(period, last.row.place, "period"))
                if last.row.kind == "failure" and last.row.hours is not None:
                    yield Held(last.table, reading_of(last.row, moment, last.row.hours))
            before = moment


def _are_periods(table: Table, rows: Sequence[Row]) -> bool:
    """Whether each row counts the failures since the one before, and does not say when they happened."""
    if table.by_span or "since" in table.layout.spare or table.counts_add_up:
        return bool(table.reader.kinds.by_count or any(row.kind == "failure" for row in rows))
    if not table.reader.kinds.by_count or table.fields["count"].key in QUANTITIES:
        return False
    has_several, has_none = any(row.count > 1 for row in rows), any(row.kind == NO_FAILURE for row in rows)
    if not table.dated:
        is_total = len({row.event.machine for row in rows}) == len(rows)
        return has_several or is_total or table.hours_are != "meter" or table.fields["count"].key != "count"
    if table.hours_are != "meter":
        return True
    if "id" in table.fields:
        return False
    gaps = _gaps(rows)
    is_regular = bool(gaps) and max(gaps) - min(gaps) <= 3 * _DAY and min(gaps) >= 7 * _DAY
    is_bare = not table.fields.keys() & {"system", "cause", "group"}
    return is_regular or (is_bare and (has_none or (has_several and "hours" in table.fields)))


def _sum_of_others(rows: Sequence[Row]) -> str | None:
    """A row of totals may be called anything."""
    hours = sum(row.hours or 0 for row in rows)
    failures = sum(row.count for row in rows if row.kind == "failure")
    sums = (
        row
        for row in (*rows[:1], *rows[-1:])
        if isclose(2 * (row.hours or 0), hours) and 2 * row.count == failures
    )
    return next((row.event.machine for row in sums if len(rows) > 2), None)


def _gaps(rows: Iterable[Row]) -> list[timedelta]:
    return [later - earlier for earlier, later in pairwise(sorted({as_instant(_time(row)) for row in rows}))]


def _date_at_ends(table: Table, held: Sequence[Held]) -> None:
    """A date stands for its whole day, week or month, and what the row says is known at the end of that."""
    rows = [each.row for each in held if each.row.began is None]
    is_of_events = all(row.kind == "failure" for row in rows) and not table.reader.kinds.by_count
    grain = None if is_of_events else grain_of(table.fields["time"].title, rows)
    step = min(_gaps(rows), default=_DAY)
    for each in held if grain else ():
        if each.row.began is None:
            began, end = bounds(_time(each.row), grain or "")
            began = end + LAST_MOMENT - step if grain == "day" else began
            each.row = replace(each.row.moved(time=end), began=began)


def _without_overlaps(rows: list[Held]) -> list[Held]:
    """An interval that two exports both hold is worked once."""
    seen: dict[tuple[datetime, float | None, str], Table] = {}
    kept = [
        each
        for each in rows
        if seen.setdefault((_time(each.row), each.row.hours, each.row.kind), each.table) is each.table
    ]
    for one, other in pairwise(each for each in kept if each.row.began and each.row.hours is not None):
        if one.table is not other.table and _time(one.row) == _time(other.row):
            warning = f"{one.table.label} has other hours for some of its periods, and both are added up."
            if warning not in other.table.meaning.warnings:
                other.table.meaning.warnings.append(warning)
    return kept


def _summed(rows: list[Held]) -> list[Held]:
    """One machine's rows with meter values in place of intervals, and a reading of 0 before them."""
    table = rows[0].table
    resets_at_failures = bool(_RESET_BY_FAILURE.search(table.fields["hours"].key))
    total, before, opening = 0.0, 0.0, None
    shared: dict[tuple[object, float], object] = {}
    for position, each in enumerate(rows):
        row, hours = each.row, each.row.hours
        if hours is None and table.dated and row.began and opening is None:
            opening = _time(row), Held(each.table, reading_of(row, row.began, 0))
        if hours is None or row.event.void:
            continue
        if table.hours_are == "resetting":
            total += hours - before if hours >= before else hours
            before = 0 if resets_at_failures and row.kind == "failure" else hours
        else:
            # A table by system repeats the machine's hours of a period in each system's row.
            system, when = getattr(row.event, "system", None), row.event.time or position
            is_repeat = each.ends_period and "system" in table.fields and (when, hours) in shared
            shared[when, hours] = system
            total += 0 if is_repeat else hours
        each.row = row.moved(hours=round(total, 9))
        if table.dated and table.hours_are == "intervals":
            start = min(row.began or _time(row), _time(row) - timedelta(hours=total), key=as_instant)
            if opening is None or _time(row) == opening[0]:
                opening = _time(row), Held(each.table, reading_of(row, start, 0))
    if not table.dated:
        return rows
    # Of several shifts on one date, only the last gives the meter's value at its end.
    newest = {_time(each.row): each.row.hours for each in rows if each.row.hours is not None}
    for each in rows:
        if each.row.hours is not None and (each.ends_period or each.row.kind in ("reading", *BOUNDS)):
            each.row = each.row.moved(hours=newest[_time(each.row)])
    return [opening[1], *rows] if opening else rows


def _differenced(rows: list[Held], refuse: Refuse) -> list[Held]:
    """One machine's rows with the failures since the row before, in place of those so far."""
    kept, before, year = [], 0, None
    for each in rows:
        row = each.row
        if row.event.time and is_year_to_date(each.table.fields["count"].title):
            before, year = before if row.event.time.year == year else 0, row.event.time.year
        count = row.count if row.kind == "failure" else before
        if count < before:
            refuse(row.place, f"the running count of failures falls from {before} to {count}", row.legible)
            continue
        if row.kind == "failure":
            same = replace(row, event=reading_of(row, row.event.time, row.hours or 0).event, kind=NO_FAILURE)
            each.row = replace(row, count=count - before) if count > before else replace(same, count=1)
        kept.append(each)
        before = count
    return kept


def reading_of(row: Row, moment: datetime | None, hours: float) -> Row:
    event = Reading(batch=row.event.batch, machine=row.event.machine, time=moment, hours=hours)
    return Row(event, row.place, "reading", hours=hours)


def _time(row: Row) -> datetime:
    assert row.event.time is not None
    return row.event.time
