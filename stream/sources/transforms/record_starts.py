"""Keeps replacements and modifications from beginning a machine's record.

A fitting from before the first reading tells how old a used machine's part is. As a reading, it would add
hours in which no failure was recorded. Each table is taken alone, so other files cannot matter.
"""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from datetime import UTC, tzinfo
from math import inf

from stream.ledger.time_units import Integers, from_datetime
from stream.sources.parsed_row import ParsedRow
from stream.sources.reader_types import Owner
from stream.sources.recipe import FITTINGS, Recipe


class RecordStarts:
    """Finds when one table first shows each machine, and first shows its meter."""

    def __init__(self, recipe: Recipe, zone: tzinfo | None):
        self._zone = zone or UTC
        self._is_needed = not FITTINGS.keys().isdisjoint((recipe.kind, *recipe.values.values()))
        self._firsts: dict[tuple[str, bool], float] = {}

    def see_readings(self, owners: Sequence[Owner], times: Integers) -> None:
        for (_, machine), time in zip(owners, times.tolist(), strict=True) if self._is_needed else ():
            self._see(machine, time, has_hours=True)

    def settled(self, rows: Iterable[ParsedRow]) -> Iterator[ParsedRow]:
        """The rows, where only those `may_precede` that follow no other row of their machine."""
        waiting = []
        for row in rows:
            if row.may_precede:
                waiting.append(row)
                continue
            if self._is_needed and not row.event.void:
                self._see(row.event.machine, self._time(row), has_hours=row.hours is not None)
            yield row
        for row in waiting:
            first = self._firsts.get((row.event.machine, row.hours is not None), inf)
            yield replace(row, may_precede=bool(row.unused) or self._time(row) <= first)

    def _see(self, machine: str, time: int, *, has_hours: bool) -> None:
        for key in (machine, False), (machine, has_hours):
            if time < self._firsts.get(key, inf):
                self._firsts[key] = time

    def _time(self, row: ParsedRow) -> int:
        return from_datetime(row.time.replace(tzinfo=row.time.tzinfo or self._zone))
