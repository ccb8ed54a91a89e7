"""A batch's evidence for the jobs that judge nothing, with the warnings that a report would give on it."""

from stream.config.batch import BatchKeys
from stream.ledger.ledger import Ledger
from stream.report.base import Notice
from stream.timeline.life_data import LifeData, evidence_of
from stream.timeline.rules import CountingRules
from stream.timeline.timeline import Timeline
from stream.verdicts.warnings import data_notices


def observe(ledger: Ledger, keys: BatchKeys) -> tuple[LifeData, list[Notice]]:
    """Silence concerns only a verdict that waits, and used meters stop the job, so neither is among them."""
    timeline = Timeline(ledger, CountingRules.of(keys))
    timeline.update()
    frozen = timeline.snapshot()
    notices = data_notices(frozen, keys)
    return evidence_of(frozen), [
        each for each in notices if each.code not in ("machine_silent", "used_meters")
    ]
