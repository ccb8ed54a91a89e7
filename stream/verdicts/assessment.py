"""From a ledger and a plan to verdicts, redoing only what new events touch."""

from collections import Counter
from collections.abc import Iterable
from datetime import datetime

from stream.config.batch import BatchKeys, BatchPlan
from stream.ledger.block import Block
from stream.ledger.ledger import Ledger
from stream.ledger.units import NEVER, from_datetime
from stream.timeline import evidence
from stream.timeline.rules import Rules
from stream.timeline.timeline import Timeline
from stream.verdicts.confirmation import wait_for
from stream.verdicts.drift import DriftWatch
from stream.verdicts.norm import Moments, Norm, Scope, Tally
from stream.verdicts.plans import design_plan
from stream.verdicts.sequential import SequentialTest
from stream.verdicts.snapshot import Snapshot
from stream.verdicts.standing import TestState


class Assessment:
    """Follows one ledger. A new one on the same ledger's blocks gives the identical result."""

    def __init__(self, ledger: Ledger, plan: BatchPlan) -> None:
        self._batch = ledger.batch
        self._plan = plan
        self.design = design_plan(plan)
        self._norm = Norm(plan)
        self._timeline = Timeline(ledger, Rules.of(plan), self._norm.scale)
        self._test = SequentialTest(self.design, self._norm, self._timeline)
        self._drift = DriftWatch(plan, self._norm, self._timeline)
        self._counts: Counter[Scope] = Counter()

    def update(self) -> Snapshot:
        """The verdicts on all that the ledger holds now."""
        timeline, plan, norm = self._timeline, self._plan, self._norm
        same_until, gone, come = timeline.update()
        if gone or come or same_until == -NEVER:
            self._counts = (
                (self._counts if same_until > -NEVER else Counter()) + norm.count(come) - norm.count(gone)
            )
        belief = timeline.belief()
        walk = self._test.update(same_until, belief)
        test = TestState(
            self.design,
            walk,
            wait_for(walk, timeline, belief, plan, self._test.cautious),
            belief,
            plan,
            norm,
        )
        drift, settled = self._drift.update(same_until, belief.dated)
        linear, squared = timeline.normed_ages if norm.scale.curved else (timeline.operated, 0)
        tally = Tally(self._counts, Moments.of(linear, squared / 60_000**2))
        return Snapshot(
            self._batch,
            plan,
            norm,
            belief,
            test,
            drift,
            tally,
            settled,
            len(timeline.failures.all),
            timeline.operated,
        )


def assess(blocks: Iterable[Block], plan: BatchPlan, batch: str, until: datetime | None = None) -> Snapshot:
    """The verdicts on these events, or on those that are dated up to a time."""
    return Assessment(_ledger_of(blocks, batch, until), plan).update()


def evidence_of(blocks: Iterable[Block], keys: BatchKeys, until: datetime | None = None) -> evidence.Evidence:
    """The same for the evidence alone, which needs no norm."""
    return evidence_in(_ledger_of(blocks, "", until), keys)


def evidence_in(ledger: Ledger, keys: BatchKeys) -> evidence.Evidence:
    timeline = Timeline(ledger, Rules.of(keys))
    timeline.update()
    return evidence.evidence_of(timeline.belief())


def _ledger_of(blocks: Iterable[Block], batch: str, until: datetime | None) -> Ledger:
    # The blocks come from a ledger that has thinned them at its own interval.
    ledger = Ledger(batch, reading_interval=1)
    for block in blocks:
        ledger.merge(block if until is None else block.until(from_datetime(until)))
    return ledger
