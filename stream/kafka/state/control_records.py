"""Defines the control topic's records: what all workers share, and what must outlast state and offsets."""

import hashlib
from collections.abc import Iterable
from datetime import UTC, datetime
from typing import Annotated, Any, Literal

from pydantic import BaseModel, ConfigDict, Field, TypeAdapter, ValidationError

from stream.errors import FleetverdictError
from stream.events import RefusedRecord
from stream.kafka.topics import Partition, partition_of
from stream.ledger.unplaced_refusals import is_newer, key_of

FORMAT_VERSION = 2
LOST = "lost"
"""In place of a topic's id, so that it matches none."""


class _Stored(BaseModel):
    model_config = ConfigDict(frozen=True)


class Position(_Stored):
    """Records how far a partition has been processed. It is committed as the offset's metadata."""

    topic_id: str
    offset: int
    life: int = 0
    """The epoch of the newest batch deletion that was known."""
    whole: bool = True
    """False once the partition was recreated or cut back, so that it lacks what was read from it."""
    state_id: str = ""
    state_start: int = 0
    state_end: int = 0
    """For blocks: those before `offset` are stored in this stretch of the state topic's partition."""


class OffsetBackup(_Stored):
    """Copies a committed position, some seconds late. Kafka expires offsets, and people delete them."""

    kind: Literal["bookmark"] = "bookmark"
    partition: Partition
    position: Position

    @property
    def key(self) -> str:
        return f"bookmark/{self.partition.topic}/{self.partition.partition}"


class TopicOrigin(_Stored):
    """Records a topic's id and start offsets from when the service began to use it."""

    kind: Literal["topic"] = "topic"
    topic: str
    topic_id: str
    starts: tuple[int, ...] = ()
    """The offset from which each partition is used. It is 0 for any that is not listed."""
    whole: bool = True
    """False if stored evidence may have come from elsewhere."""

    @property
    def key(self) -> str:
        return f"topic/{self.topic}"

    def start_of(self, partition: int) -> int:
        return self.starts[partition] if partition < len(self.starts) else 0


class Loss(_Stored):
    """Records that evidence may be missing. While it is open, each batch it touches gets a `Gap` event."""

    kind: Literal["gap"] = "gap"
    id: str
    time: datetime
    note: str
    status: Literal["waiting", "open", "closed"] = "open"
    """Workers refuse to go on while it is waiting."""
    causes: tuple[str, ...] = ()
    """Identifies what was detected, so that a worker that detects it again does not record it twice."""
    shards: tuple[int, ...] | None = None
    """None for all batches, including those that appear later."""
    shard_count: int = 1

    @classmethod
    def of(cls, causes: Iterable[str], note: str, **others: Any) -> "Loss":
        ordered = tuple(sorted(causes))
        digest = hashlib.sha256("\n".join(ordered).encode()).hexdigest()
        return cls(id=f"kafka-{digest[:10]}", time=datetime.now(UTC), note=note, causes=ordered, **others)

    @property
    def key(self) -> str:
        return f"gap/{self.id}"

    def touches(self, batch: str) -> bool:
        return self.shards is None or partition_of(batch, self.shard_count) in self.shards


class BatchDeletion(_Stored):
    """Deletes a batch's evidence up to these end offsets of the input. What follows is a new epoch."""

    kind: Literal["forgotten"] = "forgotten"
    batch: str
    life: int
    """The new epoch: the time of the deletion in Unix milliseconds, raised if needed to be the highest."""
    ends: dict[str, tuple[int, ...]]
    """By the topic's name and id, as `NAME/ID`."""

    @property
    def key(self) -> str:
        return f"forgotten/{self.batch}"

    def end_of(self, partition: Partition, topic_id: str) -> int | None:
        ends = self.ends.get(f"{partition.topic}/{topic_id}", ())
        return ends[partition.partition] if partition.partition < len(ends) else None


class AddedPlan(_Stored):
    """Holds the plan of a batch that was added on the web pages."""

    kind: Literal["plan"] = "plan"
    batch: str
    keys: dict[str, Any] | None
    """Those of a `[batches.NAME]` table. None once the batch is deleted."""

    @property
    def key(self) -> str:
        return f"plan/{self.batch}"


class UnplacedRecord(_Stored):
    """Holds a refused record that has no batch. Every worker needs it, since any batch may claim it later."""

    kind: Literal["refused"] = "refused"
    note: RefusedRecord

    @property
    def key(self) -> str:
        return f"refused/{key_of(self.note)}"


ControlRecord = OffsetBackup | TopicOrigin | Loss | BatchDeletion | AddedPlan | UnplacedRecord
_RECORD_ADAPTER: TypeAdapter[ControlRecord] = TypeAdapter(
    Annotated[ControlRecord, Field(discriminator="kind")]
)
_MAGIC = b"FVC"


def encode(record: ControlRecord) -> tuple[bytes, bytes]:
    """The record's key and value."""
    return record.key.encode(), _MAGIC + bytes([FORMAT_VERSION]) + record.model_dump_json().encode()


class ControlState:
    """Holds the newest control record under each key."""

    def __init__(self) -> None:
        self.backups: dict[Partition, Position] = {}
        self.origins: dict[str, TopicOrigin] = {}
        self.losses: dict[str, Loss] = {}
        self.forgotten: dict[str, BatchDeletion] = {}
        self.added: dict[str, dict[str, Any]] = {}
        """The added plans. A change replaces the dict, so a reference to it is a consistent snapshot."""
        self.unplaced: dict[str, RefusedRecord] = {}
        self.unplaced_arrivals: list[RefusedRecord] = []
        """Each new version in `unplaced`, in the order of arrival."""
        self.notes: dict[str, ControlRecord] = {}

    @property
    def epochs(self) -> dict[str, int]:
        return {batch: each.life for batch, each in self.forgotten.items()}

    def see(self, record: Any) -> None:
        """Take one record of the topic. One that is not ours is passed over."""
        value = record.value or b""
        if not value.startswith(_MAGIC):
            return
        place = f"the record at offset {record.offset} of {Partition(record.topic, record.partition)}"
        if (version := int.from_bytes(value[3:4])) > FORMAT_VERSION:
            raise FleetverdictError(
                f"{place} has format version {version}, and this release reads up to {FORMAT_VERSION}; "
                "run the newer release that wrote it"
            )
        try:
            self.add(_RECORD_ADAPTER.validate_json(value[4:]))
        except ValidationError as error:
            raise FleetverdictError(f"{place} is damaged: {error.errors()[0]['msg']}") from None

    def add(self, record: ControlRecord) -> None:
        self.notes[record.key] = record
        match record:
            case OffsetBackup():
                self.backups[record.partition] = record.position
            case TopicOrigin():
                self.origins[record.topic] = record
            case Loss():
                self.losses[record.id] = record
            case BatchDeletion():
                self.forgotten[record.batch] = record
            case UnplacedRecord() if is_newer(record.note, self.unplaced):
                self.unplaced[key_of(record.note)] = record.note
                self.unplaced_arrivals.append(record.note)
            case AddedPlan():
                every = {**self.added, record.batch: record.keys}
                self.added = {batch: keys for batch, keys in every.items() if keys is not None}

    def loss_for(self, cause: str) -> Loss | None:
        """The loss that records this cause. One that lets the workers go on comes first."""
        found = [loss for loss in self.losses.values() if cause in loss.causes]
        return min(found, key=lambda loss: loss.status == "waiting", default=None)
