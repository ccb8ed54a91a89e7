"""The request by which a sender asks for the imports that its files may concern, and the answer to it."""

from collections.abc import Iterable, Sequence, Set
from datetime import date
from typing import Annotated

from pydantic import BaseModel, ConfigDict, Field

from stream.fields import ImportId, Name
from stream.ledger.block import Block
from stream.ledger.imports import BatchImports
from stream.ledger.time_units import DAY
from stream.sources.sent_files import SentFile

_MOST_NAMES = 1_000
"""So many names of the greatest length fit into one request."""


class ImportSearch(BaseModel):
    """Which batches' imports are wanted."""

    model_config = ConfigDict(frozen=True, extra="forbid", use_attribute_docstrings=True)

    batches: Annotated[tuple[Name, ...], Field(max_length=_MOST_NAMES)] = ()
    unplaced: Annotated[tuple[Name, ...], Field(max_length=_MOST_NAMES)] = ()
    """Also the batches that have one of these machines."""
    ids: Annotated[tuple[ImportId, ...], Field(max_length=_MOST_NAMES)] = ()
    """Also those that have one of these imports."""
    everything: bool = False
    notes_only: bool = False
    """Leave the events out."""
    machines: Annotated[tuple[Name, ...], Field(max_length=_MOST_NAMES)] = ()
    """The files' machines, or a sample of them. The answer says which batches have these."""
    is_sample: bool = False
    days: tuple[date, date] | None = None
    """Also give the machines' events of about these days that belong to no import."""
    readings: bool = False
    """Readings too."""

    @classmethod
    def of(
        cls, batches: Set[str], unplaced: Set[str], machines: Set[str], files: Sequence[SentFile]
    ) -> "ImportSearch":
        is_many, days = (
            max(len(batches), len(unplaced)) > _MOST_NAMES,
            [day for each in files for day in each.days],
        )
        return cls(
            batches=() if is_many else tuple(sorted(batches)),
            unplaced=() if is_many else tuple(sorted(unplaced)),
            everything=is_many,
            machines=tuple(sorted(machines)[:: len(machines) // _MOST_NAMES + 1]),
            is_sample=len(machines) >= _MOST_NAMES,
            days=(min(days), max(days)) if days else None,
            readings=any(each.counts["reading"] for each in files),
        )

    def unimported(self, blocks: Iterable[Block]) -> list[bytes]:
        """The wanted ones among a batch's events that belong to no import, in the stored form."""
        if not self.days or self.notes_only:
            return []
        since, until = ((day - date(1970, 1, 1)).days * DAY for day in self.days)
        since, until, pieces = since - DAY, until + 2 * DAY, []
        for block in blocks:
            times = block.readings[1]
            records = [
                each
                for each in block.records
                if each.machine and not each.facts.edit and since <= each.time <= until
            ]
            if wanted := block.select((times >= since) & (times <= until) & self.readings, records):
                pieces += wanted.encode()
        return pieces

    def with_ids(self, ids: Set[str]) -> "ImportSearch":
        return self.model_copy(
            update={"ids": tuple(sorted(ids))} if len(ids) <= _MOST_NAMES else {"everything": True}
        )

    def wants(self, batch: str, machines: Iterable[str]) -> bool:
        """Whether a batch is wanted by its name or its machines."""
        return (
            self.everything
            or batch in self.batches
            or (bool(self.unplaced) and not set(self.unplaced).isdisjoint(machines))
        )


class FoundImports(BaseModel):
    """The imports on record, with the events of those that count. Those are in the stored form."""

    model_config = ConfigDict(
        frozen=True, use_attribute_docstrings=True, ser_json_bytes="base64", val_json_bytes="base64"
    )

    imports: Sequence[BatchImports] = ()
    homes: dict[str, tuple[str, ...]] = {}
    """By batch, those of the `machines` that it has."""
    zones: dict[str, str] = {}
    """By batch, its time zone."""
    patterns: dict[str, tuple[str, ...]] | None = None
    """By batch, its `machines` in the configuration. Null if they are not known, or were not needed."""
    is_whole: bool = True
    """False if some could not be read. The service then compares the files when they arrive."""
    caller: str | None = None
    """The name of the user who asks."""
