"""Collects the settings that decide how a machine's events are interpreted and its failures counted."""

import fnmatch
import re
from typing import NamedTuple
from zoneinfo import ZoneInfo

from stream.config.batch import BatchKeys
from stream.ledger.time_units import NEVER, from_datetime, from_hours
from stream.timeline.wrong_clocks import Era


class CountingRules(NamedTuple):
    """Holds a batch's counting settings. Times and durations are in milliseconds."""

    from_new: bool
    zone: ZoneInfo
    test_from: int
    code_quiet: int
    same_failure: int
    excluded_causes: re.Pattern[str] | None
    silence: int
    own_silence: bool
    """The user has set `silence_hours`."""
    own_delay: int | None
    """`report_delay_hours`, if the user has set it."""
    era: Era = Era()
    complete: int = -NEVER
    """The time up to which the user has declared the evidence complete."""

    @classmethod
    def of(cls, keys: BatchKeys) -> "CountingRules":
        start, causes = keys.test_from, "|".join(map(fnmatch.translate, keys.exclude_causes))
        return cls(
            from_new=keys.observed_from == "new",
            zone=keys.timezone,
            test_from=from_datetime(start.replace(tzinfo=start.tzinfo or keys.timezone)) if start else -NEVER,
            code_quiet=from_hours(keys.code_quiet_hours),
            same_failure=from_hours(keys.same_failure_hours),
            excluded_causes=re.compile(causes, re.IGNORECASE) if causes else None,
            silence=from_hours(keys.silence),
            own_silence=keys.silence_hours is not None,
            own_delay=None if keys.report_delay_hours is None else from_hours(keys.report_delay_hours),
        )

    def excludes(self, cause: str | None) -> bool:
        return bool(cause and self.excluded_causes and self.excluded_causes.match(cause))
