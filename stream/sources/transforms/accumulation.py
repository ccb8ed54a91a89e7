"""Converts rows that depend on their neighbours: intervals, running counts, and counts for a period."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from datetime import datetime, timedelta
from itertools import groupby, pairwise

from stream.events import Period
from stream.sources.formats.periods import LAST_MOMENT, bounds
from stream.sources.parsed_row import ParsedRow
from stream.sources.reader_types import NOT_A_FAILURE, ImportListener, Owner, RefuseCallback, as_instant
from stream.sources.recipe import BOUNDS, GRAINS, NO_FAILURE, Recipe, bound
from stream.sources.transforms.ages import MAX_AGE

_DAY = timedelta(days=1)
_RESTARTS = {"since_failure": ("failure",), "since_replacement": ("failure", "replacement")}
_RUNNING = ("cumulative_count", "year_to_date_count")


def needs_neighbours(recipe: Recipe) -> bool:
    """Whether a table's rows must be held. Those of a plain log are not."""
    is_plain = recipe.period in (None, "none") and recipe.hours_are in (None, "meter")
    return not (is_plain and bound(recipe).keys().isdisjoint(("since", *_RUNNING)))


def hold(
    rows: list[ParsedRow], recipe: Recipe, listener: ImportListener, *, by_count: bool
) -> list[ParsedRow]:
    """The rows of tables that are alike, with their hours summed and their periods marked, by machine."""
    fields, dated = bound(recipe).keys(), any(row.event.time for row in rows)
    by_period = bool(fields & _RUNNING) or (by_count and recipe.period not in (None, "none"))
    by_period |= any(row.began and (by_count or row.kind == "failure") for row in rows)
    if dated and recipe.period in GRAINS:
        rows = _dated_at_ends(rows, recipe.period)
    machines: dict[Owner, list[ParsedRow]] = {}
    for row in rows:
        row.ends_period = by_period and row.kind in ("failure", "reading", NO_FAILURE) and not row.fitting
        machines.setdefault(row.owner, []).append(row)
    result = []
    for own in machines.values():
        if dated:
            own = _without_enclosing(sorted(own, key=lambda row: as_instant(row.time)), listener.refuse)
        if recipe.hours_are not in (None, "meter"):
            own = _summed(_without_overlaps(own, listener) if dated else own, recipe, listener.refuse)
        elif not dated:
            own.sort(key=lambda row: row.hours or 0)
        result += (
            _differenced(own, "year_to_date_count" in fields, listener.refuse) if fields & _RUNNING else own
        )
    return result


def with_periods(held: Iterable[ParsedRow]) -> Iterator[ParsedRow]:
    """Dated rows, with a `Period` and a reading for each that ends one.

    A day without failures needs no period: it is as good as any dated record.
    """
    for (batch, machine), same in groupby(held, key=lambda row: row.owner):
        before: datetime | None = None
        for moment, together in groupby(same, key=lambda row: row.time):
            yield from (rows := list(together))
            if ends := [row for row in rows if row.ends_period and not row.event.void]:
                last, since = ends[-1], ends[0].began or before
                is_day = since and as_instant(moment) - as_instant(since) <= _DAY
                if not is_day or any(row.kind == "failure" for row in ends):
                    period = Period(batch=batch, machine=machine, time=moment, since=since)
                    yield ParsedRow(period, last.place, "period")
                if last.kind == "failure" and last.hours is not None:
                    yield last.reading(moment, last.hours)
            before = moment


def _dated_at_ends(rows: Sequence[ParsedRow], grain: str) -> list[ParsedRow]:
    """Date each row at the end of its day, week or month, when what it says is known."""
    times = sorted({as_instant(row.time) for row in rows if row.began is None})
    shortest = min((later - earlier for earlier, later in pairwise(times)), default=_DAY)
    step = min(max(shortest, _DAY), 366 * _DAY)
    moved = []
    for row in rows:
        began, end = bounds(row.time, grain)
        began = end + LAST_MOMENT - step if grain == "day" else began
        moved.append(row if row.began else replace(row.moved(time=end), began=began))
    return moved


def _without_enclosing(rows: list[ParsedRow], refuse: RefuseCallback) -> list[ParsedRow]:
    """Refuse those of one machine's rows whose periods hold shorter ones, as a quarter does its months."""
    periods = {
        id(row): (as_instant(row.began), as_instant(row.time)) for row in rows if row.began and not row.unused
    }
    outer, latest = set(), None
    for start, end in sorted({*periods.values()}, key=lambda period: (period[1], -period[0].timestamp())):
        if latest is not None and start <= latest:
            outer.add((start, end))
        latest = max(latest or start, start)
    for row in (row for row in rows if periods.get(id(row)) in outer):
        refuse(
            row.place,
            f"its period from {row.began:%Y-%m-%d} holds a shorter one, so it would count twice",
            NOT_A_FAILURE,
        )
    return [row for row in rows if periods.get(id(row)) not in outer]


def _without_overlaps(rows: list[ParsedRow], listener: ImportListener) -> list[ParsedRow]:
    """Keep once an interval that two exports both hold. Where they differ, either may be right."""
    seen: dict[object, str] = {}
    first: dict[object, ParsedRow] = {}
    kept = []
    for row in rows:
        if seen.setdefault((row.time, row.hours, row.kind), row.place.within) != row.place.within:
            continue
        other = first.setdefault(row.time, row) if row.began and row.hours is not None else row
        if other.place.within == row.place.within:
            kept.append(row)
        else:
            listener.refuse(row.place, f"{other.place} has other hours for the same period", row.legible)
    return kept


def _summed(rows: list[ParsedRow], recipe: Recipe, refuse: RefuseCallback) -> list[ParsedRow]:
    """One machine's rows with meter values in place of intervals, and a reading of 0 before them."""
    total, before, summed = 0.0, 0.0, list[ParsedRow]()
    opening: tuple[datetime, ParsedRow] | None = None
    shared: set[tuple[object, float]] = set()
    are_intervals, by_system = recipe.hours_are == "intervals", "system" in bound(recipe)
    for position, row in enumerate(rows):
        hours, moment = row.hours, row.event.time
        if (
            not (hours or total or summed or row.began or row.ends_period)
            and row.kind == "failure"
            and len(rows) > 1
        ):
            # The log begins at a failure. The hours that led to it are not known, so it does not count.
            summed.append(row.reading(moment, 0))
            continue
        if hours is None or row.event.void:
            opening = opening or ((row.time, row.reading(row.began, 0)) if row.began else None)
            summed.append(row)
            continue
        if hours > MAX_AGE:
            refuse(
                row.place, f"an interval of {hours:g} h is over the limit of {MAX_AGE:,.0f} h", row.legible
            )
            continue
        if are_intervals:
            # A table by system repeats the machine's hours of a period in each system's row.
            total += 0 if row.ends_period and by_system and (moment or position, hours) in shared else hours
            shared.add((moment or position, hours))
        else:
            total += hours - before if hours >= before else hours
            before = 0 if row.work in _RESTARTS.get(recipe.hours_are or "", ()) else hours
        if (
            moment
            and are_intervals
            and (moment == opening[0] if opening else not any(each.hours == 0 for each in summed))
        ):
            start = min(row.began or moment, moment - timedelta(hours=min(total, MAX_AGE)), key=as_instant)
            opening = moment, row.reading(start, 0)
        summed.append(replace(row.moved(hours=round(total, 9)), may_precede=False))
    # Of several shifts on one date, only the last gives the meter's value at its end.
    newest = {row.event.time: row.hours for row in summed if row.hours is not None}
    for at, row in enumerate(summed):
        if row.event.time and row.hours is not None and (row.ends_period or row.kind in ("reading", *BOUNDS)):
            summed[at] = row.moved(hours=newest[row.time])
    return [opening[1], *summed] if opening else summed


def _differenced(rows: list[ParsedRow], by_year: bool, refuse: RefuseCallback) -> list[ParsedRow]:
    """One machine's rows with the failures since the row before, in place of those so far."""
    kept, before, year = [], 0, None
    for row in rows:
        if by_year and row.event.time:
            before, year = before if row.time.year == year else 0, row.time.year
        count = row.count if row.kind == "failure" else before
        if count < before:
            refuse(row.place, f"the running count of failures falls from {before} to {count}", row.legible)
            continue
        if row.kind == "failure":
            same = replace(
                row, event=row.reading(row.event.time, row.hours or 0).event, kind=NO_FAILURE, count=1
            )
            row = replace(row, count=count - before) if count > before else same
        kept.append(row)
        before = count
    return kept
