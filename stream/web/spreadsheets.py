"""Uploaded files, read into blocks of events, with an account of how they were read.

This runs in a child process, so it imports nothing of the server.
"""

from collections import Counter
from collections.abc import Iterable, Mapping, Sequence, Set
from datetime import datetime
from typing import Annotated, NamedTuple

from pydantic import BaseModel, ConfigDict, Field

from stream.config.batch import NewPlan
from stream.config.file import Config
from stream.errors import InputError, InvalidEventError
from stream.events import Event, RefusedRecord, dump_event
from stream.fields import Name
from stream.ledger.block import Block
from stream.ledger.router import Router
from stream.report.base import Part
from stream.sources.doubts import DoubtError
from stream.sources.inputs import Inputs
from stream.sources.options import parse_options
from stream.sources.reading import Upload

UNPLACED = "unplaced-7f3c9d21e6b04a58"
"""Stands for the batch of rows that have none."""
_SAMPLES_PER_TYPE = 4
_MOST_NOTES = 50


class Instructions(BaseModel):
    """How to read the files, and where their rows go."""

    model_config = ConfigDict(frozen=True, extra="forbid", use_attribute_docstrings=True)

    settings: Annotated[tuple[tuple[str, str], ...], Field(max_length=500)] = ()
    """The read options of the command line, as pairs such as ["date_order", "dmy"]."""
    batch: Name | None = None
    """For rows that name no batch and whose machine matches no pattern."""
    plans: dict[Name, NewPlan] = {}
    """For the batches that have none yet."""
    skip_invalid: bool = False
    """Send the rest even if some rows cannot be read."""


class Answer(Part):
    """One way to settle a doubt."""

    label: str
    settings: tuple[tuple[str, str], ...]
    """Add these to the earlier settings, and read again."""
    likely: bool


class Question(Part):
    """A doubt that the files leave open."""

    place: str
    question: str
    choices: tuple[Answer, ...]


class TableRead(Part):
    """How one table was read."""

    name: str
    scope: str
    """Put this and a colon before a setting's text, and it holds for this table alone."""
    columns: tuple[str, ...]
    fields: dict[str, str]
    """By field, the title of its column."""
    units: dict[str, str]
    rows: dict[str, int]
    """By kind, how many rows it gave."""


class Sample(Part):
    """One row as it was understood."""

    place: str
    type: str
    machine: str
    time: str | None
    """With the offset, if the file or the settings gave one. Null for a table of ages."""
    hours: float | None
    system: str | None


class Account(Part):
    """How the files were read."""

    problem: str | None
    """Why they could not be read at all."""
    doubts: tuple[Question, ...]
    tables: tuple[TableRead, ...]
    notes: tuple[str, ...]
    """Also the first rows that were left out, each with its reason."""
    invalid_rows: int
    events: dict[str, int]
    """By type."""
    samples: tuple[Sample, ...]
    ages_only: bool


class Read(NamedTuple):
    account: Account
    blocks: dict[str, Block]
    machines: dict[str, set[str]]
    notes: list[RefusedRecord]
    """Of the rows that were left out and may be failures."""
    lines: list[bytes]
    """The blocks' events as JSON, if they are to be sent."""


def read_files(files: Sequence[Upload], instructions: Instructions, config: Config, *, sending: bool) -> Read:
    """Whatever is wrong with the files or the settings is in the account, and then there are no blocks."""
    inputs = Inputs(
        files, skip_invalid=True, asks_of_codes=True, traccar=config.traccar, described=config.inputs
    )
    router = Router(config, default_batch=instructions.batch or UNPLACED, keys_for=config.keys_for)
    counts: Counter[str] = Counter()
    samples: list[tuple[Event, str]] = []
    problem, doubts, notes = None, [], []
    try:
        inputs.options = parse_options(instructions.settings)
        for event, place in inputs.events():
            if isinstance(event, RefusedRecord):
                notes.append(event)
                continue
            try:
                router.add(event)
            except InvalidEventError as error:
                inputs.refuse(place, str(error), dict(event))
                continue
            counts[event.type] += 1
            if counts[event.type] <= _SAMPLES_PER_TYPE and event.type not in ("undated", "period"):
                samples.append((event, str(place)))
    except DoubtError as error:
        doubts = [
            Question(
                place=doubt.place,
                question=doubt.question,
                choices=tuple(
                    Answer(label=each.label, settings=each.settings, likely=each == doubt.likely)
                    for each in doubt.choices
                ),
            )
            for doubt in error.doubts
        ]
    except InputError as error:
        problem = str(error)
    blocks = {} if problem or doubts else {block.batch: block for block in router.take()}
    machines = {name: _machines_in(block) for name, block in blocks.items()}
    if excess := _past_limits(machines, config):
        problem, blocks, machines = excess, {}, {}
    whole = not (problem or doubts)
    if whole and not counts:
        problem = "the files hold no readings, failures or other events"
    account = Account(
        problem=problem,
        doubts=tuple(doubts),
        tables=tuple(
            TableRead(
                name=each.name,
                scope=each.scope,
                columns=each.columns,
                fields=dict(each.fields),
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
    )
    notes += (
        each.model_copy(update={"batch": router.home_of(each) or instructions.batch})
        for each in inputs.refused()
    )
    return Read(account, blocks, machines, notes, _oldest_first(blocks.values()) if sending else [])


def _past_limits(machines: Mapping[str, Set[str]], config: Config) -> str | None:
    """Why no service with this configuration could hold the batches that have these machines."""
    limits = config.limits
    if len(machines.keys() - config.batches.keys()) > limits.batches:
        return f"the files name more than {limits.batches:,} batches (limits.batches)"
    if any(len(each) > limits.machines_per_batch for each in machines.values()):
        return f"a batch has more than {limits.machines_per_batch:,} machines (limits.machines_per_batch)"
    return None


def _oldest_first(blocks: Iterable[Block]) -> list[bytes]:
    """A service that judges while the events arrive then never sees late failures without their hours."""
    lines = sorted(
        (event.time, dump_event(event)) for block in blocks for event in block.events() if event.time
    )
    return [line for _, line in lines]


def _machines_in(block: Block) -> set[str]:
    return {*block.names, *(record.machine for record in block.records)} - {""}


def _first_notes(notes: Sequence[str]) -> tuple[str, ...]:
    """Thousands of bad rows must not crowd a warning out."""
    rows = [note for note in notes if note.startswith("Left out")]
    return (*(note for note in notes if not note.startswith("Left out")), *rows[:_MOST_NOTES])


def _sample(event: Event, place: str, *, dated: bool) -> Sample:
    return Sample(
        place=place,
        type=event.type,
        machine=event.machine,
        time=_in_words(event.time) if event.time and dated else None,
        hours=getattr(event, "hours", None),
        system=getattr(event, "system", None),
    )


def _in_words(time: datetime) -> str:
    """With the month's name, so that a day taken for a month is plain to see.

    >>> _in_words(datetime(2026, 3, 4)), _in_words(datetime.fromisoformat("2026-03-04T16:00Z"))
    ('4 March 2026, 00:00', '4 March 2026, 16:00 UTC')
    """
    return f"{time.day} {time:%B %Y, %H:%M %Z}".strip()
