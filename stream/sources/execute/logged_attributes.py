"""Turns a log's columns that describe the machine, such as its site, into one event for each change."""

import hashlib
from array import array
from collections.abc import Container, Iterable, Iterator, Sequence
from datetime import UTC, tzinfo
from itertools import count

import numpy as np

from stream.events import Attributes
from stream.ledger.time_units import Integers, from_datetime, to_datetime
from stream.sources.execute.scan import TableScan
from stream.sources.formats.cells import Cell
from stream.sources.parsed_row import ParsedRow
from stream.sources.reader_types import Owner, Place
from stream.timeline.attributes import LOGGED, attribute_key

_Sighting = tuple[Owner, bool, tuple[Cell, ...]]
"""A row's machine, whether its time lacks a zone, and its cells in those columns."""


class LoggedAttributes:
    """Watches one dated table's rows, in any order. ``zone`` is that of times with no offset, if known."""

    def __init__(self, scan: TableScan, zone: tzinfo | None):
        self.scan, self._zone = scan, zone
        self.places = [scan.table.names.index(name) for name in scan.attribute_columns]
        self._numbers: dict[_Sighting, int] = {}
        self._covers_gaps = scan.recipe.period == "previous" or scan.recipe.hours_are == "intervals"
        """A row's hours were worked since the row before, and it has no start of its own."""
        self._rows = array("q")
        """For each row: the number of its sighting, its time and its place."""

    def watched(self, rows: Iterable[ParsedRow]) -> Iterator[ParsedRow]:
        for row in rows:
            if row.cells and not (row.event.void or row.unused):
                moment = row.began or row.time
                self._covers_gaps &= not row.began
                zone = moment.tzinfo or self._zone
                sighting = row.owner, zone is None, tuple(row.cells[at] for at in self.places)
                time = from_datetime(moment.replace(tzinfo=zone or UTC))
                self._rows.extend((self._number(sighting), time, row.place.number))
            yield row

    def see_readings(
        self, owners: Sequence[Owner], cells: Iterable[tuple[Cell, ...]], times: Integers, rows: Integers
    ) -> None:
        """Note the rows that were read as columns."""
        numbers = [self._number((owner, False, own)) for owner, own in zip(owners, cells, strict=True)]
        self._rows.frombytes(np.column_stack([np.array(numbers, np.int64), times, rows]).tobytes())

    def events(self, given: Container[tuple[str, str]]) -> Iterator[tuple[Attributes, Place]]:
        """The changes, but for those ``given`` elsewhere, by machine and `attribute_key`."""
        sightings, (numbers, times, rows) = list(self._numbers), np.reshape(self._rows, (-1, 3)).T
        machines = dict(zip(dict.fromkeys(owner for owner, _, _ in sightings), count()))
        owners = np.array([machines[owner] for owner, _, _ in sightings], np.int64)[numbers]
        order = np.lexsort((rows, times, owners))
        known: dict[tuple[Owner, str], str] = {}
        changes: dict[tuple[Owner, int], tuple[dict[str, str | None], bool, int]] = {}
        for at in np.flatnonzero(np.diff(numbers[order], prepend=-1)).tolist():
            row, before = order[at], order[max(at - 1, 0)]
            (owner, is_naive, cells), time = sightings[numbers[row]], int(times[row])
            if self._covers_gaps and owners[before] == owners[row]:
                time = min(time, int(times[before]) + 1)
            for name, value in self.scan.attributes(cells).items():
                is_new = known.get((owner, name)) != value.casefold()
                if is_new and (owner[1], attribute_key(name)) not in given:
                    known[owner, name] = value.casefold()
                    changes.setdefault((owner, time), ({}, is_naive, int(rows[row])))[0][name] = value
        for ((batch, machine), time), (values, is_naive, number) in changes.items():
            moment = to_datetime(time).replace(tzinfo=None if is_naive else UTC)
            digest = hashlib.blake2b(repr((time, sorted(values.items()))).encode(), digest_size=8).hexdigest()
            event = Attributes(batch=batch, machine=machine, time=moment, id=LOGGED + digest, values=values)
            yield event, Place(f"{self.scan.label}, row", number)

    def _number(self, sighting: _Sighting) -> int:
        return self._numbers.setdefault(sighting, len(self._numbers))
