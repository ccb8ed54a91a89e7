"""The files or rows of one job, read into events. The commands, the pages and the Python API start here."""

from collections.abc import Iterator, Sequence
from contextlib import ExitStack
from dataclasses import dataclass, field
from zoneinfo import ZoneInfo

from stream.config.inputs import InputTable
from stream.config.traccar import TraccarSettings
from stream.errors import InputError
from stream.events import RefusedRecord
from stream.ledger.refused import MOST_NAMES
from stream.sources.files import FileReader, Opener
from stream.sources.reading import (
    UNREADABLE,
    Located,
    Place,
    ReadOptions,
    Refused,
    Sink,
    Source,
    TableAccount,
    note_of,
)


@dataclass
class Inputs:
    """What to read and how. The fields after `described` are filled in as the events are read."""

    paths: Sequence[Source]
    skip_invalid: bool = False
    options: ReadOptions = field(default_factory=ReadOptions)
    traccar: TraccarSettings = field(default_factory=TraccarSettings)
    """For Traccar's records in a file, where the options do not say otherwise."""
    described: Sequence[InputTable] = ()
    """The configuration's `[[inputs]]` tables."""
    asks_of_codes: bool = False
    """An unknown code is a doubt even under `skip_invalid`, which would leave its rows out."""

    notes: list[str] = field(default_factory=list)
    """How things were read. Those that start with "Warning" need a look."""
    tables: list[TableAccount] = field(default_factory=list)
    ages_only: bool = False
    """Every file was a table with no dates."""
    left_out: int = 0
    _refused: list[RefusedRecord] = field(default_factory=list)
    _names: tuple[set[str], set[str]] = field(default_factory=lambda: (set(), set()))

    @property
    def timezone(self) -> ZoneInfo | None:
        """From --timezone."""
        return self.options.timezone

    def events(self, sink: Sink | None = None) -> Iterator[Located]:
        """Each event with its place, whose `str` is such as "log.csv, row 7".

        Plain readings may go to ``sink`` instead, as columns.
        Use none of them before the last has come: a doubt may lie in the last row.

        Raises:
            DoubtError: with all the questions that the files leave open.
            InputError: if a file cannot be read, or has a bad row and `skip_invalid` is not set.
        """
        self.notes, self.left_out, self._refused = [], 0, []
        with ExitStack() as stack:
            asks = self.asks_of_codes or not self.skip_invalid
            reader = FileReader(
                self.options, self.described, self.traccar, self, self._opener(stack), asks=asks
            )
            try:
                yield from reader.events(self.paths, sink)
            finally:
                self.tables = reader.tables.accounts
        self.ages_only, self._names = reader.ages_only, reader.names()
        if self.left_out:
            self.note(f"Warning: invalid rows left out: {self.left_out:,}.")

    def refused(self) -> Iterator[RefusedRecord]:
        """Once the events are read: the notes of the rows that were left out and may be failures.

        A row that names neither its machine nor its batch may be of any batch in the files.
        """
        machines, batches = self._names
        for note in self._refused:
            batch, zone = note.batch or self.options.batch, self.options.timezone
            time = note.time and note.time.replace(tzinfo=note.time.tzinfo or zone)
            note = note.model_copy(update={"batch": batch, "time": time})
            if note.legible.machine or note.batch:
                yield note
                continue
            # A note that names nobody is every batch's.
            few = tuple(sorted(machines)) if len(machines) <= MOST_NAMES else ()
            note = note.model_copy(update={"legible": note.legible.model_copy(update={"names": few})})
            if few or not batches:
                yield note
            else:
                yield from (note.model_copy(update={"batch": each}) for each in sorted(batches))

    def refuse(self, place: Place | str, reason: str, row: Refused = UNREADABLE) -> None:
        """Stop at a bad row, or report it and go on under `skip_invalid`."""
        if not self.skip_invalid:
            raise InputError(f"{place}: {reason} (--skip-invalid leaves such rows out)")
        self.left_out += 1
        self._refused += filter(None, [note_of(place, reason, row)])
        self.note(f"Left out {place}: {reason}")

    def note(self, message: str) -> None:
        """Say how something was read."""
        self.notes.append(message)

    def _opener(self, stack: ExitStack) -> Opener:
        return lambda path, _label: path.open("rb")
