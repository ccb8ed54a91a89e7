"""Converts clock time and meter hours to and from whole milliseconds, so that the ledger's sums are exact."""

from collections.abc import Sequence
from contextlib import suppress
from datetime import UTC, datetime, timedelta
from operator import attrgetter

import numpy as np
from msgspec import msgpack
from numpy.typing import NDArray

Integers = NDArray[np.int64]

HOUR = 3_600_000
DAY = 24 * HOUR
YEAR = 365 * DAY
NEVER = 2**62
"""Later than any time; its negative is earlier than any."""

_WHOLE_SECONDS = 0xD6FF
"""How a MessagePack timestamp without a fraction begins."""
_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)
_EARLIEST = round(datetime(1, 1, 3, tzinfo=UTC).timestamp() * 1000)
_LATEST = round(datetime(9999, 12, 29, tzinfo=UTC).timestamp() * 1000)


def from_hours(hours: float) -> int:
    return round(hours * HOUR)


def from_datetime(moment: datetime) -> int:
    return round(moment.timestamp() * 1000)


def exact_milliseconds(moments: Sequence[datetime]) -> NDArray[np.float64]:
    """Many times with offsets as epoch milliseconds, with their fractions.

    msgspec works the seconds out twenty times as fast as `datetime.timestamp`. From 1970 to 2105, a
    MessagePack timestamp takes 6 bytes, or 10 with a fraction, and ends with its seconds.

    >>> exact_milliseconds([datetime.fromisoformat("1970-01-01T01:00:02.0005+01:00"), _EPOCH]).tolist()
    [2000.5, 0.0]
    """
    with suppress(OverflowError):
        packed, head = msgpack.encode(moments), 1 if len(moments) < 16 else 3 if len(moments) < 2**16 else 5
        if moments and len(packed) == head + 6 * len(moments):
            stamps = np.frombuffer(packed, [("type", ">u2"), ("seconds", ">u4")], offset=head)
            if (stamps["type"] == _WHOLE_SECONDS).all():
                return np.asarray(stamps["seconds"] * 1000.0)
        micros = np.fromiter(map(attrgetter("microsecond"), moments), np.int64, len(moments))
        ends = np.where(micros, 10, 6).cumsum() + head
        if moments and len(packed) == ends[-1]:
            last_eight = np.ndarray(len(packed) + 1, ">i8", bytes(8) + packed, strides=1)[ends]
            seconds = last_eight & np.where(micros, 2**34 - 1, 2**32 - 1)
            return np.asarray(seconds * 1000 + micros / 1000)
    return np.array([moment.timestamp() * 1000 for moment in moments], dtype=np.float64)


def to_datetime(time: int) -> datetime:
    """The time in UTC, kept inside the years that `datetime` can show in any zone."""
    return _EPOCH + timedelta(milliseconds=min(max(time, _EARLIEST), _LATEST))
