"""A batch's verdicts at one moment, and the reports that follow from them."""

from dataclasses import dataclass
from functools import cached_property

from stream.config.batch import BatchPlan
from stream.ledger.evidence import evidence_of
from stream.ledger.timeline import ABSENT, Belief
from stream.ledger.units import HOUR, NEVER, to_datetime
from stream.report.batch import Report, Summary
from stream.report.verdicts import Drift, Mtbf
from stream.stats.anytime import anytime_mtbf_limits
from stream.stats.confidence import hours_to_accept, limits_verdict, mtbf_limits
from stream.verdicts.analysis import age_tables, analyse
from stream.verdicts.norm import Norm, Tally
from stream.verdicts.notices import data_notices
from stream.verdicts.sentences import batch_sentence
from stream.verdicts.sequential import TestState
from stream.verdicts.watermark import Watermark


@dataclass(frozen=True)
class Snapshot:
    """Immutable, so any thread may read it. Alerts need only its fields; reports are made when asked for."""

    batch: str
    plan: BatchPlan
    norm: Norm
    belief: Belief
    watermark: Watermark
    test: TestState
    drift: Drift
    tally: Tally
    tally_at_watermark: Tally

    @property
    def failures(self) -> int:
        return len(self.belief.failures)

    @property
    def operating_hours(self) -> float:
        return int((self.belief.spans.end_age - self.belief.spans.start_age).sum()) / HOUR

    @cached_property
    def summary(self) -> Summary:
        """The report without its long lists."""
        analysis, notices = analyse(evidence_of(self.belief), self.plan)
        sequential = self.test.summary()
        norm_curve = self.norm.report(self.tally, self.tally_at_watermark)
        mtbf, watermark = self._mtbf(), self.watermark
        return Summary(
            batch=self.batch,
            sentence=batch_sentence(sequential, mtbf.estimate, norm_curve, self.drift),
            machines=int((self.belief.spans.state != ABSENT).sum()),
            silent_machines=len(watermark.silent),
            operating_hours=self.operating_hours,
            failures=self.failures,
            newest_event=None if watermark.newest_event == -NEVER else to_datetime(watermark.newest_event),
            watermark=None if watermark.time == -NEVER else to_datetime(watermark.time),
            warnings=(*data_notices(self.belief, watermark, self.plan), *notices),
            sequential=sequential,
            mtbf=mtbf,
            norm_curve=norm_curve,
            drift=self.drift,
            **dict(analysis),
        )

    def report(self) -> Report:
        """The whole report. It is not kept, since its lists grow with the failures."""
        tables = age_tables(evidence_of(self.belief), self.plan)
        return Report(**{**dict(self.summary), "sequential": self.test.report(), **dict(tables)})

    def _mtbf(self) -> Mtbf:
        plan, hours, failures = self.plan, self.operating_hours, self.failures
        limits, norm = mtbf_limits(hours, failures, plan.confidence), plan.mtbf_norm
        anytime = anytime_mtbf_limits(hours, failures, plan.false_alarm_risk)
        return Mtbf(
            estimate=limits.estimate,
            lower=limits.lower,
            upper=limits.upper,
            confidence=plan.confidence,
            verdict=None if norm is None else limits_verdict(limits, norm),
            hours_to_accept=None if norm is None else hours_to_accept(hours, failures, norm, plan.confidence),
            anytime_lower=anytime.lower,
            anytime_upper=anytime.upper,
        )
