"""Handles rows that repeat each other: identical rows, replaced voids, and several rows of one stop.

Identical rows are separate events, so all but the first need an id that does not change between runs.
"""

import hashlib
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from datetime import UTC, datetime, timedelta
from itertools import chain

from stream.events import Event, dump_event
from stream.fields import label_key
from stream.option_names import spelled
from stream.sources.parsed_row import ParsedRow, numbered
from stream.sources.reader_types import ImportListener, Located, as_instant, some_of

_COUNTABLE = ("failure", "downtime", "demand")
_Slot = tuple[str, str]
"""A part and its position."""
_NO_SLOT = "", ""


class _Occurrences:
    """Numbers the events of one table that are alike but for their part, as earlier tables have done.

    The part has no share in the id, so a file gives the same failures whether or not its parts are read.
    """

    def __init__(self, slots: list[_Slot]):
        self._slots = slots
        self._earlier: dict[_Slot, deque[int]] = {}
        for number, slot in enumerate(slots, 1):
            self._earlier.setdefault(slot, deque()).append(number)

    def number(self, slot: _Slot) -> tuple[int, bool]:
        """The next event's number, and whether an earlier table has that event."""
        others = self._earlier if slot == _NO_SLOT else (_NO_SLOT,)
        for each in chain([slot], others):
            if numbers := self._earlier.get(each):
                return numbers.popleft(), True
        self._slots.append(slot)
        return len(self._slots), False


class RepeatNumberer:
    """Numbers the occurrences of each event within a table, and warns of what may be counted wrongly."""

    def __init__(self, listener: ImportListener):
        self._listener = listener
        self._slots: dict[bytes, list[_Slot]] = {}

    def events(self, label: str, rows: Iterable[ParsedRow], *, merge: bool) -> Iterator[Located]:
        """The events of one table's rows: as many for each row as its count."""
        occurrences: dict[bytes, _Occurrences] = {}
        whole_rows: set[bytes] = set()
        orders: dict[tuple[str, str, int], Event] = {}
        identical, same_id, other_part, seen_before = [], list[int](), list[int](), []
        for row in rows:
            event = row.event
            if event.type not in _COUNTABLE or (event.id is None and (event.void or event.revision)):
                yield event, row.place
            elif event.id is not None:
                if (
                    first := orders.setdefault((event.machine, event.id, event.revision), event)
                ) is not event:
                    is_part = _slot(first) != _slot(event) and _content(first) == _content(event)
                    (other_part if is_part else same_id).append(row.place.number)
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
                if content not in occurrences:
                    occurrences[content] = _Occurrences(self._slots.setdefault(content, []))
                numbers = [occurrences[content].number(_slot(event)) for _ in range(row.count)]
                seen_before += [row.place.number] * any(is_seen for _, is_seen in numbers)
                for number, _ in numbers:
                    yield numbered(event, content.hex(), number), row.place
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
        self._warn(label, other_part, "with another part of an earlier row's failure, so counted once", "")

    def _warn(self, label: str, numbers: list[int], what: str, start: str = "Warning: ") -> None:
        if numbers:
            rows = f"{len(numbers):,} rows" if len(numbers) > 1 else "1 row"
            self._listener.note(f"{start}{label}: {rows} ({some_of(map(str, numbers))}) {what}.")


def _slot(event: Event) -> _Slot:
    if event.type != "failure" or not event.part:
        return _NO_SLOT
    return label_key(event.part), label_key(event.position or "")


def _content(event: Event) -> bytes:
    """A digest that is the same for any two events that the ledger could take for one."""
    time = event.time.astimezone(UTC) if event.time and event.time.tzinfo else event.time
    remarks = (
        {"note": None, "relevant": True, "part": None, "position": None} if event.type == "failure" else {}
    )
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
        if row.event.void and row.event.type == "reading" and not row.fitting:
            voids.setdefault((row.owner, row.event.time), []).append(row)
        else:
            yield row
    for row in again() if voids else ():
        if row.hours is not None and not row.event.void:
            voids.pop((row.owner, row.event.time), None)
    yield from (row for same in voids.values() for row in same)


def joined_stops(rows: Iterable[ParsedRow]) -> Iterator[ParsedRow]:
    """Join a failure to the machine's last stop if it begins before that stop is over.

    A stop whose rows name several parts is one failure of them all, so it gets an id if it has none.
    """
    failures = []
    for row in rows:
        if row.kind == "failure" and not row.event.void:
            failures.append(row)
        else:
            yield row
    ends: dict[object, datetime] = {}
    stops: list[dict[_Slot, ParsedRow]] = []
    last: dict[object, dict[_Slot, ParsedRow]] = {}
    for row in sorted(failures, key=lambda row: as_instant(row.time)):
        began, before = as_instant(row.time), ends.get(row.owner)
        if before is None or began > before + timedelta(minutes=1):
            last[row.owner] = {}
            stops.append(last[row.owner])
        elif row.hours is not None:
            yield row.reading(row.time, row.hours)
        last[row.owner].setdefault(_slot(row.event), row)
        if row.ended:
            ends[row.owner] = max(as_instant(row.ended), before or began)
    for first, *others in (stop.values() for stop in stops):
        named = [row.event for row in (first, *others) if row.event.type == "failure" and row.event.part]
        own_id = first.event.id or (_content(first.event).hex() + "#1" if len(named) > 1 else None)
        yield from [first.moved(id=own_id, part=each.part, position=each.position) for each in named] or [
            first
        ]
