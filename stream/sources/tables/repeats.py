"""Identical rows are separate events, so all but the first need an id that does not change between runs."""

import hashlib
from collections import Counter
from collections.abc import Iterable, Iterator
from datetime import UTC

from stream.events import Event, dump_event
from stream.sources.reading import Listener, Located, some_of
from stream.sources.tables.table import Row

_COUNTABLE = ("failure", "downtime", "demand")


class Repeats:
    """Numbers the occurrences of each event within a table, and warns of what may be counted wrongly."""

    def __init__(self, listener: Listener, *, merge: bool):
        self._listener, self._merge = listener, merge
        self._in_earlier_tables: set[bytes] = set()

    def events(self, label: str, rows: Iterable[Row]) -> Iterator[Located]:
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
                    yield _numbered(event, event.id, number), row.place
            else:
                whole_row = _digest(
                    repr([(at, cell) for at, cell in enumerate(row.cells) if cell != ""]).encode()
                )
                if whole_row in whole_rows and event.type != "demand":
                    identical.append(row.place.number)
                    if self._merge:
                        continue
                whole_rows.add(whole_row)
                content = _content(event)
                if content in self._in_earlier_tables:
                    seen_before.append(row.place.number)
                for _ in range(row.count):
                    occurrences[content] += 1
                    yield _numbered(event, content.hex(), occurrences[content]), row.place
        self._in_earlier_tables.update(occurrences)
        outcome = (
            "merged with it"
            if self._merge
            else "counted as separate events; --merge-repeats counts them once"
        )
        self._warn(label, identical, f"identical to an earlier row and with no id, so {outcome}")
        self._warn(
            label, same_id, "with the id of an earlier row, so counted once; --column id= ignores the ids"
        )
        self._warn(label, seen_before, "also in an earlier table and with no id, so counted once")

    def _warn(self, label: str, numbers: list[int], what: str) -> None:
        if numbers:
            rows = f"{len(numbers):,} rows" if len(numbers) > 1 else "1 row"
            self._listener.note(f"Warning: {label}: {rows} ({some_of(map(str, numbers))}) {what}.")


def _content(event: Event) -> bytes:
    """The same for any two events that the ledger would take for one."""
    time = event.time.astimezone(UTC) if event.time and event.time.tzinfo else event.time
    return _digest(dump_event(event.model_copy(update={"time": time, "batch": None})))


def _digest(content: bytes) -> bytes:
    return hashlib.blake2b(content, digest_size=10).digest()


def _numbered(event: Event, stem: str, number: int) -> Event:
    return event if number == 1 else event.model_copy(update={"id": f"{stem[:190]}#{number}"})
