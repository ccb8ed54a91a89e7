"""Unifies the spellings of machine and batch names, and finds each machine's batch.

One machine typed in two ways would otherwise be two, each with the hours of the one.
"""

from collections.abc import Callable, Mapping
from functools import cache

from stream.option_names import spelled
from stream.sources.reader_types import ImportListener, Owner, some_of


def name_key(name: str) -> str:
    """What the spellings of one name share. A program that reads names as numbers writes 7 as 7.0."""
    return name[:-2] if name.endswith(".0") and name[:-2].isdigit() else name.casefold()


class NameResolver:
    """Gives names that differ only in letter case their first spelling, and each machine its batch."""

    def __init__(self, in_logs: Callable[[], Mapping[str, str]] = dict) -> None:
        """``in_logs`` gives by `name_key` the batch of each machine whose meter logs name just one."""
        self._in_logs = cache(in_logs)
        self._adopted: set[str] = set()
        self.batches: dict[str, str] = {}
        """From the registers, by `name_key`."""
        self._spellings: dict[str, dict[str, str]] = {"machine": {}, "batch": {}}
        self._respelled: dict[str, str] = {}
        self._owners: set[Owner] = set()

    def owner(self, batch: str | None, machine: str, default: str | None = None) -> Owner:
        """The batch and machine of a row. ``default`` is the batch if neither row nor register has one."""
        batch = batch or self.batches.get(name_key(machine)) or default
        owner = batch and self.spelled("batch", batch), self.spelled("machine", machine)
        self._owners.add(owner)
        return owner

    def adopted(self, machine: str) -> str | None:
        """The batch that a meter log gives the machine, for a row of a log that has no column for it."""
        batch = None if name_key(machine) in self.batches else self._in_logs().get(name_key(machine))
        if batch:
            self._adopted.add(self.spelled("machine", machine))
        return batch

    def spelled(self, field: str, name: str) -> str:
        """The first spelling of a "machine" or "batch"."""
        first = self._spellings[field].setdefault(name_key(name), name)
        if first != name:
            self._respelled[name] = first
        return first

    def of(self, field: str) -> set[str]:
        """Every "machine" or "batch" so far."""
        return set(self._spellings[field].values())

    def owners(self) -> set[Owner]:
        """The batch and machine of every row in a log."""
        return self._owners

    def in_rows(self) -> set[str]:
        """The machines that have a row in a log."""
        return {machine for _, machine in self._owners}

    def warn(self, listener: ImportListener) -> None:
        """Say what was unified, and which machines have rows both with and without a batch."""
        if self._respelled:
            changes = some_of(f"{typed!r} as {first!r}" for typed, first in self._respelled.items())
            listener.note(
                f"Warning: names that differ only in letter case or a final .0 are one name: {changes}."
            )
        if self._adopted:
            listener.note(f"The batch of {some_of(sorted(self._adopted))} is taken from the meter log.")
        with_batch = {machine for batch, machine in self._owners if batch}
        if split := sorted(machine for batch, machine in self._owners if not batch and machine in with_batch):
            listener.note(
                f"Warning: some rows of {some_of(split)} have a batch and others none, so "
                "hours and failures may land in different batches. "
                f"Give {spelled('--batch NAME')}, or `machines` patterns in the configuration."
            )
