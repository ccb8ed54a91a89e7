"""The embedded service's SQLite file."""

import sqlite3
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager
from pathlib import Path

from filelock import FileLock, Timeout

from stream.errors import FleetverdictError
from stream.ledger.block import check_version
from stream.ledger.journal import Writes
from stream.report.dead_letter import DeadLetter

FORMAT_VERSION = 1
FILE_NAME = "fleetverdict.sqlite3"

_SCHEMA = f"""
BEGIN;
CREATE TABLE entries (key TEXT PRIMARY KEY, batch TEXT NOT NULL, value BLOB NOT NULL);
CREATE TABLE dead_letters (number INTEGER PRIMARY KEY AUTOINCREMENT, letter TEXT NOT NULL);
PRAGMA user_version = {FORMAT_VERSION};
COMMIT;
"""


class Store:
    """Used by one thread at a time."""

    def __init__(self, connection: sqlite3.Connection, path: Path) -> None:
        self._connection = connection
        self._path = path

    def entries(self) -> Iterator[tuple[str, str, bytes]]:
        """Each stored entry's batch, key and value."""
        with _explained(self._path):
            yield from self._connection.execute("SELECT batch, key, value FROM entries ORDER BY rowid")

    def write(self, changes: Sequence[Writes], letters: Sequence[DeadLetter]) -> None:
        """All or nothing, and on the disk when this returns."""
        with _explained(self._path), self._connection as database:
            for writes in changes:
                rows = [(key, writes.batch, value) for key, value in writes.put.items()]
                database.executemany("INSERT OR REPLACE INTO entries VALUES (?, ?, ?)", rows)
                database.executemany("DELETE FROM entries WHERE key = ?", [(key,) for key in writes.delete])
            texts = [(letter.model_dump_json(),) for letter in letters]
            database.executemany("INSERT INTO dead_letters (letter) VALUES (?)", texts)

    def dead_letters(self, after: int, limit: int) -> list[tuple[int, DeadLetter]]:
        query = "SELECT number, letter FROM dead_letters WHERE number > ? ORDER BY number LIMIT ?"
        with _explained(self._path):
            rows = self._connection.execute(query, (min(after, 2**62), limit)).fetchall()
        return [(number, DeadLetter.model_validate_json(letter)) for number, letter in rows]


@contextmanager
def open_store(folder: Path) -> Iterator[Store]:
    """Open or create the store, and keep other processes out of the folder meanwhile."""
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
            (version,) = connection.execute("PRAGMA user_version").fetchone()
            check_version(str(path), version, FORMAT_VERSION)
            connection.execute("PRAGMA journal_mode = WAL")
            connection.execute("PRAGMA synchronous = FULL")
            if version == 0:
                connection.executescript(_SCHEMA)
        yield Store(connection, path)


@contextmanager
def _explained(path: Path) -> Iterator[None]:
    try:
        yield
    except (sqlite3.Error, OSError) as error:
        raise FleetverdictError(f"the store {path} cannot be used: {error}") from None
