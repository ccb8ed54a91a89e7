"""The entry point that reads files or rows into events, for the commands, the pages and the Python API."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, field
from functools import partial
from typing import Literal

from stream.config.batch import BatchKeys, ObservedFrom
from stream.config.file import Config
from stream.config.inputs import InputTable
from stream.errors import InputError
from stream.events import Import, RefusedRecord
from stream.ledger.ledger import Ledger
from stream.ledger.records import Record
from stream.ledger.refused_records import MOST_NAMES
from stream.sources.file_opener import FileOpener, Opener
from stream.sources.import_plan import ImportPlan
from stream.sources.import_run import ImportRun
from stream.sources.ledger_sink import LedgerSink
from stream.sources.question_collector import collect_questions
from stream.sources.questions import ImportTotals, QuestionsError, RecipeAnswer, RecipeQuestion, Setting
from stream.sources.read_options import ReadOptions
from stream.sources.reader_types import (
    UNREADABLE,
    Located,
    Place,
    ReadingSink,
    Refused,
    Source,
    TableSummary,
    note_of,
)
from stream.sources.recipe import Recipe
from stream.sources.saved_recipes import SavedRecipes
from stream.verdicts.unjudged_life_data import observe

_MOST_TRIED_BYTES, _MOST_TRIALS = 200_000_000, 400
"""Each answer's totals take a reading of their own, so beyond these they are not given."""
_STARTS = (
    RecipeAnswer.of("each machine counts from its first meter value", observed_from="first_reading"),
    RecipeAnswer.of("each counts from 0 h, and all its failures since then are known", observed_from="new"),
)


@dataclass
class Importer:
    """One import: what to read and how.

    The fields after `asks_of_codes` are filled in as the events are read.
    """

    paths: Sequence[Source]
    skip_invalid: bool = False
    options: ReadOptions = field(default_factory=ReadOptions)
    config: Config = field(default_factory=Config)
    """For its `[[inputs]]` tables and Traccar's settings, and for the totals of an answer."""
    asks_of_codes: bool = False
    """An unknown code is a question even under `skip_invalid`, which would leave its rows out."""

    notes: list[str] = field(default_factory=list)
    """How things were read. Those that start with "Warning" need a look."""
    tables: list[TableSummary] = field(default_factory=list)
    recipes: Callable[[], str] = str
    """Gives the whole recipe of each table, as `[[inputs]]` tables."""
    ages_only: bool = False
    """Every file was a table with no dates."""
    made_up_meters: dict[str, Literal["summed", "assumed"]] = field(default_factory=dict)
    """By table, where its meter values count from 0."""
    left_out: int = 0
    _refused: list[tuple[RefusedRecord, Place | str]] = field(default_factory=list)
    _names: tuple[set[str], set[str]] = field(default_factory=lambda: (set(), set()))
    _start: ObservedFrom | None = None
    _saved: SavedRecipes = field(default_factory=lambda: SavedRecipes(()))

    @property
    def general(self) -> Recipe:
        """The options that hold for all files."""
        return self.options.recipe()

    def events(self, sink: ReadingSink | None = None) -> Iterator[Located]:
        """Each event with its place, whose `str` is such as "log.csv, row 7".

        Plain readings may go to ``sink`` instead, as columns.
        Use none of them before the last has come: a question may lie in the last row.

        Raises:
            QuestionsError: with all the questions that the files leave open.
            InputError: if a file cannot be read, or has a bad row and `skip_invalid` is not set.
        """
        with self._asking(of_start=False) as files:
            yield from self._events(files, sink)

    def ledgers(self, config: Config, keys_for: Callable[[str], BatchKeys]) -> dict[str, Ledger]:
        """One ledger for each batch, in name order. Where observation starts may be among the questions."""
        self.config = config
        with self._asking(of_start=True) as files:
            return self._ledgers(files, keys_for, of_start=True)

    def observed_from(self, keys: BatchKeys) -> ObservedFrom:
        """Where observation starts, once the files are read. With no answer, it makes no difference."""
        return (not self.ages_only and (keys.observed_from or self._start)) or "first_reading"

    def has_applied(self, table: InputTable) -> bool:
        """Whether this table of the configuration had a part in the last reading."""
        return id(table) in self._saved.applied

    def refused(self) -> Iterator[tuple[RefusedRecord, Place | str]]:
        """Once the events are read: the notes of the rows that were left out and may be failures.

        A row that names neither its machine nor its batch may be of any batch in the files.
        """
        machines, batches = self._names
        for note, place in self._refused:
            batch, zone = note.batch or self.general.batch, self.general.timezone
            time = note.time and note.time.replace(tzinfo=note.time.tzinfo or zone)
            note = note.model_copy(update={"batch": batch, "time": time})
            if note.legible.machine or note.batch:
                yield note, place
                continue
            # A note that names nobody is every batch's.
            few = tuple(sorted(machines)) if len(machines) <= MOST_NAMES else ()
            note = note.model_copy(update={"legible": note.legible.model_copy(update={"names": few})})
            if few or not batches:
                yield note, place
            else:
                yield from ((note.model_copy(update={"batch": each}), place) for each in sorted(batches))

    def refuse(self, place: Place | str, reason: str, row: Refused = UNREADABLE) -> None:
        """Stop at a bad row, or report it and go on under `skip_invalid`."""
        if not self.skip_invalid:
            raise InputError(f"{place}: {reason} (--skip-invalid leaves such rows out)")
        self.left_out += 1
        if note := note_of(place, reason, row):
            self._refused.append((note, place))
        self.note(f"Left out {place}: {reason}")

    def note(self, message: str) -> None:
        """Say how something was read."""
        self.notes.append(message)

    @property
    def _asks(self) -> bool:
        return self.asks_of_codes or not self.skip_invalid

    def _opener(self, stack: ExitStack) -> Opener:
        return lambda path, _label: path.open("rb")

    @contextmanager
    def _asking(self, *, of_start: bool) -> Iterator[FileOpener]:
        with ExitStack() as stack:
            files = FileOpener(self._opener(stack), stack)
            try:
                yield files
            except QuestionsError as error:
                size = sum(map(files.size, self.paths))
                most = min(_MOST_TRIED_BYTES // (size + 1), _MOST_TRIALS)
                raise collect_questions(
                    error.questions, partial(self._trial, files, of_start), most
                ) from None

    def _events(self, files: FileOpener, sink: ReadingSink | None) -> Iterator[Located]:
        self.notes, self.left_out, self._refused = [], 0, []
        self._saved = SavedRecipes(self.config.inputs)
        try:
            plan = ImportPlan(files, self.paths, self.options, self._saved, asks_of_codes=self._asks)
            run = ImportRun(plan, self.config.traccar, self)
            self.tables = run.accounts()
            yield from run.events(sink)
        except OSError as error:
            raise InputError(f"{error.filename or 'a file'}: cannot be read: {error.strerror}") from None
        self.tables, self.recipes = run.accounts(), plan.recipes
        self.ages_only, self._names = run.ages_only, run.names()
        self.made_up_meters = {
            table.label: "assumed" if draft.recipe.hours_are in (None, "meter") else "summed"
            for draft, tables in plan.drafts.items()
            for table in tables
            if not self.ages_only
            and (draft.recipe.hours_per_day or draft.recipe.hours_are not in (None, "meter"))
        }
        recipes = (self.general, *(draft.recipe for draft in plan.drafts))
        self._start = next((each.observed_from for each in recipes if each.observed_from), None)
        if self.left_out:
            self.note(f"Warning: invalid rows left out: {self.left_out:,}.")

    def _ledgers(
        self, files: FileOpener, keys_for: Callable[[str], BatchKeys], *, of_start: bool
    ) -> dict[str, Ledger]:
        loader = LedgerSink(self.refuse, self.config, keys_for)
        for event, place in self._events(files, loader):
            loader.add(event, place)
        ledgers = loader.finish(note for note, _ in self.refused())
        for meter in sorted(set(self.made_up_meters.values()))[:1]:
            # A service knows from its record of the import that these meters' 0 shows no new machine.
            note = Record.of(Import(id=f"import-{0:016}", meter=meter), 0)
            for ledger in ledgers.values():
                ledger.merge_records([note])
        unsaid = {name: ledgers[name] for name in ledgers if not self.config.keys_for(name).observed_from}
        if not (self.ages_only or self._start):
            from_new = self._totals(unsaid, "new")
            if not from_new.hours:
                self._start = "new"  # With no meter at all, every failure counts.
            elif of_start and from_new != self._totals(unsaid):
                raise QuestionsError([RecipeQuestion("", "it is open where observation starts.", _STARTS)])
        return dict(sorted(ledgers.items()))

    def _trial(self, files: FileOpener, of_start: bool, settings: Sequence[Setting]) -> ImportTotals:
        trial = Importer(self.paths, True, self.options + settings, self.config, self._asks)
        return trial._totals(trial._ledgers(files, self.config.keys_for, of_start=of_start))

    def _totals(self, ledgers: dict[str, Ledger], start: ObservedFrom | None = None) -> ImportTotals:
        machines, hours, failures = 0, 0.0, 0
        for name, ledger in ledgers.items():
            keys = self.config.keys_for(name)
            seen, *_ = observe(
                ledger, keys.model_copy(update={"observed_from": start or self.observed_from(keys)})
            )
            machines, failures = machines + len(seen.machines), failures + len(seen.failures)
            hours += float((seen.end_hours - seen.start_hours).sum())
        return ImportTotals(machines, hours, failures, self.left_out)
