"""The embedded service's SQLite file."""

import json
import sqlite3
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from filelock import FileLock, Timeout

from stream.errors import FleetverdictError
from stream.events import RefusedRecord
from stream.ledger.block import check_version
from stream.ledger.journal import Writes
from stream.ledger.refused import refusal_in
from stream.ledger.unplaced import key_of
from stream.notify.notifier import Notification
from stream.report.alert import Alert
from stream.report.dead_letter import DeadLetter

FILE_NAME = "fleetverdict.sqlite3"

# Each step leads from one format version to the next, in one transaction. Add steps, and change none.
_STEPS = (
    """
    CREATE TABLE entries (key TEXT PRIMARY KEY, batch TEXT NOT NULL, value BLOB NOT NULL);
    CREATE TABLE dead_letters (number INTEGER PRIMARY KEY AUTOINCREMENT, letter TEXT NOT NULL);
    """,
    """
    CREATE TABLE added_batches (name TEXT PRIMARY KEY, keys TEXT NOT NULL);
    CREATE TABLE forgettings (number INTEGER PRIMARY KEY);
    CREATE TABLE outbox (
        number INTEGER PRIMARY KEY, alert TEXT NOT NULL, audience TEXT NOT NULL, owed TEXT NOT NULL
    );
    """,
    """
    CREATE TABLE unplaced (key TEXT PRIMARY KEY, note TEXT NOT NULL);
    INSERT OR IGNORE INTO unplaced
    SELECT json_extract(note, '$.id') || '/' || coalesce(json_extract(note, '$.batch'), ''), note
    FROM (SELECT note_of(letter) AS note FROM dead_letters) WHERE note IS NOT NULL;
    """,
)
FORMAT_VERSION = len(_STEPS)


@dataclass
class Changes:
    """What one transaction stores."""

    entries: list[Writes] = field(default_factory=list)
    letters: list[DeadLetter] = field(default_factory=list)
    unplaced: list[RefusedRecord] = field(default_factory=list)
    """The notes of refused records that have no batch."""
    notifications: dict[int, Notification] = field(default_factory=dict)
    """By number. One that is owed to nobody is deleted."""
    added_batches: dict[str, dict[str, Any] | None] = field(default_factory=dict)
    """The keys of each, or None to delete it."""
    forgettings: int = 0
    """How many more times a batch was forgotten."""

    def __bool__(self) -> bool:
        return any(vars(self).values())


class Store:
    """Used by one thread at a time."""

    def __init__(self, connection: sqlite3.Connection, path: Path) -> None:
        self._connection = connection
        self._path = path

    def entries(self) -> Iterator[tuple[str, str, bytes]]:
        """Each stored entry's batch, key and value."""
        with _explained(self._path):
            yield from self._connection.execute("SELECT batch, key, value FROM entries ORDER BY rowid")

    def batches(self) -> list[str]:
        """Those that have entries."""
        return [name for (name,) in self._rows("SELECT DISTINCT batch FROM entries")]

    def added_batches(self) -> dict[str, dict[str, Any]]:
        return {name: json.loads(keys) for name, keys in self._rows("SELECT name, keys FROM added_batches")}

    def unplaced(self) -> dict[str, RefusedRecord]:
        return {
            key: RefusedRecord.model_validate_json(note)
            for key, note in self._rows("SELECT key, note FROM unplaced")
        }

    def forgettings(self) -> int:
        return len(self._rows("SELECT number FROM forgettings"))

    def outbox(self) -> list[Notification]:
        """Oldest first."""
        rows = self._rows("SELECT number, alert, audience, owed FROM outbox ORDER BY number")
        return [
            Notification(number, Alert.model_validate_json(alert), audience.split(), set(owed.split()))
            for number, alert, audience, owed in rows
        ]

    def dead_letters(self, after: int, limit: int) -> list[tuple[int, DeadLetter]]:
        query = "SELECT number, letter FROM dead_letters WHERE number > ? ORDER BY number LIMIT ?"
        rows = self._rows(query, min(after, 2**62), limit)
        return [(number, DeadLetter.model_validate_json(letter)) for number, letter in rows]

    def write(self, changes: Changes) -> None:
        """All or nothing, and on the disk when this returns."""
        with _explained(self._path), self._connection as database:
            for writes in changes.entries:
                rows = [(key, writes.batch, value) for key, value in writes.put.items()]
                database.executemany("INSERT OR REPLACE INTO entries VALUES (?, ?, ?)", rows)
                database.executemany("DELETE FROM entries WHERE key = ?", [(key,) for key in writes.delete])
            texts = [(letter.model_dump_json(),) for letter in changes.letters]
            database.executemany("INSERT INTO dead_letters (letter) VALUES (?)", texts)
            notes = [(key_of(note), note.model_dump_json()) for note in changes.unplaced]
            database.executemany("INSERT OR REPLACE INTO unplaced VALUES (?, ?)", notes)
            for number, each in changes.notifications.items():
                database.execute("DELETE FROM outbox WHERE number = ?", (number,))
                if each.owed:
                    row = number, each.alert.model_dump_json(), " ".join(each.audience), " ".join(each.owed)
                    database.execute("INSERT INTO outbox VALUES (?, ?, ?, ?)", row)
            for name, keys in changes.added_batches.items():
                database.execute("DELETE FROM added_batches WHERE name = ?", (name,))
                if keys is not None:
                    database.execute("INSERT INTO added_batches VALUES (?, ?)", (name, json.dumps(keys)))
            database.executemany("INSERT INTO forgettings VALUES (NULL)", [()] * changes.forgettings)

    def _rows(self, query: str, *values: object) -> list[Any]:
        with _explained(self._path):
            return self._connection.execute(query, values).fetchall()


@contextmanager
def open_store(folder: Path) -> Iterator[Store]:
    """Open, create or upgrade the store, and keep other processes out of the folder meanwhile."""
    path = folder / FILE_NAME
    with ExitStack() as stack:
        with _explained(path):
            folder.mkdir(parents=True, exist_ok=True)
            try:
                stack.enter_context(FileLock(folder / "lock", timeout=0))
            except Timeout:
                raise FleetverdictError(
                    f"another fleetverdict process is using the data folder {folder}; "
                    "stop it, or give another --data-dir"
                ) from None
            connection = sqlite3.connect(path, check_same_thread=False)
            stack.callback(connection.close)
            (found,) = connection.execute("PRAGMA user_version").fetchone()
            check_version(str(path), found, FORMAT_VERSION)
            connection.execute("PRAGMA journal_mode = WAL")
            connection.execute("PRAGMA synchronous = FULL")
            connection.create_function("note_of", 1, _note_of)
            for version, step in enumerate(_STEPS[found:], found + 1):
                connection.executescript(f"BEGIN; {step} PRAGMA user_version = {version}; COMMIT;")
        yield Store(connection, path)


def _note_of(stored: str) -> str | None:
    """A dead letter from before version 3 may be a failure too."""
    letter = DeadLetter.model_validate_json(stored)
    note = refusal_in(letter.record, letter.reason)
    return note.model_dump_json() if note else None


@contextmanager
def _explained(path: Path) -> Iterator[None]:
    try:
        yield
    except (sqlite3.Error, OSError) as error:
        raise FleetverdictError(f"the store {path} cannot be used: {error}") from None
