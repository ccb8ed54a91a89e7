"""The model of a dead letter, which is a refused record with the reason and its origin."""

import base64
from collections.abc import Iterable
from datetime import UTC, datetime

from stream.events import RefusedRecord
from stream.report.base import ReportModel

MOST_REFUSED = 10_000
"""How many dead letters one POST may leave. With more, it is refused whole."""
LONGEST_BYTES = 900_000
# Even at six bytes of JSON for each, so many fit. They are still too many for an event.
_KEPT_BYTES = 131_072


class Origin(ReportModel):
    """A place in Kafka, or a line of a POST. All are null for an event that a limit refused later."""

    topic: str | None = None
    partition: int | None = None
    offset: int | None = None
    timestamp: int | None = None
    """The Kafka record's, in epoch milliseconds."""
    revision: int | None = None
    """On a mapped topic, the record's rank among its row's changes, which it keeps when it is sent again."""
    line: int | None = None


class DeadLetter(ReportModel):
    """A record that was refused.

    The record's bytes are in `value` if they are UTF-8, and else in `value_base64`.
    """

    reason: str
    origin: Origin
    time: datetime
    """When it was refused."""
    value: str | None = None
    value_base64: str | None = None
    key_base64: str | None = None
    """The Kafka record's key."""
    headers_base64: dict[str, str] | None = None
    """The Kafka record's headers, by name."""
    holds: tuple[RefusedRecord, ...] | None = None
    """On Kafka, its notes if it may be a failure. They are voided when it is sent again and taken."""

    @classmethod
    def of(
        cls,
        record: bytes | None,
        reason: str,
        origin: Origin,
        key: bytes | None = None,
        headers: Iterable[tuple[str, bytes | None]] = (),
    ) -> "DeadLetter":
        text = encoded = None
        try:
            text = None if record is None else record.decode()
        except UnicodeDecodeError:
            encoded = _base64(record or b"")
        return cls(
            reason=reason,
            origin=origin,
            time=datetime.now(UTC),
            value=text,
            value_base64=encoded,
            key_base64=_base64(key) if key else None,
            headers_base64={name: _base64(value) for name, value in headers if value is not None} or None,
        )

    @classmethod
    def of_start(cls, record: bytes, reason: str, origin: Origin) -> "DeadLetter":
        """The dead letter of a record that is too long to be kept whole."""
        reason = f"{reason[:10_000]}; only its first {_KEPT_BYTES:,} bytes are kept here"
        return cls.of(record[:_KEPT_BYTES], reason, origin)

    @property
    def record(self) -> bytes:
        return base64.b64decode(self.value_base64) if self.value_base64 else (self.value or "").encode()


def _base64(data: bytes) -> str:
    return base64.b64encode(data).decode()
