"""Writes refused records to the dead-letter topic, and wraps those that are sent in again.

A resent dead letter travels on the events topic, whichever topic it came from: other programs read the
original topics, and must not get a record twice.
"""

import base64
import json
import logging
import time
from collections.abc import Sequence

from stream.errors import InvalidEventError
from stream.events import RefusedRecord
from stream.kafka.client.producer import Producer, ProducerRecord
from stream.report.base import ReportModel
from stream.report.dead_letter import LONGEST_BYTES, DeadLetter, Origin
from stream.report.wording import counted
from stream.sources.envelopes.decoding import KafkaRecord, PlainKafkaRecord

_log = logging.getLogger(__name__)
_LOG_SECONDS = 30
MARK = b'{"resent":'


def dead_letter(
    value: bytes | None,
    reason: str,
    origin: Origin,
    record: KafkaRecord | None = None,
    holds: Sequence[RefusedRecord] = (),
) -> ProducerRecord:
    """Build the dead-letter record for a refused value."""
    rest = (record.key, record.headers) if record else (None, ())
    return letter_record(
        DeadLetter.of(value, reason, origin, *rest).model_copy(update={"holds": tuple(holds) or None})
    )


def letter_record(letter: DeadLetter) -> ProducerRecord:
    """Serialise a dead letter, truncating one that is too large for Kafka."""
    value = letter.model_dump_json().encode()
    if len(value) > LONGEST_BYTES:
        value = DeadLetter.of_start(letter.record, letter.reason, letter.origin).model_dump_json().encode()
    return ProducerRecord(None, value, partition=0)


class DeadLetterTopic:
    """Writes dead letters. It logs the first at once and then how many followed, so a flood fills no disk."""

    def __init__(self, topic: str, producer: Producer) -> None:
        self._topic, self._producer = topic, producer
        self._count = 0
        self._last = b""
        self._due_at = 0.0

    async def write(self, letters: Sequence[ProducerRecord]) -> None:
        """Write dead letters. Call it often, even with none, so that the pending count gets logged."""
        await self._producer.write(self._topic, letters)
        if letters:
            self._count, self._last = self._count + len(letters), letters[-1].value or b""
        if self._count and time.monotonic() >= self._due_at:
            reason = json.loads(self._last)["reason"][:300]
            _log.warning(
                "Refused %s to %s; the last because %r.", counted(self._count, "record"), self._topic, reason
            )
            self._count, self._due_at = 0, time.monotonic() + _LOG_SECONDS


class _Resent(ReportModel):
    resent: DeadLetter


def resent(letter: DeadLetter) -> bytes:
    """Wrap a dead letter for the events topic. The value is the same however often it was refused."""
    plain = letter.model_copy(update={"reason": "", "time": letter.time.fromtimestamp(0, letter.time.tzinfo)})
    return _Resent(resent=plain).model_dump_json(exclude_none=True).encode()


def original(value: bytes, events_topic: str) -> tuple[PlainKafkaRecord, Sequence[RefusedRecord]]:
    """Unwrap a resent dead letter into the original record and the `RefusedRecord` events made for it.

    Raises:
        InvalidEventError: if `resent` did not make the value.
    """
    try:
        letter = _Resent.model_validate_json(value).resent
        origin, headers = letter.origin, letter.headers_base64 or {}
        return PlainKafkaRecord(
            origin.topic or events_topic,
            letter.record or None,
            base64.b64decode(letter.key_base64 or "") or None,
            [(name, base64.b64decode(text)) for name, text in headers.items()],
            origin.timestamp,
            origin.partition or 0,
            origin.offset or 0,
            origin.revision,
        ), letter.holds or ()
    except ValueError:
        raise InvalidEventError("it begins like a dead letter that is sent again, but is none") from None
