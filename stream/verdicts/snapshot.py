"""Holds a batch's verdicts at one moment, and builds its reports from them."""

from dataclasses import dataclass
from datetime import datetime
from math import log
from typing import Literal

from stream.config.batch import BatchPlan
from stream.ledger.records import Record
from stream.ledger.time_units import HOUR, NEVER, to_datetime
from stream.report.base import Notice
from stream.report.batch import BatchStatus, Overview, Report, Summary, severity_of
from stream.report.remedy import Remedies, Subject
from stream.report.verdicts import Drift, Mtbf, NormCurveReport, Sequential, SequentialSummary
from stream.stats.anytime import anytime_mtbf_limits, log_evidence
from stream.stats.confidence import hours_to_accept, limits_verdict, mtbf_limits
from stream.timeline.cached_property import lazy
from stream.timeline.life_data import LifeData, evidence_of
from stream.timeline.modifications import Campaign, campaigns_of
from stream.timeline.snapshot import TimelineSnapshot
from stream.timeline.watermark import Watermark
from stream.verdicts.analysis import age_tables, alarming_machines, analyse
from stream.verdicts.design import judge_design
from stream.verdicts.emerging import ModeHistory
from stream.verdicts.holds import HOLD_OF_STEP, Hold
from stream.verdicts.log_mismatch import unmetered_failures
from stream.verdicts.modifications import MOST_MODIFICATIONS, judge_modification
from stream.verdicts.norm_comparison import MACHINE, Norm, Settled, Tally
from stream.verdicts.parts import PartLives
from stream.verdicts.remedy_steps import remedy_steps
from stream.verdicts.reporting_delay import Reported
from stream.verdicts.sentences import batch_sentence, worse_parts
from stream.verdicts.sprt_status import SprtStatus
from stream.verdicts.status import NextStep, Signs, status_of
from stream.verdicts.warnings import data_warnings

_MOST_NAMED = 100


@dataclass(frozen=True)
class VerdictSnapshot:
    """Holds a batch's verdicts. It is immutable, so any thread may read it; reports are built on demand."""

    batch: str
    plan: BatchPlan
    norm: Norm
    timeline: TimelineSnapshot
    test: SprtStatus
    missing: tuple[Hold, ...]
    """The holds for evidence problems that may flatter the batch, whatever its SPRT says."""
    drift: Drift
    tally: Tally
    settled: Settled
    failures: int
    operated: int
    modes: ModeHistory
    names_parts: bool
    """Some failure that counts names its part."""

    @property
    def operating_hours(self) -> float:
        return self.operated / HOUR

    @property
    def has_many_rows(self) -> bool:
        return self.timeline.table.size + self.failures >= 3_000

    @lazy
    def is_large(self) -> bool:
        """Whether going over all its machines, failures and parts takes long enough to delay an alert."""
        if self.has_many_rows or self.names_parts or self.plan.parts:
            return True
        return bool(self.timeline.described("replacement") or self.timeline.described("modification"))

    @property
    def watermark(self) -> Watermark:
        return self.timeline.watermark

    @lazy
    def evidence(self) -> LifeData:
        return evidence_of(self.timeline)

    @lazy
    def warnings(self) -> list[Notice]:
        """The warnings about the data, each with all the machines that it concerns."""
        return list(data_warnings(self.timeline, self.plan))

    @lazy
    def norm_curve(self) -> NormCurveReport:
        design = judge_design(self.evidence, self.plan)
        return self.norm.report(
            self.tally, self._settled_tally, tuple if self.missing else self._reported.tallies, design
        )

    @lazy
    def closing(self) -> Record | None:
        """The event with which an engineer closed the present rejection."""
        decision, start = self.test.decision, self.test.start
        if decision is None or self.test.verdict != "reject":
            return None
        closings = (each for each in self.timeline.statements if each.facts.type == "rejection_closed")
        own = (
            each for each in closings if (-NEVER if each.facts.since is None else each.facts.since) == start
        )
        return next((each for each in own if each.time >= decision.time), None)

    @lazy
    def is_better(self) -> bool:
        """Whether it beats its norm curve and its `mtbf_norm`, allowing for the reporting delay."""
        norm, mtbf = self.norm, self.plan.mtbf_norm
        if not (norm.is_below(self.tally) and any(map(norm.is_below, self._reported.tallies()))):
            return False
        return not (mtbf and self.plan.norm_curve) or self._reported.beats(mtbf or 0)

    @property
    def lifted(self) -> Literal["recovered", "closed"] | None:
        """Why its rejection no longer calls for an alert."""
        if self.test.verdict == "reject" and not self.missing and self.is_better:
            return "recovered"
        return "closed" if self.closing else None

    @lazy
    def sequential(self) -> SequentialSummary:
        return self.test.summary.model_copy(update={"lifted": self.lifted})

    @lazy
    def _reported(self) -> Reported:
        return Reported(self.timeline, self.norm, self.plan)

    @lazy
    def mtbf(self) -> Mtbf:
        plan, hours, failures = self.plan, self.operating_hours, self.failures
        limits, norm = mtbf_limits(hours, failures, plan.confidence), plan.mtbf_norm
        anytime = anytime_mtbf_limits(hours, failures, plan.false_alarm_risk)
        verdict = None if norm is None else limits_verdict(limits, norm)
        return Mtbf(
            estimate=limits.estimate,
            lower=limits.lower,
            upper=limits.upper,
            confidence=plan.confidence,
            verdict="continue" if verdict == "accept" and self.missing else verdict,
            hours_to_accept=None if norm is None else hours_to_accept(hours, failures, norm, plan.confidence),
            anytime_lower=anytime.lower,
            anytime_upper=anytime.upper,
        )

    @lazy
    def alarming_machines(self) -> list[str]:
        """The outliers that an alert names."""
        groups, risk = self.timeline.table.groups, self.plan.false_alarm_risk
        most = max((len(each.failures) for group in groups for each in group.events.values()), default=0)
        # So few failures are no alarm even on a machine that expects none, which spares most batches a fit.
        if log_evidence(most, 0) <= log(max(self.timeline.size, 1) / risk):
            return []
        return alarming_machines(self.evidence, self.plan)

    @lazy
    def parts(self) -> PartLives:
        return PartLives(self.timeline, self.plan, self.missing, self._campaigns[:MOST_MODIFICATIONS])

    @lazy
    def _campaigns(self) -> list[Campaign]:
        return campaigns_of(self.timeline)

    @lazy
    def remedies(self) -> Remedies:
        every = self._campaigns
        return Remedies(
            parts=self.parts.shown(),
            part_count=len(self.parts.ranked),
            modifications=tuple(
                judge_modification(each, every, self.timeline, self.plan, self.missing)
                for each in every[:MOST_MODIFICATIONS]
            ),
            modification_count=len(every),
            emerging=self.modes.emerging(self.timeline),
        )

    @lazy
    def overview(self) -> Overview:
        (status, _), test, expected = self._status, self.test, self.tally.moments.expected(self.norm.curve)
        severity = severity_of(status, test.verdict, test.confirmed, self.lifted)
        ratio = self.tally.failures[MACHINE] / expected if expected else None
        return Overview(
            self.batch, status, severity, ratio, self.timeline.size, self.operating_hours, self.failures
        )

    @lazy
    def _status(self) -> tuple[BatchStatus, str]:
        norm, test, (counts, moments) = self.norm, self.test, self.tally
        is_above = norm.is_above(counts[MACHINE], moments)
        signs = Signs(
            operated=self.operated,
            verdict=test.verdict,
            confirmed=test.confirmed,
            lifted=self.lifted,
            is_better=test.verdict == "reject" and self.is_better,
            holds=(*self.missing, *test.holds),
            drift_alarm=self.drift.alarm,
            is_above=is_above,
            is_confirmed_above=is_above
            and norm.is_above(self._settled_tally.failures[MACHINE], self.settled.moments),
            expected_failures=moments.expected(norm.curve),
            failures=counts[MACHINE],
            has_outliers=lambda: bool(self.alarming_machines),
            has_worse_parts=lambda: bool(
                (norm.curve.systems or norm.curve.groups) and worse_parts(self.norm_curve)
            ),
            has_bad_part_or_mode=lambda: (
                bool(self.modes.emerging(self.timeline))
                or (bool(self.plan.parts) and self.parts.any_missed())
            ),
        )
        return status_of(signs)

    @lazy
    def _settled_tally(self) -> Tally:
        return self.norm.tally_of(self.settled, self.timeline.failures)

    @lazy
    def summary(self) -> Summary:
        """The report without its long lists."""
        timeline, sequential = self.timeline, self.sequential
        analysis, assumptions = analyse(self.evidence, self.plan)
        shown = (one.model_copy(update={"machines": one.machines[:_MOST_NAMED]}) for one in self.warnings)
        status, (about, next_step) = self._status[0], self._next_step(bool(analysis.outliers))
        return Summary(
            batch=self.batch,
            status=status,
            next_step=str(next_step),
            next_step_about=about,
            sentence=batch_sentence(
                sequential, self.mtbf, self.norm_curve, self.drift, unmetered_failures(timeline)
            ),
            machines=timeline.size,
            silent_machines=len(timeline.silent),
            operating_hours=self.operating_hours,
            failures=self.failures,
            excluded_failures=sum(each.kind == "excluded" for each in timeline.incidents),
            dated=timeline.dated,
            newest_event=self.date(timeline.watermark.newest_event),
            watermark=self.date(timeline.watermark.time),
            complete_until=self.date(timeline.rules.complete),
            warnings=(*shown, *assumptions),
            sequential=sequential,
            mtbf=self.mtbf,
            norm_curve=self.norm_curve,
            drift=self.drift,
            **dict(analysis),
            **dict(self.remedies),
        )

    def _next_step(self, has_outliers: bool) -> tuple[Subject | None, str]:
        """Evidence that must be put right comes first, and then what is known of parts and fixes."""
        status, step = self._status
        if status != "no_data" and not (status == "watch" and step in HOLD_OF_STEP):
            stands = self.test.verdict == "reject" and self.lifted != "recovered"
            for found in remedy_steps(
                self.remedies, self._campaigns, status, self.failures, self.test.start if stands else None
            ):
                return found
        if step == NextStep.INSPECT_BOTH and self.norm_curve.design.verdict == "above":
            return None, NextStep.BLAME_DESIGN
        return None, NextStep.INSPECT_SYSTEMS if step == NextStep.INSPECT_BOTH and not has_outliers else step

    def report(self) -> Report:
        """The whole report. It is not kept, since its lists grow with the failures."""
        tables = age_tables(self.evidence, self.plan)
        sequential = Sequential(**dict(self.sequential), path=self.test.path())
        return Report(**{**dict(self.summary), "sequential": sequential, **dict(tables)})

    def date(self, time: int) -> datetime | None:
        """A time for display. None if it is unknown or was made up from an age."""
        return to_datetime(time) if self.timeline.dated and abs(time) < NEVER else None
