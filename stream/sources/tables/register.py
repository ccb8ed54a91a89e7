"""A register of machines: their batches, and when each was in service."""

import re
from collections.abc import Iterator
from dataclasses import dataclass
from datetime import datetime

from stream.errors import InvalidEventError
from stream.events import make_event
from stream.sources.doubts import DoubtError
from stream.sources.reading import NOT_A_FAILURE, Place, Refuse
from stream.sources.tables.cells import BadCellError, Cell, as_text, word_key
from stream.sources.tables.names import name_key
from stream.sources.tables.rows import identifier
from stream.sources.tables.scan import Scan
from stream.sources.tables.spans import span_of
from stream.sources.tables.table import Table
from stream.sources.tables.vocabulary import GONE

_NOT_WORKING = GONE | {"0", "n", "no", "false", "нет"}
"""A no is in a column such as "Active"."""
_NO_DATE = re.compile(r"^(9999|0000|0001|2958465)|[-./](9999|0000|0001)\b")


@dataclass(frozen=True)
class Entry:
    """One machine of a register."""

    batch: str | None
    machine: str
    place: Place
    since: datetime | None
    until: datetime | None
    is_gone: bool
    """Its status says that it no longer works."""


def entries(scan: Scan, refuse: Refuse) -> Iterator[Entry]:
    """The register's machines. Their batches are told to the scan's names."""
    table, names = scan.table, scan.names
    for number, line in table.grid.rows():
        if (cells := scan.cells(number, line)) is None:
            continue
        place, field = Place(f"{table.label}, row", number), "machine"
        try:
            given: dict[str, str] = {
                name: identifier(cells[name]) for name in ("machine", "batch") if name in cells
            }
            event = make_event({"type": "reading", "hours": 0, "machine": table.options.machine, **given})
            dates = []
            for field in ("in_service", "out_of_service"):
                dates.append(_date(table, cells.get(field), str(scan.located(place, field))))
        except (BadCellError, InvalidEventError) as error:
            refuse(
                scan.located(place, field), str(error) if "machine" in cells else "is missing", NOT_A_FAILURE
            )
            continue
        machine = names.spelled("machine", event.machine)
        batch = event.batch and names.spelled("batch", event.batch)
        if batch and (other := names.batches.setdefault(name_key(machine), batch)) != batch:
            refuse(
                place,
                f"{machine} is in the batch {batch!r} here, and in {other!r} in an earlier row",
                NOT_A_FAILURE,
            )
            continue
        scan.kinds["machine"] += 1
        is_gone = word_key(as_text(cells.get("status", ""))) in _NOT_WORKING
        yield Entry(batch or table.options.batch, machine, place, dates[0], dates[1], is_gone)


def _date(table: Table, cell: Cell | None, at: str) -> datetime | None:
    """Databases write the year 9999 or 0 for "no date". A month or a year stands for its first day."""
    if cell is None or _NO_DATE.search(as_text(cell)):
        return None
    span = span_of(cell, years=True)
    while True:
        try:
            moment = table.reader.dates.read(span[0] if span else cell)
        except DoubtError as error:
            table.guess(error, at)
        else:
            return moment if moment.tzinfo else moment.replace(tzinfo=table.options.timezone)
