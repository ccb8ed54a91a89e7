"""One machine typed in two ways would be two machines, each with the hours of the one."""

from collections.abc import Iterable, Iterator

from stream.sources.reading import Listener, some_of
from stream.sources.tables.table import Row


class Names:
    """Gives names that differ only in letter case their first spelling."""

    def __init__(self, listener: Listener):
        self._listener = listener
        self._spellings: dict[tuple[str, str], str] = {}
        self._respelled: dict[str, str] = {}
        self._seen: dict[tuple[str | None, str], dict[str, str]] = {}

    def unify(self, rows: Iterable[Row]) -> Iterator[Row]:
        """The rows, with each machine and batch in one spelling."""
        for row in rows:
            key = (row.event.batch, row.event.machine)
            if key not in self._seen:
                self._seen[key] = self._changes(batch=key[0], machine=key[1])
            if self._seen[key]:
                row.event = row.event.model_copy(update=self._seen[key])
            yield row

    def of(self, field: str) -> set[str]:
        """Every "machine" or "batch" so far."""
        return {name for (own_field, _), name in self._spellings.items() if own_field == field}

    def warn(self) -> None:
        """Say what was unified, and which machines have rows both with and without a batch."""
        if self._respelled:
            changes = some_of(f"{typed!r} as {first!r}" for typed, first in self._respelled.items())
            self._listener.note(f"Warning: names that differ only in letter case are one name: {changes}.")
        with_batch = {machine for batch, machine in self._seen if batch}
        if split := [machine for batch, machine in self._seen if not batch and machine in with_batch]:
            self._listener.note(
                f"Warning: some rows of {some_of(split)} have a batch and others none, so "
                "hours and failures may land in different batches. "
                "Give --batch NAME, or `machines` patterns in the configuration."
            )

    def _changes(self, **names: str | None) -> dict[str, str]:
        changes = {}
        for field, name in names.items():
            if name and (first := self._spellings.setdefault((field, name.casefold()), name)) != name:
                changes[field] = self._respelled[name] = first
        return changes
