"""A batch's evidence for the jobs that judge nothing, with the warnings that a report would give on it."""

from stream.config.batch import BatchKeys
from stream.ledger.ledger import Ledger
from stream.report.base import Notice
from stream.timeline.evidence import Evidence, evidence_of
from stream.timeline.rules import Rules
from stream.timeline.timeline import Timeline
from stream.verdicts.notices import data_notices


def observe(ledger: Ledger, keys: BatchKeys) -> tuple[Evidence, list[Notice]]:
    """Silence concerns only a verdict that waits, and used meters stop the job, so neither is among them."""
    timeline = Timeline(ledger, Rules.of(keys))
    timeline.update()
    belief = timeline.belief()
    notices = data_notices(belief, keys)
    return evidence_of(belief), [
        each for each in notices if each.code not in ("machine_silent", "used_meters")
    ]
