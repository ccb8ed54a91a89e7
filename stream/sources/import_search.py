"""The request by which a sender asks for the imports that its files may concern, and the answer to it."""

from collections.abc import Iterable, Sequence, Set
from typing import Annotated

from pydantic import BaseModel, ConfigDict, Field

from stream.fields import ImportId, Name
from stream.ledger.imports import BatchImports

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
    """Say which batches have these."""

    @classmethod
    def of(cls, batches: Set[str], unplaced: Set[str], machines: Set[str] = frozenset()) -> "ImportSearch":
        some = tuple(sorted(machines)[:: len(machines) // _MOST_NAMES + 1])
        if max(len(batches), len(unplaced)) > _MOST_NAMES:
            return cls(everything=True, machines=some)
        return cls(batches=tuple(sorted(batches)), unplaced=tuple(sorted(unplaced)), machines=some)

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
    is_whole: bool = True
    """False if some could not be read. The service then compares the files when they arrive."""
    caller: str | None = None
    """The name of the user who asks."""
