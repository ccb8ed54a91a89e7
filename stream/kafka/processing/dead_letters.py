"""A dead letter on its way back in.

It travels on the events topic, whichever topic it came from: other programs read those, and must not get a
record twice.
"""

import base64
from collections.abc import Sequence

from stream.errors import InvalidEventError
from stream.events import RefusedRecord
from stream.report.base import ReportModel
from stream.report.dead_letter import DeadLetter
from stream.sources.envelopes.decoding import PlainKafkaRecord

MARK = b'{"resent":'


class _Resent(ReportModel):
    resent: DeadLetter


def resent(letter: DeadLetter) -> bytes:
    """The value for the events topic. It is the same however often the record has been refused."""
    plain = letter.model_copy(update={"reason": "", "time": letter.time.fromtimestamp(0, letter.time.tzinfo)})
    return _Resent(resent=plain).model_dump_json(exclude_none=True).encode()


def original(value: bytes, events_topic: str) -> tuple[PlainKafkaRecord, Sequence[RefusedRecord]]:
    """The record as it first came, and the notes that were made of it then.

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
