"""Computes a batch's verdicts from its ledger and plan, recomputing only what new events affect."""

from collections import Counter
from collections.abc import Iterable
from datetime import datetime

from stream.config.batch import BatchKeys, BatchPlan
from stream.ledger.block import Block
from stream.ledger.imports import ledger_of
from stream.ledger.ledger import Ledger
from stream.ledger.time_units import NEVER, from_datetime
from stream.report.verdicts import Covers
from stream.timeline import life_data
from stream.timeline.counting_settings import CountingRules
from stream.timeline.failure_counting import FailureEntry
from stream.timeline.timeline import Timeline
from stream.verdicts.confirmation import confirm
from stream.verdicts.drift import DriftMonitor
from stream.verdicts.emerging import ModeHistory, mode_of, modes_differ
from stream.verdicts.holds import in_order
from stream.verdicts.missing_evidence import missing_evidence_holds
from stream.verdicts.norm_comparison import Moments, Norm, Scope, Tally
from stream.verdicts.plans import design_plan
from stream.verdicts.snapshot import VerdictSnapshot
from stream.verdicts.sprt import Sprt
from stream.verdicts.sprt_path import SprtPath
from stream.verdicts.sprt_status import SprtStatus


class Assessment:
    """Judges one ledger incrementally. A new one on the same blocks gives the identical result."""

    def __init__(self, ledger: Ledger, plan: BatchPlan) -> None:
        self.ledger = ledger
        self.plan = plan
        self.design = design_plan(plan)
        self.norm = Norm(plan)
        self._timeline = Timeline(ledger, CountingRules.of(plan), self.norm.scale)
        self._test = Sprt(self.design, plan, self.norm, self._timeline)
        self.drift = DriftMonitor(plan, self.norm, self._timeline)
        self._counts: Counter[Scope] = Counter()
        self._path = SprtPath()
        self._covered: list[Covers | None] = []
        self._modes = ModeHistory()
        self._named: Counter[str] = Counter()

    def update(self) -> VerdictSnapshot:
        """The verdicts on all that the ledger holds now."""
        timeline, plan, norm = self._timeline, self.plan, self.norm
        same_until, removed, added = timeline.update()
        if removed or added or same_until == -NEVER:
            self._counts = (
                (self._counts if same_until > -NEVER else Counter()) + norm.count(added) - norm.count(removed)
            )
            kept = self._named if same_until > -NEVER else Counter()
            self._named = kept + _names(added) - _names(removed)
        frozen = timeline.snapshot()
        if same_until == -NEVER or ((added or removed) and modes_differ(removed, added)):
            self._modes = ModeHistory(frozen, self._named.total())
        missing = in_order(list(missing_evidence_holds(timeline, frozen)))
        path = self._test.update(same_until, frozen)
        path, holds = confirm(path, missing, timeline, frozen, plan, self._test.cautious)
        if path is not self._path:
            self._path, self._covered = path, []
        test = SprtStatus(self.design, path, holds, frozen, plan, norm, self._covered)
        drift, settled = self.drift.update(same_until, frozen.dated)
        linear, squared = timeline.normed_ages if norm.scale.curved else (timeline.operated, 0)
        tally = Tally(self._counts, Moments.of(linear, squared / 60_000**2))
        return VerdictSnapshot(
            self.ledger.batch,
            plan,
            norm,
            frozen,
            test,
            missing,
            drift,
            tally,
            settled,
            len(timeline.failures.all),
            timeline.operated,
            self._modes,
            "part" in self._named,
        )


def _names(failures: Iterable[FailureEntry]) -> Counter[str]:
    """Count the failures whose mode is a part, and those whose mode is a code."""
    return Counter("part" if each.record.facts.part else "code" for each in failures if mode_of(each))


def assess(blocks: Iterable[Block], plan: BatchPlan, batch: str, interval: int) -> VerdictSnapshot:
    """The verdicts on these events, in a ledger that keeps a reading for each ``interval``."""
    return Assessment(ledger_of(blocks, batch, interval), plan).update()


def evidence_until(ledger: Ledger, keys: BatchKeys, until: datetime) -> life_data.LifeData:
    """The evidence that is dated up to a time. It needs no norm."""
    early = (block.until(from_datetime(until)) for block in ledger.blocks())
    return evidence_in(ledger_of(early, ledger.batch, ledger.interval), keys)


def evidence_in(ledger: Ledger, keys: BatchKeys) -> life_data.LifeData:
    timeline = Timeline(ledger, CountingRules.of(keys))
    timeline.update()
    return life_data.evidence_of(timeline.snapshot())
