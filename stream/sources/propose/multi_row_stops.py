"""Finds the rows that may be one failure. A log may have a row for each shift, day or part of a stop."""

from collections.abc import Iterator, Sequence
from contextlib import suppress
from datetime import timedelta
from itertools import groupby, pairwise, product
from math import inf
from typing import NamedTuple

from stream.sources.execute.row_classifier import Cells
from stream.sources.execute.row_reader import RowReader
from stream.sources.formats.cells import BadCellError
from stream.sources.propose.answers import named, taking
from stream.sources.propose.column_profile import Column
from stream.sources.propose.draft import RecipeDraft, SampledRow
from stream.sources.propose.vocabulary import other_measure
from stream.sources.questions import RecipeAnswer
from stream.sources.reader_types import as_instant
from stream.sources.recipe import BLANK, COUNTS, DURATIONS, FIELDS, Recipe, overlaid

_MINUTE, _DAY = timedelta(minutes=1), timedelta(days=1)
_PART_OF_A_SHIFT, _QUIET_HOURS, _MOST_STOPS = 4, 24, 1_000


def repeats_within_stops(draft: RecipeDraft, column: Column, failures: Sequence[int]) -> bool:
    """Whether the column looks like an id of which some have several rows, of one machine and in a run."""
    if not (draft.is_dated and draft.lacks("id")) or column.is_harmless or other_measure(column.heading):
        return False
    rows = sorted(failures, key=draft.machines.__getitem__)
    runs = [code for (_, code), _ in groupby((draft.machines[row], column.codes[row]) for row in rows)]

    is_grouping = len(set(draft.machines)) < len(runs) == len(set(runs)) < len(rows)
    return is_grouping and column.holds_serials and BLANK not in runs


def question_repeated_codes(draft: RecipeDraft) -> None:
    """Ask about codes that recur soon, unless the table is plainly a log of a machine's fault codes."""
    code = draft.one("code")
    if not (code and draft.is_dated) or draft.is_given("code"):
        return
    if code.says("failure") and not draft.has("id", "cost", *DURATIONS):
        return
    failures = {row for row in draft.failures() if code.codes[row] != BLANK}
    if any(_worked(draft, *pair) <= _QUIET_HOURS for pair in _successive(draft, failures, code)):
        draft.ask(
            f"some failures repeat a code in {code} within a few days. It holds {code.shown()}.",
            taking("code", code, "they report a fault that is still active, and count once"),
            RecipeAnswer.of("each row is a failure of its own", column="code=", ignore=code.name),
        )


def question_ends(draft: RecipeDraft) -> None:
    """Ask whether failures that touch are one, by a column of ends or durations, or by their dates."""
    if draft.is_register or not (draft.is_dated and draft.lacks("end")) or draft.has(*COUNTS):
        return
    if len(failures := set(draft.failures())) < 2:
        return
    cells = draft.cells()
    found = next((way for way in _ways_to_end(draft) if _times_touch(draft, cells, way, failures)), None)
    if not found and (time := draft.one("time")) and _days_touch(draft, failures):
        found = _Way({"end": time})
    if found:
        end = found.fields["end"]
        settings = [setting for field, each in found.fields.items() for setting in named(field, each)]
        settings += [("units", f"{end.name}={found.unit}")] if found.unit else []
        draft.ask(
            f"by {end}, some failures begin just as another of the same machine ends.",
            RecipeAnswer("rows that touch are one failure", tuple(settings)),
            RecipeAnswer.of("each row is a failure of its own", column="end="),
        )


class _Way(NamedTuple):
    """Columns that would give each stop its start and end. With a ``unit``, the end is a new duration."""

    fields: dict[str, Column]
    unit: str = ""


def _ways_to_end(draft: RecipeDraft) -> Iterator[_Way]:
    clocks = [each for each in draft.unbound if each.holds_clocks]
    starts = [{}, {"clock": clocks[0]}] if clocks and draft.lacks("clock") else [{}]
    ends = [each for each in draft.unbound if each.is_dated and not each.is_outer]
    ends += [*draft.all("duration_hours", "repair_hours"), *clocks[len(starts) - 1 :]]
    yield from (_Way(start | {"end": end}) for end in ends for start in starts)
    if draft.lacks("duration_hours"):
        numbers = [
            c for c in draft.columns.values() if c.is_numeric and c not in (*clocks, *draft.all(*FIELDS))
        ]
        for end, start, unit in product(numbers[:8], starts, ("minutes", "hours")):
            yield _Way(start | {"duration_hours": end, "end": end}, unit)


def _times_touch(draft: RecipeDraft, cells: Sequence[Cells], way: _Way, failures: set[int]) -> bool:
    """Whether a failure begins at the minute at which the one before it ends. A guessed unit needs many."""
    columns, end = {field: (each.name,) for field, each in way.fields.items()}, way.fields["end"]
    recipe = overlaid(draft.recipe, Recipe(columns=columns, units={end.name: way.unit} if way.unit else {}))
    reader, stops, is_timed = RowReader(recipe, of_programs=True), [], False
    for row in sorted(failures)[:_MOST_STOPS]:
        own = {**cells[row], **{c.name: c.cells[row] for c in way.fields.values() if c.cells[row] != ""}}
        with suppress(BadCellError):
            if start := reader.when(own)[0]:
                is_timed = is_timed or bool(start.hour or start.minute)
                stop = reader.end_of(end.name, own) or start
                stops.append((draft.machines[row], as_instant(start), as_instant(stop)))
    touching = sum(
        machine == other and start + _MINUTE < following and abs(stop - following) <= _MINUTE
        for (machine, start, stop), (other, following, _) in pairwise(sorted(stops))
    )
    return is_timed and touching >= (max(len(stops) / 10, 1) if way.unit else 1)


def _days_touch(draft: RecipeDraft, failures: set[int]) -> bool:
    """Whether a quarter of the failures come a day after one like them, with little work between."""
    is_meter_log = draft.has("hours") and len(failures) < len(draft.rows)
    names_events = any(each.says("event") and not each.may_hold("status") for each in draft.all("type"))
    if names_events or draft.has("id") or (draft.has("hours") and not is_meter_log):
        return False
    details = draft.all("system", "cause", "code")
    touching = sum(
        later.time - earlier.time == _DAY
        and all(each.codes[earlier.row] == each.codes[later.row] for each in details)
        and (later.hours or 0) - (earlier.hours or 0) <= _PART_OF_A_SHIFT
        for earlier, later in _successive(draft, failures)
        if earlier.time and later.time
    )
    return touching >= max(len(failures) / 4, 1 if is_meter_log else 3)


def _successive(
    draft: RecipeDraft, rows: set[int], alike: Column | None = None
) -> Iterator[tuple[SampledRow, SampledRow]]:
    """Each of these rows with the next of them that has its machine, and its code in the column ``alike``."""
    for own in draft.histories().values():
        last: dict[str, SampledRow] = {}
        for point in (each for each in own if each.row in rows):
            if (code := alike.codes[point.row] if alike else "") in last:
                yield last[code], point
            last[code] = point


def _worked(draft: RecipeDraft, earlier: SampledRow, later: SampledRow) -> float:
    """About the hours of work between two rows."""
    if earlier.hours is not None and later.hours is not None:
        return later.hours - earlier.hours
    days = (later.time - earlier.time) / _DAY if earlier.time and later.time else inf
    return days * (draft.recipe.hours_per_day or _PART_OF_A_SHIFT)
