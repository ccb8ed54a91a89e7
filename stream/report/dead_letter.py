"""A record that was refused."""

import base64
from datetime import UTC, datetime

from stream.report.base import Part


class Origin(Part):
    """A place in Kafka, or a line of a POST. All are null for an event that a limit refused later."""

    topic: str | None = None
    partition: int | None = None
    offset: int | None = None
    timestamp: int | None = None
    """The Kafka record's, in epoch milliseconds."""
    line: int | None = None


class DeadLetter(Part):
    """The record's bytes are in `value` if they are UTF-8, and else in `value_base64`."""

    reason: str
    origin: Origin
    time: datetime
    """When it was refused."""
    value: str | None = None
    value_base64: str | None = None

    @classmethod
    def of(cls, record: bytes | None, reason: str, origin: Origin) -> "DeadLetter":
        text = encoded = None
        try:
            text = None if record is None else record.decode()
        except UnicodeDecodeError:
            encoded = base64.b64encode(record or b"").decode()
        return cls(reason=reason, origin=origin, time=datetime.now(UTC), value=text, value_base64=encoded)

    @property
    def record(self) -> bytes:
        return base64.b64decode(self.value_base64) if self.value_base64 else (self.value or "").encode()
