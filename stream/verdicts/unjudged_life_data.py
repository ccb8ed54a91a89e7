"""Gives a batch's life data and data warnings to the commands that judge nothing."""

from stream.config.batch import BatchKeys
from stream.ledger.ledger import Ledger
from stream.report.base import Notice
from stream.timeline.counting_settings import CountingRules
from stream.timeline.life_data import LifeData, evidence_of
from stream.timeline.timeline import Timeline
from stream.verdicts.warnings import data_warnings


def observe(ledger: Ledger, keys: BatchKeys) -> tuple[LifeData, list[Notice]]:
    """Omits two warnings: silence matters only to a waiting verdict, and used meters stop the command."""
    timeline = Timeline(ledger, CountingRules.of(keys))
    timeline.update()
    frozen = timeline.snapshot()
    warnings = data_warnings(frozen, keys)
    return evidence_of(frozen), [
        each for each in warnings if each.code not in ("machine_silent", "used_meters")
    ]
