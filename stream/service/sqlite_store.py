"""Stores the embedded service's state, dead letters and notification outbox in one SQLite file."""

import json
import logging
import os
import sqlite3
import sys
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, closing, contextmanager, suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from filelock import FileLock, Timeout

from stream.errors import FleetverdictError
from stream.events import RefusedRecord
from stream.ledger.block import check_version
from stream.ledger.changelog import Writes
from stream.ledger.refused_records import refusal_in
from stream.ledger.unplaced_refusals import key_of
from stream.notify.notifier import Notification
from stream.report.alert import Alert
from stream.report.dead_letter import DeadLetter

_log = logging.getLogger(__name__)
FILE_NAME = "fleetverdict.sqlite3"
_LETTER_BYTES = "length(CAST(letter AS BLOB))"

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
class Transaction:
    """Collects the changes that one transaction stores."""

    entries: list[Writes] = field(default_factory=list)
    letters: list[DeadLetter] = field(default_factory=list)
    unplaced: list[RefusedRecord] = field(default_factory=list)
    """The `RefusedRecord` events that have no batch."""
    notifications: dict[int, Notification] = field(default_factory=dict)
    """By number. One that is owed to nobody is deleted."""
    added_batches: dict[str, dict[str, Any] | None] = field(default_factory=dict)
    """The keys of each, or None to delete it."""
    deletion_count: int = 0
    """How many more times a batch was deleted."""

    def __bool__(self) -> bool:
        return any(vars(self).values())


class SqliteStore:
    """Reads and writes the SQLite file. Only one thread may use it at a time."""

    def __init__(self, connection: sqlite3.Connection, path: Path) -> None:
        self._connection = connection
        self._path = path
        self._files = _identities(path)
        ((self._letter_bytes,),) = self._rows(f"SELECT coalesce(sum({_LETTER_BYTES}), 0) FROM dead_letters")

    def check_in_place(self) -> None:
        """Raise an error if the files are gone, since SQLite goes on writing to deleted files."""
        if _identities(self._path) != self._files:
            raise FleetverdictError(
                f"the store {self._path} was deleted, moved or replaced, so nothing more can be stored. "
                "Put it back, or run `fleetverdict export` before you restart the service"
            )

    def entries(self) -> Iterator[tuple[str, str, bytes]]:
        """Each stored entry's batch, key and value."""
        with _explained(self._path):
            yield from self._connection.execute("SELECT batch, key, value FROM entries ORDER BY rowid")

    def batches(self) -> list[str]:
        """The batches that have entries."""
        return [name for (name,) in self._rows("SELECT DISTINCT batch FROM entries")]

    def added_batches(self) -> dict[str, dict[str, Any]]:
        return {name: json.loads(keys) for name, keys in self._rows("SELECT name, keys FROM added_batches")}

    def unplaced(self) -> dict[str, RefusedRecord]:
        return {
            key: RefusedRecord.model_validate_json(refusal)
            for key, refusal in self._rows("SELECT key, note FROM unplaced")
        }

    def deletion_count(self) -> int:
        return len(self._rows("SELECT number FROM forgettings"))

    def outbox(self) -> list[Notification]:
        """The notifications that are not yet delivered, oldest first."""
        rows = self._rows("SELECT number, alert, audience, owed FROM outbox ORDER BY number")
        return [
            Notification(number, Alert.model_validate_json(alert), audience.split(), set(owed.split()))
            for number, alert, audience, owed in rows
        ]

    def dead_letters(self, after: int, limit: int) -> list[tuple[int, DeadLetter]]:
        query = "SELECT number, letter FROM dead_letters WHERE number > ? ORDER BY number LIMIT ?"
        rows = self._rows(query, min(after, 2**62), limit)
        return [(number, DeadLetter.model_validate_json(letter)) for number, letter in rows]

    def write(self, changes: Transaction, letter_room: int) -> None:
        """Store the changes atomically and durably. ``letter_room`` limits the dead letters, in bytes."""
        with _explained(self._path), self._connection as database:
            for writes in changes.entries:
                rows = [(key, writes.batch, value) for key, value in writes.put.items()]
                database.executemany("INSERT OR REPLACE INTO entries VALUES (?, ?, ?)", rows)
                database.executemany("DELETE FROM entries WHERE key = ?", [(key,) for key in writes.delete])
            letter_bytes = self._add_letters(changes.letters, letter_room)
            refusals = [(key_of(refusal), refusal.model_dump_json()) for refusal in changes.unplaced]
            database.executemany("INSERT OR REPLACE INTO unplaced VALUES (?, ?)", refusals)
            for number, each in changes.notifications.items():
                database.execute("DELETE FROM outbox WHERE number = ?", (number,))
                if each.owed:
                    row = number, each.alert.model_dump_json(), " ".join(each.audience), " ".join(each.owed)
                    database.execute("INSERT INTO outbox VALUES (?, ?, ?, ?)", row)
            for name, keys in changes.added_batches.items():
                database.execute("DELETE FROM added_batches WHERE name = ?", (name,))
                if keys is not None:
                    database.execute("INSERT INTO added_batches VALUES (?, ?)", (name, json.dumps(keys)))
            database.executemany("INSERT INTO forgettings VALUES (NULL)", [()] * changes.deletion_count)
        self._letter_bytes = letter_bytes

    def _add_letters(self, letters: Sequence[DeadLetter], room: int) -> int:
        """Store dead letters, and delete the oldest if there is no room. Returns the size of all."""
        database, texts = self._connection, [letter.model_dump_json() for letter in letters]
        database.executemany("INSERT INTO dead_letters (letter) VALUES (?)", zip(texts))
        total: int = self._letter_bytes + sum(len(text.encode()) for text in texts)
        if texts and total > room:
            # A tenth is freed at once, so that this is seldom done and seldom logged.
            with closing(
                database.execute(f"SELECT number, {_LETTER_BYTES} FROM dead_letters ORDER BY 1")
            ) as rows:
                last = 0
                while total > 0.9 * room and (row := rows.fetchone()):
                    last, total = row[0], total - row[1]
            database.execute("DELETE FROM dead_letters WHERE number <= ?", (last,))
            _log.warning("The dead letters up to number %d were deleted, by limits.dead_letter_bytes.", last)
        return total

    def _rows(self, query: str, *values: object) -> list[Any]:
        with _explained(self._path):
            return self._connection.execute(query, values).fetchall()


@contextmanager
def open_store(folder: Path) -> Iterator[SqliteStore]:
    """Open, create or upgrade the store, and keep other processes out of the folder meanwhile."""
    path = folder / FILE_NAME
    with ExitStack() as stack:
        with _explained(path):
            folder.mkdir(0o700, parents=True, exist_ok=True)
            stack.enter_context(_locked(folder))
            # SQLite gives its other files the mode of this one.
            path.touch(0o600)
            for each in (*folder.glob(f"{FILE_NAME}*"), folder / "lock"):
                _make_private(each)
            connection = sqlite3.connect(path, check_same_thread=False)
            stack.callback(connection.close)
            (found,) = connection.execute("PRAGMA user_version").fetchone()
            check_version(str(path), found, FORMAT_VERSION)
            connection.execute("PRAGMA journal_mode = WAL")
            connection.execute("PRAGMA synchronous = FULL")
            connection.create_function("note_of", 1, _note_of)
            for version, step in enumerate(_STEPS[found:], found + 1):
                connection.executescript(f"BEGIN; {step} PRAGMA user_version = {version}; COMMIT;")
        yield SqliteStore(connection, path)


@contextmanager
def _locked(folder: Path) -> Iterator[None]:
    with ExitStack() as stack:
        try:
            stack.enter_context(FileLock(folder / "lock", timeout=0))
            # Anybody may take a lock file for a stale one and delete it, so the folder itself is locked too.
            if sys.platform != "win32":
                import fcntl

                handle = os.open(folder, os.O_RDONLY)
                stack.callback(os.close, handle)
                fcntl.flock(handle, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except (Timeout, BlockingIOError):
            raise FleetverdictError(
                f"another fleetverdict process is using the data folder {folder}; "
                "stop it, or give another --data-dir"
            ) from None
        yield


def _make_private(path: Path) -> None:
    """Take away the access of the group and of others, which only the file's owner can."""
    with suppress(PermissionError):
        path.chmod(path.stat().st_mode & 0o700)


def _identities(path: Path) -> list[tuple[int, int]]:
    """The device and inode of the database and of its write-ahead log, as far as they exist."""
    found = []
    for name in (path, f"{path}-wal"):
        with suppress(OSError):
            status = Path(name).stat()
            found.append((status.st_dev, status.st_ino))
    return found


def _note_of(stored: str) -> str | None:
    """The `RefusedRecord` for a dead letter stored before format version 3, if it may be a failure."""
    letter = DeadLetter.model_validate_json(stored)
    refusal = refusal_in(letter.record, letter.reason)
    return refusal.model_dump_json() if refusal else None


@contextmanager
def _explained(path: Path) -> Iterator[None]:
    try:
        yield
    except (sqlite3.Error, OSError) as error:
        raise FleetverdictError(f"the store {path} cannot be used: {error}") from None
