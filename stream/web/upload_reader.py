"""Reads uploaded files into blocks of events, with an account of how they were read.

This runs in a child process, so it imports nothing of the server.
"""

import json
from collections import Counter
from collections.abc import Mapping, Sequence, Set
from contextlib import suppress
from dataclasses import replace
from datetime import datetime
from itertools import chain
from typing import Annotated, NamedTuple

from pydantic import BaseModel, ConfigDict, Field

from stream.config.batch import NewPlan
from stream.config.file import Config
from stream.errors import InputError, InvalidEventError
from stream.events import Event, Overlap, RefusedRecord, dump_event
from stream.fields import Name
from stream.ledger.block import Block
from stream.ledger.router import Router
from stream.option_names import as_form_fields
from stream.report.base import ReportModel
from stream.sources import questions
from stream.sources.importer import Importer
from stream.sources.read_options import ReadOptions
from stream.sources.reader_types import Upload
from stream.sources.sending import turn_of
from stream.sources.sent_files import FileTagger, SentFile, kind_of, tagged
from stream.web.recipes import (
    MOST_RECIPE_LENGTH,
    MOST_RECIPES,
    WholeRecipe,
    parse_recipe,
    whole_recipes,
)

UNPLACED = "unplaced-7f3c9d21e6b04a58"
"""Stands for the batch of rows that have none."""
_SAMPLES_PER_TYPE = 4
_MOST_NOTES = 50


class Instructions(BaseModel):
    """How to read the files, and where their rows go."""

    model_config = ConfigDict(frozen=True, extra="forbid", use_attribute_docstrings=True)

    settings: Annotated[tuple[tuple[str, str], ...], Field(max_length=5_000)] = ()
    """The read options of the command line, as pairs such as ["date_order", "dmy"]."""
    recipes: Annotated[
        tuple[Annotated[str, Field(max_length=MOST_RECIPE_LENGTH)], ...], Field(max_length=MOST_RECIPES)
    ] = ()
    """Saved recipes, each the `toml` of an earlier preview. A later one outranks an earlier one."""
    batch: Name | None = None
    """For rows that name no batch and whose machine matches no pattern."""
    plans: dict[Name, NewPlan] = {}
    """For the batches that have none yet."""
    skip_invalid: bool = False
    """Send the rest even if some rows cannot be read."""
    overlap: Overlap | None = None
    """The `answer` of one of the preview's `versions.choices`."""
    by: Name | None = None
    """Who sends the files. A user's own name takes its place."""
    seal: Annotated[str, Field(max_length=100)] | None = None
    """That of the preview. If that no longer holds, the answer is 409 with the new one as `preview`."""


class Totals(ReportModel):
    """What the files would give."""

    machines: int
    hours: float
    failures: int
    invalid_rows: int


class Answer(ReportModel):
    """One way to settle a question."""

    label: str
    settings: tuple[tuple[str, str], ...]
    """Add these to the earlier settings, and read again."""
    likely: bool
    """The file itself points to this answer."""
    open: bool
    """Some settings end in `CHOOSE:a|b` or `CHOOSE:WORD`. Put a choice, or a value, in its place."""
    totals: Totals | None
    """With this answer, and the first answer to each other question."""
    outcome: str
    """The totals in words, or why there are none. Empty for an open answer and for very large files."""


class Question(ReportModel):
    """A question that the files leave open."""

    place: str
    question: str
    choices: tuple[Answer, ...]


class TableRead(ReportModel):
    """How one table was read."""

    name: str
    scope: str
    """Put this and a colon before a setting's text, and it holds for this table alone."""
    columns: tuple[str, ...]
    fields: dict[str, str]
    """By field, the title of its column."""
    attributes: tuple[str, ...]
    """The titles of the columns that describe the machine."""
    units: dict[str, str]
    rows: dict[str, int]
    """By kind, how many rows it gave."""


class Sample(ReportModel):
    """One row as it was understood."""

    place: str
    type: str
    machine: str
    time: str | None
    """With the offset, if the file or the settings gave one. Null for a table of ages."""
    hours: float | None
    system: str | None


class Account(ReportModel):
    """How the files were read."""

    problem: str | None
    """Why they could not be read at all."""
    doubts: tuple[Question, ...]
    tables: tuple[TableRead, ...]
    notes: tuple[str, ...]
    """Also the first rows that were left out, each with its reason."""
    invalid_rows: int
    events: dict[str, int]
    """By type. Withdrawals, such as cancelled orders, are under `void`."""
    samples: tuple[Sample, ...]
    ages_only: bool
    recipes: tuple[WholeRecipe, ...]
    """Empty until the files are read to their end."""
    recipes_used: tuple[int, ...]
    """Which of the `recipes` in the instructions were applied, counted from 0."""


class ParsedUpload(NamedTuple):
    """The result of reading an upload: its account, and its events by batch."""

    account: Account
    files: list[SentFile]
    blocks: dict[str, list[Block]]
    machines: dict[str, set[str]]
    """By batch. While a preview has questions, those that the first answers would give."""
    notes: list[RefusedRecord]
    """Of the rows that were left out and may be failures."""
    lines: list[tuple[float, bytes]]
    """The blocks' events as JSON, each with its turn, if they are to be sent."""

    @property
    def has_others(self) -> bool:
        """Whether some events belong to none of the files' imports, as a backup's do."""
        ids = {each.note.id for each in self.files}
        return any(block.import_id not in ids for own in self.blocks.values() for block in own)


@as_form_fields()
def read_files(
    files: Sequence[Upload], instructions: Instructions, config: Config, *, sending: bool
) -> ParsedUpload:
    """Read an upload.

    Whatever is wrong with the files or the settings is in the account, and then there are no blocks.
    """
    inputs = Importer(files, skip_invalid=True, config=config, asks_of_codes=True)
    router, tagger = _router(instructions, config), FileTagger(inputs)
    counts: Counter[str] = Counter()
    samples: list[tuple[Event, str]] = []
    problem, notes, saved = None, [], []
    open_questions: Sequence[questions.RecipeQuestion] = ()
    recipes: tuple[WholeRecipe, ...] = ()
    try:
        saved = [parse_recipe(text, f"saved recipe {at}") for at, text in enumerate(instructions.recipes, 1)]
        inputs.config = _as_planned(config, instructions).model_copy(
            update={"inputs": sum(saved, config.inputs)}
        )
        inputs.options = ReadOptions(instructions.settings).check()
        for event, place in inputs.events():
            if isinstance(event, RefusedRecord):
                tagger.see(event, place)
                notes.append(event)
                continue
            try:
                router.add(tagged(event, tagger.see(event, place)))
            except InvalidEventError as error:
                inputs.refuse(place, str(error), dict(event))
                continue
            counts[kind := kind_of(event)] += 1
            if counts[kind] <= _SAMPLES_PER_TYPE and kind not in ("undated", "period", "import"):
                samples.append((event, str(place)))
        recipes = () if sending else whole_recipes(inputs)
    except questions.QuestionsError as error:
        open_questions = error.questions
    except InputError as error:
        problem = str(error)
    for refusal, where in inputs.refused():
        placed = refusal.model_copy(update={"batch": router.home_of(refusal) or instructions.batch})
        notes.append(tagged(placed, tagger.see(placed, where)))
    sent_files, backups = tagger.files(), tagger.backups()
    blocks: dict[str, list[Block]] = {}
    for block in () if problem or open_questions else router.take():
        blocks.setdefault(block.batch, []).append(
            replace(block, import_id="") if block.import_id in backups else block
        )
    # A register may list machines that are in no log and no batch.
    if len(blocks) > 1 and all(each.only_describes for each in blocks.get(UNPLACED, ())):
        blocks.pop(UNPLACED, None)
    for file in sent_files:
        file.homes = {
            (name, "") for name, own in blocks.items() if any(each.import_id == file.note.id for each in own)
        }
    machines = {name: {each for block in own for each in block.machines} for name, own in blocks.items()}
    if excess := _past_limits(machines, config):
        problem, blocks, machines = excess, {}, {}
    if open_questions and not sending:
        machines = _likely_machines(inputs, open_questions, instructions, config)
    whole = not (problem or open_questions)
    if whole and not counts:
        problem = "the files hold no readings, failures or other events"
    account = Account(
        problem=problem,
        doubts=tuple(map(_question, open_questions)),
        tables=tuple(
            TableRead(
                name=each.name,
                scope=each.scope,
                columns=each.columns,
                fields=dict(each.fields),
                attributes=each.attributes,
                units=dict(each.units),
                rows=dict(each.rows),
            )
            for each in inputs.tables
        ),
        notes=_first_notes(inputs.notes),
        invalid_rows=inputs.left_out,
        events=counts if whole else {},
        samples=tuple(_sample(*each, dated=not inputs.ages_only) for each in samples if whole),
        ages_only=inputs.ages_only,
        recipes=() if problem else recipes,
        recipes_used=tuple(at for at, tables in enumerate(saved) if any(map(inputs.has_applied, tables))),
    )
    # A JSON file may hold half of a surrogate pair, which no answer in UTF-8 can.
    account = Account.model_validate_json(
        json.dumps(account.model_dump(), ensure_ascii=False).encode(errors="replace")
    )
    events = (event for own in blocks.values() if sending for block in own for event in block.events())
    lines = sorted((turn_of(event), dump_event(event)) for event in events)
    return ParsedUpload(account, sent_files, blocks, machines, notes, lines)


def _router(instructions: Instructions, config: Config) -> Router:
    return Router(config, default_batch=instructions.batch or UNPLACED, keys_for=config.keys_for)


def _as_planned(config: Config, instructions: Instructions) -> Config:
    """The configuration with the upload's plans, so that an answer's totals count as those plans will."""
    plans = {name: plan.model_dump() for name, plan in instructions.plans.items()}
    planned = config.with_batches(plans, "the plan")
    return planned.model_copy(update={"defaults": planned.keys_for(instructions.batch or UNPLACED)})


def _question(question: questions.RecipeQuestion) -> Question:
    choices = (
        Answer(
            label=each.label,
            settings=each.settings,
            likely=question.is_likely and not at,
            open=each.is_open,
            totals=None
            if isinstance(got := each.outcome, str)
            else Totals(
                machines=got.machines, hours=got.hours, failures=got.failures, invalid_rows=got.refused
            ),
            outcome=str(each.outcome),
        )
        for at, each in enumerate(question.answers)
    )
    return Question(place=question.place, question=question.text, choices=tuple(choices))


def _likely_machines(
    inputs: Importer,
    open_questions: Sequence[questions.RecipeQuestion],
    instructions: Instructions,
    config: Config,
) -> dict[str, set[str]]:
    """The machines by batch, with each question's first whole answer.

    Plans can then be asked for in the same round.
    """
    firsts = (
        next((each.settings for each in question.answers if not each.is_open), ())
        for question in open_questions
    )
    trial = Importer(inputs.paths, True, inputs.options + chain.from_iterable(firsts), inputs.config)
    router = _router(instructions, config)
    with suppress(InputError):
        for event, _ in trial.events():
            with suppress(InvalidEventError):
                if not isinstance(event, RefusedRecord):
                    router.add(event)
    machines = {block.batch: block.machines for block in router.take()}
    if not machines or _past_limits(machines, config):
        return {instructions.batch or UNPLACED: set()}
    return machines


def _past_limits(machines: Mapping[str, Set[str]], config: Config) -> str | None:
    """Why no service with this configuration could hold the batches that have these machines."""
    limits = config.limits
    if len(machines.keys() - config.batches.keys()) > limits.batches:
        return f"the files name more than {limits.batches:,} batches (limits.batches)"
    if any(len(each) > limits.machines_per_batch for each in machines.values()):
        return f"a batch has more than {limits.machines_per_batch:,} machines (limits.machines_per_batch)"
    return None


def _first_notes(notes: Sequence[str]) -> tuple[str, ...]:
    """The notes, with only the first bad rows. Thousands of those must not crowd a warning out."""
    rows = [note for note in notes if note.startswith("Left out")]
    return (*(note for note in notes if not note.startswith("Left out")), *rows[:_MOST_NOTES])


def _sample(event: Event, place: str, *, dated: bool) -> Sample:
    return Sample(
        place=place,
        type=kind_of(event),
        machine=event.machine,
        time=_in_words(event.time) if event.time and dated else None,
        hours=getattr(event, "hours", None),
        system=getattr(event, "system", None),
    )


def _in_words(time: datetime) -> str:
    """The time with the month's name, so that a day taken for a month is plain to see.

    >>> _in_words(datetime(2026, 3, 4)), _in_words(datetime.fromisoformat("2026-03-04T16:00Z"))
    ('4 March 2026, 00:00', '4 March 2026, 16:00 UTC')
    """
    return f"{time.day} {time:%B %Y, %H:%M %Z}".strip()
