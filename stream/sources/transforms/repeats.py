"""Handles rows that repeat each other: identical rows, replaced voids, and several rows of one stop.

Identical rows are separate events, so all but the first need an id that does not change between runs.
"""

import hashlib
from collections import Counter
from collections.abc import Callable, Iterable, Iterator
from datetime import UTC, datetime, timedelta

from stream.events import Event, dump_event
from stream.option_names import spelled
from stream.sources.parsed_row import ParsedRow, numbered
from stream.sources.reader_types import ImportListener, Located, as_instant, some_of

_COUNTABLE = ("failure", "downtime", "demand")


class RepeatNumberer:
    """Numbers the occurrences of each event within a table, and warns of what may be counted wrongly."""

    def __init__(self, listener: ImportListener):
        self._listener = listener
        self._in_earlier_tables: set[bytes] = set()

    def events(self, label: str, rows: Iterable[ParsedRow], *, merge: bool) -> Iterator[Located]:
        """The events of one table's rows: as many for each row as its count."""
        occurrences: Counter[bytes] = Counter()
        whole_rows: set[bytes] = set()
        identities: set[tuple[str, str, int]] = set()
        identical, same_id, seen_before = [], [], []
        for row in rows:
            event = row.event
            if event.type not in _COUNTABLE or (event.id is None and (event.void or event.revision)):
                yield event, row.place
            elif event.id is not None:
                if (event.machine, event.id, event.revision) in identities:
                    same_id.append(row.place.number)
                identities.add((event.machine, event.id, event.revision))
                for number in range(1, row.count + 1):
                    yield numbered(event, event.id, number), row.place
            else:
                cells = [(at, cell) for at, cell in enumerate(row.cells) if cell != ""]
                whole_row = _digest(repr((event.machine, row.hours, cells)).encode())
                if whole_row in whole_rows and event.type != "demand":
                    identical.append(row.place.number)
                    if merge:
                        continue
                whole_rows.add(whole_row)
                content = _content(event)
                if content in self._in_earlier_tables:
                    seen_before.append(row.place.number)
                for _ in range(row.count):
                    occurrences[content] += 1
                    yield numbered(event, content.hex(), occurrences[content]), row.place
        self._in_earlier_tables.update(occurrences)
        outcome = (
            "merged with it"
            if merge
            else f"counted as separate events; {spelled('--merge-repeats')} counts them once"
        )
        self._warn(label, identical, f"identical to an earlier row and with no id, so {outcome}")
        self._warn(
            label,
            same_id,
            f"with the id of an earlier row, so counted once; {spelled('--column id=')} ignores the ids",
        )
        self._warn(label, seen_before, "also in an earlier table and with no id, so counted once")

    def _warn(self, label: str, numbers: list[int], what: str) -> None:
        if numbers:
            rows = f"{len(numbers):,} rows" if len(numbers) > 1 else "1 row"
            self._listener.note(f"Warning: {label}: {rows} ({some_of(map(str, numbers))}) {what}.")


def _content(event: Event) -> bytes:
    """A digest that is the same for any two events that the ledger would take for one."""
    time = event.time.astimezone(UTC) if event.time and event.time.tzinfo else event.time
    remarks = {"note": None, "relevant": True} if event.type == "failure" else {}
    return _digest(dump_event(event.model_copy(update={"time": time, "batch": None, **remarks})))


def _digest(content: bytes) -> bytes:
    return hashlib.blake2b(content, digest_size=10).digest()


def without_replaced_voids(
    rows: Iterable[ParsedRow], again: Callable[[], Iterable[ParsedRow]]
) -> Iterator[ParsedRow]:
    """Drop each void reading for whose time the table has the right value too.

    It would withdraw that as well.
    """
    voids: dict[tuple[object, object], list[ParsedRow]] = {}
    for row in rows:
        if row.event.void and row.event.type == "reading":
            voids.setdefault((row.owner, row.event.time), []).append(row)
        else:
            yield row
    for row in again() if voids else ():
        if row.hours is not None and not row.event.void:
            voids.pop((row.owner, row.event.time), None)
    yield from (row for same in voids.values() for row in same)


def joined_stops(rows: Iterable[ParsedRow]) -> Iterator[ParsedRow]:
    """Join a failure to the machine's last stop if it begins before that stop is over."""
    failures = []
    for row in rows:
        if row.kind == "failure" and not row.event.void:
            failures.append(row)
        else:
            yield row
    ends: dict[object, datetime] = {}
    for row in sorted(failures, key=lambda row: as_instant(row.time)):
        began, before = as_instant(row.time), ends.get(row.owner)
        if before is None or began > before + timedelta(minutes=1):
            yield row
        elif row.hours is not None:
            yield row.reading(row.time, row.hours)
        if row.ended:
            ends[row.owner] = max(as_instant(row.ended), before or began)
