"""Times as milliseconds, against `datetime`'s own arithmetic."""

import random
from datetime import UTC, datetime, timedelta, timezone

import pytest

from stream.ledger.time_units import exact_milliseconds

EPOCH = datetime(1970, 1, 1, tzinfo=UTC)


@pytest.mark.parametrize("count", [0, 1, 15, 16, 2**16 - 1, 2**16])
@pytest.mark.parametrize("odd", [None, -0.5, -1, 0, 2**32 - 1, 2**32, 2**32 + 0.5, 2**34 - 0.5, 2**34 + 0.5])
def test_many_times_at_once(count, odd):
    """The counts and the odd seconds are those at which MessagePack changes its form."""
    chance = random.Random(count)
    seconds = [chance.randrange(2**31) + chance.choice([0, 0.25, 0.000_5]) for _ in range(min(count, 50))]
    if seconds and odd is not None:
        seconds[len(seconds) // 2] = odd
    zones = [UTC, timezone(timedelta(hours=5, minutes=30)), timezone(timedelta(hours=-8))]
    moments = [(EPOCH + timedelta(seconds=each)).astimezone(chance.choice(zones)) for each in seconds]
    found = exact_milliseconds((moments * (count // 50 + 1))[:count])
    assert len(found) == count
    for part in (found[:50], found[len(found) // 50 * 50 :]):
        assert part.tolist() == pytest.approx([each * 1000 for each in seconds[: len(part)]], abs=0.01, rel=0)
