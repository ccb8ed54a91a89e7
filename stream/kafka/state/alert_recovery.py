"""Rebuilds a batch's alert state from the alerts topic when the changelog has lost it."""

import time
from collections.abc import Iterable
from contextlib import suppress

from stream.config.file import Config
from stream.errors import InputError
from stream.report.alert import Alert
from stream.timeline.counting_settings import CountingRules
from stream.verdicts.alerts import AlertMemory, RuleMemory
from stream.verdicts.fleet import Fleet

_RECENT_ALERTS = 20


def resume_alerts(fleet: Fleet, config: Config, batches: Iterable[str], announced: Iterable[Alert]) -> None:
    """Resume from the published alerts, so that an active alert is neither repeated nor left unresolved.

    Later alerts get ids that were never used, since a receiver drops an id that it has seen.

    Args:
        announced: oldest first.
    """
    now = round(time.time() * 1000)
    memories = {batch: AlertMemory(serial=now, life=now) for batch in batches}
    for alert in announced:
        if memory := memories.get(alert.subject):
            memory.recent = [*memory.recent, alert][-_RECENT_ALERTS:]
            rule, status, failures = alert.data.rule, alert.data.status, alert.data.failures
            memory.rules[rule] = RuleMemory(
                standing="quiet" if status == "resolved" else status, failures=failures
            )
    for batch, memory in memories.items():
        with suppress(InputError):
            memory.rules["sequential"].test_from = CountingRules.of(config.plan_for(batch)).test_from
        fleet.restore(batch, "announced", memory.encode())
        fleet.store_again(batch)
